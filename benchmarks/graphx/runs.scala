// GraphX's side of runs.py. PLAN has a line for each Analysis there.

class Meter extends org.apache.spark.scheduler.SparkListener {
  import org.apache.spark.scheduler._
  private var bytes = 0L
  private val readings = new java.util.concurrent.LinkedBlockingQueue[Long]

  override def onTaskEnd(end: SparkListenerTaskEnd): Unit = bytes += end.taskMetrics.shuffleWriteMetrics.bytesWritten

  // Listeners hear of things late but in order, so a marked job says that all before it are counted.
  override def onJobStart(start: SparkListenerJobStart): Unit =
    if (start.properties.getProperty("marker") != null) readings.put(bytes)

  private def reading(context: org.apache.spark.SparkContext) = {
    context.setLocalProperty("marker", "")
    context.parallelize(Seq(0), 1).count()
    context.setLocalProperty("marker", null)
    readings.take()
  }

  def apply[R](context: org.apache.spark.SparkContext, label: String)(work: => R): R = {
    val (before, started) = (reading(context), System.nanoTime())
    val result = work
    val (seconds, after) = ((System.nanoTime() - started) / 1e9, reading(context))
    println(s"$label bytes ${after - before}")
    println(s"$label seconds $seconds")
    result
  }
}

object Runs extends Serializable {
  import org.apache.spark.graphx._

  def load(folder: Parts.Folder, strategy: String): Graph[Int, Int] = {
    // Made anew, since `partitionBy` leaves the vertices' routing as it was.
    val graph = if (strategy == "kept") folder.graph
      else Graph.fromEdges(folder.graph.partitionBy(PartitionStrategy.fromString(strategy)).edges, 0)
    graph.cache().numVertices
    graph
  }

  def all(spark: org.apache.spark.sql.SparkSession): Unit = {
    val (context, meter) = (spark.sparkContext, new Meter)
    val loaded = scala.collection.mutable.Map[String, Graph[Int, Int]]()
    context.addSparkListener(meter)
    for (Array(name, path, strategy, rounds, results) <- sys.env("PLAN").split("\n").map(_.split("\t"))) {
      val folder = new Parts.Folder(spark, path)
      val graph = loaded.getOrElseUpdate(name, {
        val graph = meter(context, s"$name load")(load(folder, strategy))
        val loads = graph.edges.mapPartitions(edges => Iterator(edges.size)).collect()
        val replicas = graph.edges.mapPartitions(_.flatMap(e => Seq(e.srcId, e.dstId)).toSet.iterator).count()
        println(s"$name loads ${loads.mkString(",")}")
        println(s"$name rf ${replicas.toDouble / graph.numVertices}")
        graph
      })
      val kept = context.getPersistentRDDs.keySet
      val ranks = meter(context, s"$name pagerank")(Parts.pageRank(graph, folder.undirected, rounds.toInt))
      val components = meter(context, s"$name components") {
        val found = graph.connectedComponents().vertices
        found.count()
        found
      }
      if (results != "-") Parts.results(folder, ranks, components).coalesce(1).write.mode("overwrite").parquet(results)
      require(kept.subsetOf(context.getPersistentRDDs.keySet), "an analysis has unloaded its graph")
      for ((id, rdd) <- context.getPersistentRDDs if !kept(id)) rdd.unpersist(blocking = true)
    }
  }
}

Parts.thenExit(Runs.all(spark))

"""Keeps a Parquet table equal to a graph, with Spark Structured Streaming. Its agent must run with --edges.

spark-submit --packages org.apache.spark:spark-sql-kafka-0-10_2.13:4.3.0 edges.py NAME BOOTSTRAP FOLDER
"""

import shutil
import sys
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

FIELDS = "src STRING, dst STRING, label STRING, props STRING, part INT"


def merge(records: DataFrame, batch: int, folder: Path) -> None:
    """Write the table's next version. A batch that Spark repeats after a crash writes the same one again."""
    # All of an edge's records are on one Kafka partition, so the highest offset is the last.
    last = records.groupBy("key").agg(sql.max_by("value", "offset").alias("value")).cache()
    edges = last.where("value IS NOT NULL").select("key", sql.from_json("value", FIELDS).alias("edge"))
    edges = edges.select("key", "edge.*")
    if batch:
        before = records.sparkSession.read.parquet(str(folder / f"version-{batch - 1}"))
        edges = before.join(last, "key", "left_anti").unionByName(edges)
    edges.coalesce(records.sparkSession.sparkContext.defaultParallelism).write.parquet(
        str(folder / f"version-{batch}"), mode="overwrite"
    )
    last.unpersist()
    (folder / "next").unlink(missing_ok=True)
    (folder / "next").symlink_to(f"version-{batch}")
    (folder / "next").replace(folder / "edges")
    shutil.rmtree(folder / f"version-{batch - 2}", ignore_errors=True)


def main(name: str, bootstrap: str, folder: Path) -> None:
    spark = SparkSession.builder.appName(f"{name}.edges").getOrCreate()
    (
        spark.readStream.format("kafka")
        .option("subscribe", f"{name}.edges")
        .option("startingOffsets", "earliest")
        .option("kafka.bootstrap.servers", bootstrap)
        .option("kafka.isolation.level", "read_committed")
        .load()
        .selectExpr("CAST(key AS STRING)", "CAST(value AS STRING)", "offset")
        .writeStream.option("checkpointLocation", str(folder / "checkpoint"))
        .foreachBatch(lambda records, batch: merge(records, batch, folder))
        .start()
        .awaitTermination()
    )


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]).absolute())

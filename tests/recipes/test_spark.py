"""docs/guides/spark.md, on Spark in local mode."""

import sys
from contextlib import ExitStack, suppress

import pyarrow.parquet
import pytest

from cutwater.local_kafka.node import LIGHT_JVM_OPTIONS
from cutwater.local_kafka.tether import tethered
from tests.neighbours import maven, pypi
from tests.streams.graphs import ROOT
from tests.streams.web.agents import until

pytestmark = [pytest.mark.long, pytest.mark.needs("mvn")]

SPARK = "4.3.0"
_KAFKA_JARS = "spark-sql-kafka*", "spark-token-provider*", "kafka-clients*", "commons-pool2*"


def test_one_table_holds_the_graph_through_two_resizes_and_a_kill(recipe, tmp_path):
    home = pypi.installed(f"pyspark=={SPARK}") / "pyspark"
    # `--packages` would fetch the same jars, but knows nothing of Maven's mirror.
    fetched = maven.jars("spark-kafka", f"org.apache.spark:spark-sql-kafka-0-10_2.13:{SPARK}")
    jars = ",".join(str(jar) for pattern in _KAFKA_JARS for jar in fetched.glob(pattern))
    command = ["bash", home / "bin/spark-submit", "--properties-file", ROOT / "examples/graphx/local.conf"]
    command += ["--driver-java-options", " ".join(LIGHT_JVM_OPTIONS), "--jars", jars]
    command += [ROOT / "examples/spark/edges.py", recipe.graph.name, recipe.graph.bootstrap, "table"]
    environment = {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    log, table = tmp_path / "spark.log", tmp_path / "table/edges"

    def restart():
        running.close()
        started.append(running.enter_context(tethered(command, tmp_path, log, environment)))

    def rows():
        assert started[-1].poll() is None, log.read_text()[-3000:]
        with suppress(OSError):  # there is no version yet, or this one has just been replaced
            found = pyarrow.parquet.read_table(table.resolve()).drop_columns("key")
            return [recipe.respaced(row.values()) for row in found.to_pylist()]
        return []

    with ExitStack() as running:
        started = []
        restart()
        until(rows)
        recipe.stream(on_halfway=restart)
        recipe.await_table(rows, log)

"""docs/guides/flink.md, on Flink's own SQL client and a cluster in its process."""

import json
import shutil
from collections import Counter

import pytest

from cutwater.kafka.provisioning import create_topics
from cutwater.local_kafka.node import LIGHT_JVM_OPTIONS
from cutwater.local_kafka.tether import tethered
from tests.neighbours import maven, pypi
from tests.streams import plain
from tests.streams.web.agents import until

pytestmark = [pytest.mark.long, pytest.mark.needs("mvn")]

FLINK = "2.2.1"
# Every insert and retraction of the table goes out, so that the test sees what a query would.
_JOB = """
CREATE TABLE changes (src STRING, dst STRING, label STRING, props STRING, part INT) WITH (
  'connector' = 'kafka', 'topic' = '{topic}', 'properties.bootstrap.servers' = '{bootstrap}',
  'format' = 'debezium-json'
);
SET 'table.dml-sync' = 'true';
INSERT INTO changes SELECT src, dst, label, props, part FROM edges;
"""


def test_one_table_holds_the_graph_through_two_resizes(recipe, tmp_path):
    graph, topic = recipe.graph, f"{recipe.graph.name}-changes"
    home = pypi.installed(f"apache-flink-libraries=={FLINK}", f"apache-flink=={FLINK}") / "pyflink"
    [kafka] = maven.jars("flink-kafka", "org.apache.flink:flink-sql-connector-kafka:5.0.0-2.2").glob(
        "flink-sql-*"
    )
    # The client needs the gateway, which Flink's archive has in `opt`, and its package on PyPI lacks.
    gateway = maven.jars("flink-gateway", f"org.apache.flink:flink-sql-gateway:{FLINK}")
    (tmp_path / "opt").mkdir()
    for jar in *(home / "opt").glob("*.jar"), *gateway.glob("flink-sql-gateway*"):
        shutil.copy(jar, tmp_path / "opt")
    create_topics(graph.cluster, {topic: {}})
    (tmp_path / "edges.sql").write_text(recipe.text("flink/edges.sql"))
    (tmp_path / "job.sql").write_text(_JOB.format(topic=topic, bootstrap=graph.bootstrap))
    command = ["bash", home / "bin/sql-client.sh", "-j", kafka, "-i", "edges.sql", "-f", "job.sql"]
    command += ["-Dexecution.target=local", "-Drest.bind-address=127.0.0.1"]
    environment = {
        "FLINK_LOG_DIR": str(tmp_path),
        "FLINK_OPT_DIR": str(tmp_path / "opt"),
        "JVM_ARGS": " ".join(LIGHT_JVM_OPTIONS),
        "HOME": str(tmp_path),
    }
    log, table, starts = tmp_path / "flink.log", Counter(), {}

    def rows():
        assert flink.poll() is None, log.read_text()[-3000:]
        for record in plain.read(graph.bootstrap, [topic], starts)[topic]:
            change, starts[topic] = json.loads(record.value()), record.offset() + 1
            row = recipe.respaced((change["after"] or change["before"]).values())
            table[row] += 1 if change["after"] else -1
        assert min(table.values(), default=0) >= 0, "a row is retracted that is not there"
        return list(table.elements())

    with tethered(command, tmp_path, log, environment) as flink:
        until(rows)
        recipe.stream()
        recipe.await_table(rows, log)

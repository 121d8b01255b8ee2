"""docs/guides/postgresql.md, on Kafka Connect with Debezium's JDBC sink."""

import json

import pytest

from tests.neighbours.servers import jdbc_sink, kafka_connect, postgres

pytestmark = [pytest.mark.long, pytest.mark.needs("mvn", "postgres")]


def test_one_table_holds_the_graph_through_two_resizes(recipe):
    with postgres() as database, kafka_connect(recipe.graph.bootstrap, jdbc_sink()) as connect:
        database.sql(recipe.text("connect/edges.sql"))
        connector = recipe.text("connect/edges.json").replace("localhost:5432", f"127.0.0.1:{database.port}")
        connect.ask("connectors", "POST", json.loads(connector))

        def rows():
            [task] = connect.ask(f"connectors/{recipe.graph.name}-edges/status")["tasks"]
            assert task["state"] == "RUNNING", task["trace"].rpartition("Caused by")[2][:1500]
            found = database.sql("SELECT json_build_array(src, dst, label, props, part) FROM edges")
            return [tuple(json.loads("|".join(row))) for row in found]

        recipe.stream()
        recipe.await_table(rows, connect.log)

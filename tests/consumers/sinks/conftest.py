import pytest

from tests.consumers.sinks.databases import LadybugFile, Neo4jServer
from tests.neighbours.servers import Neo4j


@pytest.fixture(scope="session")
def neo4j_server():
    with Neo4j() as server:
        yield server


@pytest.fixture
def neo4j(neo4j_server, monkeypatch):
    monkeypatch.setenv("NEO4J_PASSWORD", neo4j_server.PASSWORD)
    (database := Neo4jServer(neo4j_server)).ask("MATCH (n) DETACH DELETE n")
    return database


@pytest.fixture
def ladybug(tmp_path):
    return LadybugFile(tmp_path)


@pytest.fixture(params=["ladybug", pytest.param("neo4j", marks=[pytest.mark.long, pytest.mark.needs("mvn")])])
def database(request):
    return request.getfixturevalue(request.param)

"""The two databases as a user reads them, with the queries of docs/guides/databases.md."""

import json
import zlib
from contextlib import closing

import ladybug

from tests.streams import plain

_EDGES = "MATCH (a:Vertex)-[e:EDGE]->(b:Vertex) RETURN a.id, b.id, e.label, e.props, e.part"
_VERTICES = "MATCH (v:Vertex) RETURN v.id, v.master"
_COMMIT = "MATCH (c:Cutwater) RETURN c.`commit`"


class Database:
    def content(self):
        """The stored commit, the edges, and each vertex's master."""
        commits, edges, vertices = self.ask(_COMMIT, _EDGES, _VERTICES)
        assert len(set(edges)) == len(edges), "an edge is there twice"
        assert sorted(vertex for vertex, _ in vertices) == sorted({end for edge in edges for end in edge[:2]})
        return commits[0][0] if commits else None, set(edges), dict(vertices)


class LadybugFile(Database):
    def __init__(self, folder):
        self._path = folder / "graph.lbug"
        self.url = f"ladybug:{self._path}"

    def ask(self, *queries):
        database = ladybug.Database(self._path, throw_on_wal_replay_failure=False, buffer_pool_size=1 << 28)
        with closing(database), closing(ladybug.Connection(database)) as connection:
            return [list(map(tuple, connection.execute(query).get_all())) for query in queries]


class Neo4jServer(Database):
    def __init__(self, server):
        self.server, self.url = server, server.url

    def ask(self, *queries):
        with self.server.driver() as driver:
            return [list(map(tuple, driver.execute_query(query).records)) for query in queries]


def check_against_its_commit(graph, number, edges):
    """The graph's nth commit is the nth record, and has the newest commit of each shard by then."""
    commits = plain.read_json(graph.bootstrap, graph.topics.commits)[: number + 1]
    stated, found = [0, 0] * 1024, [0, 0] * 1024
    for commit in {each["shard"]: each for each in commits}.values():
        for number, part in enumerate(commit["parts"]):
            stated[2 * number] += part["edges"]
            stated[2 * number + 1] += part["checksum"]
    for src, dst, label, _, part in edges:
        key = {"src": src, "dst": dst} | ({"label": label} if label else {})
        found[2 * part] += 1
        found[2 * part + 1] += zlib.crc32(json.dumps(key, separators=(",", ":"), ensure_ascii=False).encode())
    assert [each % 2**32 for each in found] == [each % 2**32 for each in stated]


def published_masters(graph, shards=1):
    topic = graph.topics.vertices
    records = (plain.read(graph.bootstrap, [topic], partition=shard)[topic] for shard in range(shards))
    last = {record.key(): record.value() for own in records for record in own}
    return {each["id"]: each["master"] for each in map(json.loads, filter(None, last.values()))}

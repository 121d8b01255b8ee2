"""Neo4j 5 or later, over Bolt."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote, urlsplit

import neo4j
import pyarrow as pa
from neo4j.exceptions import AuthError, DriverError, Neo4jError

from cutwater.consumers.sinks.base import DatabaseUnavailable, Sink, Transaction, short_cause
from cutwater.errors import CutwaterError, UsageError

_CONNECT_SECONDS, _FETCH_ROWS = 10, 50_000
_CONSTRAINTS = (
    "CREATE CONSTRAINT cutwater_state IF NOT EXISTS FOR (c:Cutwater) REQUIRE c.id IS UNIQUE",
    "CREATE CONSTRAINT cutwater_vertex IF NOT EXISTS FOR (v:Vertex) REQUIRE v.id IS UNIQUE",
)
# A plan is made once, perhaps while the database is empty, and would then scan for each vertex.
_VERTEX = "MATCH (v:Vertex {id: $id[i]}) USING INDEX v:Vertex(id)"
_ENDS = """MATCH (a:Vertex {id: $src[i]}) USING INDEX a:Vertex(id)
    MATCH (b:Vertex {id: $dst[i]}) USING INDEX b:Vertex(id)"""
_STEPS = {
    "removed": _ENDS
    + """ WITH i, a, b MATCH (a)-[e:EDGE]->(b)
        WHERE e.part = $part[i] AND coalesce(e.label, '') = coalesce($label[i], '') DELETE e""",
    "ends": "MERGE (v:Vertex {id: $id[i]}) ON CREATE SET v.master = $master[i]",
    "masters": _VERTEX + " SET v.master = $master[i]",
    "added": _ENDS + " CREATE (a)-[:EDGE {label: $label[i], part: $part[i], props: $props[i]}]->(b)",
    "left": _VERTEX + " WHERE NOT EXISTS {(v)--()} DELETE v",
}
# A write takes the node's lock. Each batch holds that, so this waits for one whose outcome is still open.
_LOCK = "MATCH (c:Cutwater {id: 0}) SET c.writer = c.writer RETURN c.writer, c.state"
_STORE = "MATCH (c:Cutwater {id: 0}) SET c.commit = $commit, c.state = $state"


class Neo4j(Sink):
    def __init__(self, url: str) -> None:
        try:
            given = urlsplit(url)
            server = given._replace(netloc=given.netloc.rpartition("@")[2], path="")
            self.name = f"Neo4j at {server.scheme}://{server.netloc}{given.path}"
            user = unquote(given.username or "") or os.environ.get("NEO4J_USERNAME") or "neo4j"
            password = unquote(given.password or "") or os.environ.get("NEO4J_PASSWORD")
            if not server.hostname or server.port == 0 or url.count("@") > given.netloc.count("@"):
                raise ValueError
            self._driver = neo4j.GraphDatabase.driver(
                server.geturl(),
                auth=(user, password) if password else None,
                connection_timeout=_CONNECT_SECONDS,
                notifications_min_severity="OFF",
                telemetry_disabled=True,
            )
        except (ValueError, DriverError):  # its text may quote a password
            raise UsageError(
                "The URL is not of the form bolt://HOST:PORT/DATABASE. Give a password in NEO4J_PASSWORD."
            ) from None
        self._database, self._writer = unquote(given.path.strip("/")) or None, uuid.uuid4().hex
        self._state: str | None = None  # as last read or written, and so the one that the next batch follows

    def state(self) -> str | None:
        with self._transaction() as transaction:
            _, self._state = transaction.run(_LOCK).single() or (None, None)
            transaction.rollback()
        return self._state

    def take_over(self) -> None:
        """Create the constraints and become the writer, once any earlier sink's transaction has ended."""
        for statement in *_CONSTRAINTS, "MERGE (c:Cutwater {id: 0}) SET c.writer = $writer":
            with self._transaction() as transaction:
                transaction.run(statement, writer=self._writer).consume()

    def query(self, text: str, schema: pa.Schema, **parameters: Any) -> pa.Table:
        with self._transaction() as transaction:
            columns = list(zip(*transaction.run(text, parameters), strict=True))
        return pa.Table.from_arrays(columns, schema=schema) if columns else schema.empty_table()

    def write(self, batch: Transaction) -> None:
        with self._transaction() as transaction:
            writer, state = transaction.run(_LOCK).single() or (None, None)
            if writer != self._writer:
                raise CutwaterError(
                    f"Another sink has taken over {self.name}, or it was emptied. This one stops."
                )
            if state != self._state:
                raise DatabaseUnavailable(f"{self.name} is no longer at the commit that this sink last saw.")
            transaction.run(_STORE, commit=batch.commit, state=batch.state)
            for name, step in _STEPS.items():
                if len(rows := getattr(batch, name)):
                    query, last = f"UNWIND range(0, $last) AS i {step}", len(rows) - 1
                    counters = transaction.run(query, _columns(rows), last=last).consume().counters
                    if name == "added":
                        self.require_created(counters.relationships_created, batch)
        self._state = batch.state

    def __exit__(self, *_: object) -> None:
        self._driver.close()

    @contextmanager
    def _transaction(self) -> Iterator[neo4j.Transaction]:
        """The driver repeats nothing, since only the state tells whether a commit took place."""
        try:
            with (
                self._driver.session(database=self._database, fetch_size=_FETCH_ROWS) as session,
                session.begin_transaction() as transaction,
            ):
                yield transaction
        except AuthError:
            raise CutwaterError(
                f"{self.name} refused the login. Set NEO4J_USERNAME and NEO4J_PASSWORD."
            ) from None
        except (DriverError, Neo4jError) as error:
            cause = short_cause(getattr(error, "message", None) or error)
            if "Memory" in (getattr(error, "code", None) or ""):
                raise CutwaterError(f"{self.name} lacks memory for a transaction: {cause}.") from None
            is_away = isinstance(error, DriverError) or error.is_retryable()
            raise (DatabaseUnavailable if is_away else CutwaterError)(
                f"{self.name} failed: {cause}."
            ) from None


def _columns(rows: pa.Table) -> dict[str, list[Any] | None]:
    """Columns are smaller than rows, and one of nothing but nulls can be a single null."""
    named = zip(rows.column_names, rows.columns, strict=True)
    return {name: each.to_pylist() if each.null_count < len(each) else None for name, each in named}

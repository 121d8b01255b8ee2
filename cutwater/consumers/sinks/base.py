"""What a graph database must do to be a sink.

It holds `(:Vertex {id, master})-[:EDGE {label, part, props}]->(:Vertex)`, and a single node
`(:Cutwater {commit, state})`.
"""

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import pyarrow as pa

from cutwater.consumers.tables import SCHEMA
from cutwater.errors import CutwaterError

VERTEX_SCHEMA = pa.schema([("id", pa.string()), ("master", pa.int16())])


class DatabaseUnavailable(CutwaterError):
    """The database is away, or a transaction's outcome is unknown. The caller waits, and reads the state."""


class Transaction(NamedTuple):
    """One transaction, whose steps are the fields in order. An edge is told by its ends, label and part."""

    removed: pa.Table
    """Edges to delete, if they are there: `src`, `dst`, `label` and `part`."""
    ends: pa.Table
    """Vertices to create, unless they are there: `id` and `master`."""
    masters: pa.Table
    """Vertices that get a new `master`, if they are there."""
    added: pa.Table
    """Edges to create, with `props` too. None of them is there, and all their ends are."""
    left: pa.Table
    """Vertices to delete, if they have no relationship: `id`."""
    commit: int | None
    """The commit that the edges then equal, or None in the middle of a load."""
    state: str


class Sink(AbstractContextManager["Sink"]):
    """A graph database that speaks Cypher, and that one thread keeps equal to the parts.

    Each method raises DatabaseUnavailable, or CutwaterError if trying again would not help.
    Every value goes to the database as a parameter, and never as query text.
    """

    name: str
    """The database, for messages. It has no password."""

    @abstractmethod
    def __init__(self, url: str) -> None:
        """Connect, but change nothing. Leaving the `with` block closes the connection."""

    @abstractmethod
    def state(self) -> str | None:
        """The state of the last batch, or None if there was none.

        A batch whose outcome is unknown may yet be applied. This waits until that is decided.
        """

    @abstractmethod
    def take_over(self) -> None:
        """Create the tables and indexes, and stop any other sink from writing. It keeps the state."""

    @abstractmethod
    def query(self, text: str, schema: pa.Schema, **parameters: Any) -> pa.Table:
        """Run a query that only reads, and return its columns under the schema's names."""

    @abstractmethod
    def write(self, batch: Transaction) -> None:
        """Apply all of the batch or, even if the process is killed, none of it."""

    def has_vertices(self) -> bool:
        return len(self.query("MATCH (v:Vertex) RETURN 1 LIMIT 1", pa.schema({"found": pa.int64()}))) > 0

    def loads(self) -> dict[int, int]:
        """How many edges each part has, if it has any."""
        text = "MATCH (:Vertex)-[e:EDGE]->() WHERE e.part IS NOT NULL RETURN e.part, count(*)"
        rows = self.query(text, pa.schema({"part": pa.int64(), "edges": pa.int64()})).to_pylist()
        return {row["part"]: row["edges"] for row in rows}

    def edges(self, part: int) -> pa.Table:
        """A part's `src`, `dst`, `label` and `props`."""
        text = "MATCH (a:Vertex)-[e:EDGE {part: $part}]->(b:Vertex) RETURN a.id, b.id, e.label, e.props"
        return self.query(text, SCHEMA, part=part)

    def vertices(self) -> pa.Table:
        return self.query("MATCH (v:Vertex) RETURN v.id, v.master", VERTEX_SCHEMA)

    def require_created(self, count: int, batch: Transaction) -> None:
        """Raise before committing if an edge is missing: a query skips one whose end it does not find."""
        if count != len(batch.added):
            raise CutwaterError(
                f"{self.name} created {count:,} of {len(batch.added):,} edges, so none are kept."
            )


def short_cause(error: object) -> str:
    """A database's error as one line of bounded length."""
    return " ".join(str(error).split())[:500].rstrip(".")

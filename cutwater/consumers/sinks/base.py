"""What a graph database must do to be a sink.

It holds `(:Vertex {id, master})-[:EDGE {label, part, props}]->(:Vertex)`, and a single node
`(:Cutwater {commit, state})`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import pyarrow as pa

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


class Sink(ABC):
    """A graph database that one thread keeps equal to the parts.

    Each method raises DatabaseUnavailable, or CutwaterError if trying again would not help.
    Every value goes to the database as a parameter, and never as query text.
    """

    name: str
    """The database, for messages. It has no password."""

    @abstractmethod
    def __init__(self, url: str) -> None:
        """Connect, but change nothing."""

    @abstractmethod
    def state(self) -> str | None:
        """The state of the last batch, or None if there was none.

        A batch whose outcome is unknown may yet be applied. This waits until that is decided.
        """

    @abstractmethod
    def has_vertices(self) -> bool: ...

    @abstractmethod
    def take_over(self) -> None:
        """Create the tables and indexes, and stop any other sink from writing. It keeps the state."""

    @abstractmethod
    def loads(self) -> dict[int, int]:
        """How many edges each part has, if it has any."""

    @abstractmethod
    def edges(self, part: int) -> pa.Table:
        """A part's `src`, `dst`, `label` and `props`."""

    @abstractmethod
    def vertices(self) -> pa.Table:
        """Every vertex's `id` and `master`."""

    @abstractmethod
    def write(self, batch: Transaction) -> None:
        """Apply all of the batch or, even if the process is killed, none of it."""

    @abstractmethod
    def close(self) -> None: ...

    def require_created(self, count: int, batch: Transaction) -> None:
        """Raise before committing if an edge is missing: a query skips one whose end it does not find."""
        if count != len(batch.added):
            raise CutwaterError(
                f"{self.name} created {count:,} of {len(batch.added):,} edges, so none are kept."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

"""The records of `NAME.commits` and `NAME.rejected`. docs/reference/records.md describes each field."""

import base64
from typing import Literal

import msgspec

from cutwater.schemas.limits import MAX_REAL
from cutwater.schemas.settings import Settings
from cutwater.schemas.versions import decode_versioned

VERSION = 1
CHECKSUM_MODULUS = 2**32
"""The modulus of all checksums, small enough for a reader whose JSON numbers are doubles."""
MAX_QUOTED_BYTES = 64 * 1024
"""How much of a rejected value is kept. Escaping can make a byte six, and the reject must fit a record."""
_MOST_MOVES = 2**53
"""The limit on a task's stored `moves`: more than any task makes, and exact in a JSON reader's doubles."""

Offsets = tuple[int, ...]
"""For each Kafka partition of the input, in order, the offset after the last record that is covered."""


class Totals(msgspec.Struct, frozen=True):
    """The running totals that an engine carries from commit to commit, and across restarts."""

    events: int = 0
    moves: int = 0
    missing_deletes: int = 0
    budget: float = 0.0
    """The migration budget: moves earned and not yet spent. Forced moves can take it below zero."""

    def after_moves(self, moves: int) -> "Totals":
        return msgspec.structs.replace(self, moves=self.moves + moves, budget=self.budget - moves)


class Part(msgspec.Struct, frozen=True, gc=False):
    """A part topic's contents below `offset`: its live edges, and the sum of their keys' CRC-32."""

    offset: int = 0
    edges: int = 0
    checksum: int = 0


class VertexTopicState(msgspec.Struct, frozen=True, gc=False):
    """The contents of `NAME.vertices` below `offset`: its live vertices, and their values' CRC-32 summed."""

    offset: int = 0
    vertices: int = 0
    checksum: int = 0


class EdgeTopicState(msgspec.Struct, frozen=True, gc=False):
    """The state of `NAME.edges`. If it is "whole", the topic below `offset` holds every part's edges."""

    id: str
    """The topic's id. It tells the graph's topic from a user's own of that name, which must be left alone."""
    offset: int
    state: Literal["filling", "whole", "off"]


class Cut(msgspec.Struct, frozen=True, gc=False):
    """The edge cut and balance of a vertex partition. Each imbalance is the largest part over the mean."""

    edges: int
    """The number of edges whose ends are on different parts."""
    vertex_imbalance: float
    degree_imbalance: float


class Target(msgspec.Struct, frozen=True):
    """Where a multi-commit batch or a backlog ends, so that recovery can finish it from a partial commit."""

    input_offsets: Offsets
    rejected_offsets: Offsets
    backlog: bool
    rounds: int = 0
    """In a sharded backlog, the rounds of placing whose replica deltas this shard has sent."""


class Task(msgspec.Struct, frozen=True, kw_only=True):
    """A resize or a rebalance that is under way, with the settings that hold once it ends."""

    kind: Literal["resize", "rebalance"]
    settings: Settings
    moves: int = 0
    """The most moves that this shard may make for the task, unless the cap forces more."""
    moves_before: int = 0  # the shard's total of moves when the task began
    rounds: int = 1  # in each round, every shard takes one turn at moving edges
    turns: int = 0  # how many turns this shard has finished
    share: float = 0.0  # how much of this shard's work is done, from 0 to 1

    def __post_init__(self) -> None:
        msgspec.structs.force_setattr(self, "moves", min(self.moves, _MOST_MOVES))


class FormerSettings(msgspec.Struct, frozen=True):
    """Every k and algorithm that a task has replaced or set. `run` accepts them, so its command can stay."""

    k: tuple[int, ...] = ()
    algorithms: tuple[str, ...] = ()


class Exchange(msgspec.Struct, frozen=True, kw_only=True):
    """A shard's progress in writing its replica deltas to `NAME.replicas`, and in applying the others'."""

    heard: tuple[int, ...]
    """For each shard, its last commit that changed replicas and whose deltas this shard has applied."""
    offset: int = 0
    serial: int = 0  # the number of the next record
    generation: int = 0
    """The current generation's number. Its snapshot and later records give the shard's replicas."""
    first_offset: int = 0  # where the current generation starts, by offset and by serial number
    first_serial: int = 0
    rows: int = 0  # the number of deltas since the snapshot
    routed_offset: int = 0
    """The offset on `NAME.routed` from which to look for the events that follow this commit."""
    url: str | None = None
    """The URL at which the shard's worker answers lookups."""
    has_removals: bool = True
    """Whether the shard's records may name an end of a removed edge. Older commits lack it."""


class Gap(msgspec.Struct, frozen=True):
    """Input that was lost unread. At `commit`, the shard skipped from the offsets `start` to `end`."""

    commit: int
    start: Offsets
    end: Offsets
    recreated: bool
    """Whether `end` is on a new topic of the same name."""


class Restored(msgspec.Struct, frozen=True):
    """The input position at which `cutwater restore` started the graph. Its first edges have no events."""

    backup: str | None
    """The backup's id, or None for another tool's assignment."""
    input_id: str
    input_offsets: Offsets


class Commit(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    shard: int = 0
    number: int
    partial: bool = False
    settings: Settings
    input_id: str = ""
    input_offsets: Offsets
    target: Target | None = None
    totals: Totals = Totals()
    rejected: int = 0
    vertices: int = 0
    replicas: int = 0
    cut: Cut | msgspec.UnsetType = msgspec.UNSET
    parts: tuple[Part, ...]
    written: tuple[int, ...] | msgspec.UnsetType = msgspec.UNSET
    """How many records this commit wrote to each part. Older commits lack it."""
    vertex_topic: VertexTopicState | msgspec.UnsetType = msgspec.UNSET
    edge_topic: EdgeTopicState | msgspec.UnsetType = msgspec.UNSET
    control_offset: int = 0
    tasks: int = 0  # how many resizes and rebalances have begun
    task: Task | None = None
    former: FormerSettings = FormerSettings()
    exchange: Exchange | msgspec.UnsetType = msgspec.UNSET
    gaps: tuple[Gap, ...] | msgspec.UnsetType = msgspec.UNSET
    restored: Restored | msgspec.UnsetType = msgspec.UNSET

    def __post_init__(self) -> None:
        if len(self.parts) != self.settings.k or self.partial != (self.target is not None):
            raise ValueError("its fields contradict each other")
        if len(self.heard) != self.settings.shards or not 0 <= self.shard < len(self.heard):
            raise ValueError("its shards are not those of its settings")

    @property
    def title(self) -> str:
        return f"commit {self.number}" + f" of shard {self.shard}" * (self.settings.shards > 1)

    @property
    def heard(self) -> tuple[int, ...]:
        """For each shard, the last commit that `vertices` and `replicas` take into account."""
        return self.exchange.heard if self.exchange else (self.number,)

    @property
    def edges(self) -> int:
        return sum(part.edges for part in self.parts)

    @property
    def keeps_edges(self) -> bool:
        """Whether `NAME.edges` is on."""
        return bool(self.edge_topic and self.edge_topic.state != "off")

    @property
    def rf(self) -> float:
        return self.replicas / self.vertices if self.vertices else 0.0

    def matches_input(self, input_id: str | None) -> bool:
        """Whether the input offsets refer to the topic with this id. A commit with no id matches any."""
        return self.input_id in ("", input_id)


def encode_commit(commit: Commit) -> bytes:
    return msgspec.json.encode(commit)


def decode_commit(value: bytes | None, place: str) -> Commit:
    # Older commits may hold an infinite budget, which JSON has as null.
    value = value and value.replace(b'"budget":null', b'"budget":%a' % MAX_REAL)
    return decode_versioned(msgspec.json.decode, value, Commit, VERSION, place, "a commit record")


class Reject(msgspec.Struct, frozen=True, gc=False):
    """An input record that was not understood."""

    partition: int
    offset: int
    reason: str
    value: bytes | None


def encode_reject(reject: Reject, topic: str | None = None) -> bytes:
    """Encode a reject as JSON. `topic` names where the record was, if that is not the graph's input."""
    record = {"version": VERSION, **({"topic": topic} if topic else {}), **msgspec.structs.asdict(reject)}
    if reject.value is not None:
        quoted = reject.value[:MAX_QUOTED_BYTES]
        record["size"] = len(reject.value)
        try:
            record["value"] = quoted.decode()
        except UnicodeDecodeError:
            record["value"] = quoted.decode(errors="replace")
            record["value_base64"] = base64.b64encode(quoted).decode()
    return msgspec.json.encode(record)


def covers(offsets: Offsets, others: Offsets) -> bool:
    """Whether each of `offsets` is at or past its counterpart in `others`."""
    return all(offset >= other for offset, other in zip(padded(offsets, len(others)), others, strict=False))


def padded(offsets: Offsets, partitions: int) -> Offsets:
    """The same offsets for an input that may have gained Kafka partitions since."""
    return offsets + (0,) * (partitions - len(offsets))

"""The messages that a shard's agent handles, besides `input.Batch`."""

from collections import deque

from msgspec import Struct

from cutwater.streams.input.batches import Batch
from cutwater.streams.recovery import StateRestorer


class Restore(Struct):
    """The worker now owns the shard: fence the earlier owner, and restore the state of its last commit."""

    restorer: StateRestorer


class CatchUp(Struct):
    """Process what comes before the live events: a backlog, or the rest of a multi-commit batch."""


class Maintenance(Struct):
    """Read a control command or do one bounded step of its task, and exchange replica deltas."""


class Idle(Struct):
    """The input is quiet: improve the partition by one bounded step."""


class Erase(Struct):
    """Do what is due for removed edges to leave the state folder and the topics."""


class Lookup(Struct):
    """Answer the web server's queries. More may join them until the agent takes the message."""

    queries: deque


class Release(Struct):
    """Give up the shard. If `is_graceful`, first wait until readers see its last commit, and checkpoint."""

    is_graceful: bool


Message = Restore | CatchUp | Batch | Maintenance | Idle | Erase | Lookup | Release

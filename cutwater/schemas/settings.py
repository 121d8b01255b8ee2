"""The settings that define a graph's partition. Every commit record stores them."""

import functools
import math
from fractions import Fraction

import msgspec

from cutwater.errors import UsageError

MAX_PARTS = 16_384
MAX_PARTS_ON_KAFKA = 1_024
MAX_SHARDS = 256
MAX_THREADS = 1_024
DEFAULT_PARTS = 8
DEFAULT_EPSILON = 0.03
DEFAULT_BATCH_SIZE = 50_000

OptionValue = int | float | str


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """A graph's partitioning settings. `options` are the algorithm's own, which the registry validates."""

    k: int
    algorithm: str
    epsilon: float = DEFAULT_EPSILON
    undirected: bool = False
    seed: int = 0
    options: dict[str, OptionValue] = {}
    shards: int = 1

    def __post_init__(self) -> None:
        if not 1 <= self.k <= MAX_PARTS:
            raise UsageError(f"-k must be from 1 to {MAX_PARTS:,}, not {self.k}.")
        if not (math.isfinite(self.epsilon) and self.epsilon >= 0):
            raise UsageError(f"--epsilon must be a number from 0 up, not {self.epsilon}.")
        if not 0 <= self.seed < 2**63:
            raise UsageError(f"--seed must be from 0 to 2**63 - 1, not {self.seed}.")
        if not 1 <= self.shards <= MAX_SHARDS:
            raise UsageError(f"--shards must be from 1 to {MAX_SHARDS}, not {self.shards}.")

    def cap(self, edges: int) -> int:
        """The most edges that one part may hold: ⌈(1 + ε)·edges / k⌉, computed without rounding error."""
        return min(edges, math.ceil(_share(self.epsilon, self.k) * int(edges)))


@functools.cache
def _share(epsilon: float, k: int) -> Fraction:
    return (1 + Fraction(str(epsilon))) / k


class Request(msgspec.Struct, frozen=True, kw_only=True):
    """The settings that a command asked for. None is an omitted flag: the stored value or default applies."""

    k: int | None = None
    algorithm: str | None = None
    epsilon: float | None = None
    undirected: bool | None = None
    seed: int | None = None
    options: dict[str, OptionValue] = {}
    shards: int | None = None
    batch_size: int = DEFAULT_BATCH_SIZE
    live: bool = False

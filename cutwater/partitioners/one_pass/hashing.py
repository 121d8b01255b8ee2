"""The algorithms that place by a hash of the ids: `hash`, `dbh`, `grid` and `pds`.

- DBH: Xie, Yan, Li and Zhang, NIPS 2014. In one pass it goes by the degrees so far.
- Grid and PDS: Jain, Liao and Willke, GraphBuilder, GRADES 2013. Each vertex hashes to a set of parts, any
  two sets meet, and an edge takes the lightest part where its ends' sets do.

They hash the user's ids and not their slots, so a restart or a rebuild changes no choice.
"""

import numpy as np

from cutwater.jit import Array, inline, kernel, pick, scramble, wrapping_add
from cutwater.partitioners.base import Streaming
from cutwater.partitioners.one_pass.layouts import difference_set, grid_columns
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph
from cutwater.state.replicas import Replicas, assign, degree, next_pair, prefetch_pair


class Hash(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        _place_hash(self.graph.replicas, self.graph.ids.keys, self.settings.seed, pairs, parts)


class Dbh(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        _place_dbh(self.graph.replicas, self.graph.ids.keys, self.settings.seed, pairs, parts)


class Grid(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        columns = grid_columns(self.settings.k)
        _place_grid(self.graph.replicas, self.graph.ids.keys, self.settings.seed, columns, pairs, parts)


class Pds(Streaming):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._members = members = np.array(difference_set(settings.k))
        self._meeting = np.zeros(settings.k, np.int64)  # the sets shifted by a and b meet at a + this[a - b]
        self._meeting[(members - members[:, None]) % settings.k] = members[:, None]

    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        keys, seed = self.graph.ids.keys, self.settings.seed
        _place_pds(self.graph.replicas, keys, seed, self._members, self._meeting, pairs, parts)


@inline
def _hash(key: int, seed: int) -> int:
    return scramble(key ^ scramble(~seed))


@inline
def hashed_part(replicas: Replicas, key: int, seed: int) -> int:
    return pick(_hash(key, seed), len(replicas.loads))


@inline
def _lighter(replicas: Replicas, first: int, second: int) -> int:
    return second if replicas.loads[second] < replicas.loads[first] else first


@kernel
def _place_hash(replicas: Replicas, keys: Array, seed: int, pairs: Array, parts: Array) -> None:
    for i in range(len(pairs)):
        u, v = next_pair(replicas.bits, pairs, i)
        key = wrapping_add(_hash(keys[u], seed), _hash(keys[v], seed))
        part = parts[i] = hashed_part(replicas, key, seed)
        assign(replicas, u, v, part)


@kernel
def _place_dbh(replicas: Replicas, keys: Array, seed: int, pairs: Array, parts: Array) -> None:
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        u, v = next_pair(keys, pairs, i)
        lower = u if degree(replicas, u) <= degree(replicas, v) else v
        part = parts[i] = hashed_part(replicas, keys[lower], seed)
        assign(replicas, u, v, part)


@kernel
def _place_grid(replicas: Replicas, keys: Array, seed: int, columns: int, pairs: Array, parts: Array) -> None:
    for i in range(len(pairs)):
        u, v = next_pair(replicas.bits, pairs, i)
        u_row, u_column = divmod(hashed_part(replicas, keys[u], seed), columns)
        v_row, v_column = divmod(hashed_part(replicas, keys[v], seed), columns)
        part = _lighter(replicas, u_row * columns + v_column, v_row * columns + u_column)
        if u_row == v_row:
            for other in range(u_row * columns, (u_row + 1) * columns):
                part = _lighter(replicas, part, other)
        if u_column == v_column:
            for other in range(u_column, len(replicas.loads), columns):
                part = _lighter(replicas, part, other)
        parts[i] = part
        assign(replicas, u, v, part)


@kernel
def _place_pds(
    replicas: Replicas, keys: Array, seed: int, members: Array, meeting: Array, pairs: Array, parts: Array
) -> None:
    k = len(replicas.loads)
    for i in range(len(pairs)):
        u, v = next_pair(replicas.bits, pairs, i)
        u_shift, v_shift = hashed_part(replicas, keys[u], seed), hashed_part(replicas, keys[v], seed)
        part = (u_shift + meeting[(u_shift - v_shift) % k]) % k
        if u_shift == v_shift:
            for member in members:
                part = _lighter(replicas, part, (u_shift + member) % k)
        parts[i] = part
        assign(replicas, u, v, part)

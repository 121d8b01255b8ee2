"""A seeded stream of follows, unfollows and deleted accounts, with communities and hubs.

Each account has a position, a seat, and runs of seats are communities of uneven size. Most follows stay in
the community and favour its first seats; the others go to a hub or to anyone. Drift swaps two accounts'
seats.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cutwater.errors import UsageError
from cutwater.jit import Array, draw, inline, kernel, pick, scramble, shift_down
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch, batch_of_pairs

MAX_EDGES = 2**30
MAX_EVENTS = 10**12
"""Within these two limits, an id fits in 31 bits."""

_BATCH_EVENTS = 50_000
_FOLLOWS_PER_ACCOUNT = 12
_SMALLEST_COMMUNITY, _LARGEST_COMMUNITY = 64, 5_000
_COMMUNITY_TAIL = 1.5
"""The Pareto shape of the communities' sizes."""
_LOCAL_SHARE, _HUB_SHARE = 0.88, 0.10
_ACCOUNT_DELETE_SHARE = 1e-4
_OLD_SHARE = 4
"""An unfollow takes one of the oldest quarter of the edges, so the whole set turns over."""

_OLDEST, _HELD = range(2)
_EMPTY, _ID_BITS = -1, 32


class _Network(NamedTuple):
    account: Array  # int64 for each seat: an account's number, below the number of seats
    current_id: Array  # for each account number; a deleted account's successor has a new id
    community: Array  # [seats, 2]: the first seat of each seat's community, and its size
    hubs: Array  # seats, by falling fame
    edges: Array  # a ring, roughly by age, of src << 32 | dst
    ring: Array  # _OLDEST and _HELD
    index: Array  # the ring's edges as an open-addressed set
    random: Array


@dataclass(frozen=True)
class SocialStream:
    """A repeatable stream of events. No insert repeats a live edge, and every delete names one."""

    events: int
    edges: int
    churn: float
    drift: float
    seed: int

    def __iter__(self) -> Iterator[EventBatch]:
        network = self._network()
        swaps_per_follow = self.drift * len(network.account) / 2 / self.edges
        for start in range(0, self.events, _BATCH_EVENTS):
            blank = np.zeros(min(_BATCH_EVENTS, self.events - start), np.int64)
            batch = batch_of_pairs(blank, blank)
            _fill(batch, network, self.churn, swaps_per_follow)
            yield batch

    def _network(self) -> _Network:
        random = np.random.default_rng(self.seed)
        seats = max(self.edges // _FOLLOWS_PER_ACCOUNT, _SMALLEST_COMMUNITY)
        drawn = _SMALLEST_COMMUNITY * (1 + random.pareto(_COMMUNITY_TAIL, seats // _SMALLEST_COMMUNITY))
        ends = np.cumsum(drawn.clip(max=_LARGEST_COMMUNITY).astype(np.int64))
        sizes = np.diff([0, *ends[ends <= seats - _SMALLEST_COMMUNITY], seats])
        community = np.repeat(np.column_stack([np.cumsum(sizes) - sizes, sizes]), sizes, axis=0)
        room = min(self.edges, self.events)
        return _Network(
            account=random.permutation(seats),
            current_id=np.arange(seats),
            community=community,
            hubs=random.permutation(seats),
            edges=np.empty(room, np.int64),
            ring=np.zeros(2, np.int64),
            index=np.full(1 << (room + room // 2).bit_length(), _EMPTY),
            random=random.integers(2**63, size=1),
        )


def social_stream(
    events: int, *, edges: int | None = None, churn: float = 0.1, drift: float = 0.0, seed: int = 0
) -> SocialStream:
    """Make a stream of so many events, of which the share `churn` are unfollows while the graph grows.

    At `edges` live edges it stops growing, and each follow is matched by an unfollow; by default it gets
    there at the end. `drift` is how often the average account changes community during `edges` follows.
    """
    if not 0 <= events <= MAX_EVENTS:
        raise UsageError(f"--events must be from 0 to {MAX_EVENTS:,}, not {events}.")
    if not 0 <= churn < 0.5:
        raise UsageError(f"--churn must be from 0 to below 0.5, not {churn}. For a steady size, use --edges.")
    if not 0 <= drift <= _FOLLOWS_PER_ACCOUNT:
        raise UsageError(f"--drift must be from 0 to {_FOLLOWS_PER_ACCOUNT}, not {drift}.")
    if seed < 0:
        raise UsageError(f"--seed must be 0 or more, not {seed}.")
    if edges is None:
        edges = max(1, round(events * (1 - 2 * churn)))
    if not 1 <= edges <= MAX_EDGES:
        raise UsageError(f"--edges must be from 1 to {MAX_EDGES:,}, not {edges}.")
    return SocialStream(events, edges, float(churn), float(drift), seed)


@kernel
def _fill(batch: EventBatch, network: _Network, churn: float, swaps_per_follow: float) -> None:
    random, seats, row = network.random, len(network.account), 0
    while row < len(batch.op):
        held = network.ring[_HELD]
        if churn > 0 and _uniform(random) < _ACCOUNT_DELETE_SHARE:
            account = pick(draw(random), seats)
            op, src, dst = DELETE_VERTEX, network.current_id[account], ABSENT
            network.current_id[account] += seats
        elif held == len(network.edges) or (held > 0 and _uniform(random) < churn):
            op, (src, dst) = DELETE, _unfollow(network)
            if network.current_id[src % seats] != src or network.current_id[dst % seats] != dst:
                continue  # it went with its account
        else:
            op, (src, dst) = INSERT, _follow(network)
            if _uniform(random) < swaps_per_follow:
                one, other = pick(draw(random), seats), pick(draw(random), seats)
                network.account[one], network.account[other] = network.account[other], network.account[one]
        batch.op[row], batch.src[row], batch.dst[row] = op, src, dst
        row += 1


@inline
def _uniform(random: Array) -> float:
    return shift_down(draw(random), 11) * 2.0**-53


@inline
def _follow(network: _Network) -> tuple[int, int]:
    random, seats = network.random, len(network.account)
    while True:  # ends soon, since most possible edges are absent
        seat, kind, place = pick(draw(random), seats), _uniform(random), _uniform(random)
        if kind < _LOCAL_SHARE:
            other = network.community[seat, 0] + int(network.community[seat, 1] * place * place)
        elif kind < _LOCAL_SHARE + _HUB_SHARE:
            other = network.hubs[int(seats**place) - 1]  # Zipf's law
        else:
            other = int(seats * place)
        src, dst = network.current_id[network.account[seat]], network.current_id[network.account[other]]
        edge = src << _ID_BITS | dst
        slot = _slot(network.index, edge)
        if src != dst and network.index[slot] == _EMPTY:
            newest = (network.ring[_OLDEST] + network.ring[_HELD]) % len(network.edges)
            network.index[slot] = network.edges[newest] = edge
            network.ring[_HELD] += 1
            return src, dst


@inline
def _unfollow(network: _Network) -> tuple[int, int]:
    edges, oldest = network.edges, network.ring[_OLDEST]
    chosen = (oldest + pick(draw(network.random), network.ring[_HELD] // _OLD_SHARE + 1)) % len(edges)
    edge, edges[chosen] = edges[chosen], edges[oldest]
    network.ring[_OLDEST] = (oldest + 1) % len(edges)
    network.ring[_HELD] -= 1
    _forget(network.index, edge)
    return edge >> _ID_BITS, edge & ((1 << _ID_BITS) - 1)


@inline
def _slot(index: Array, edge: int) -> int:
    slot = scramble(edge) & (len(index) - 1)
    while index[slot] != _EMPTY and index[slot] != edge:
        slot = (slot + 1) & (len(index) - 1)
    return slot


@inline
def _forget(index: Array, edge: int) -> None:
    """Take an edge out of the set, and close the gap, so that no tombstones pile up."""
    mask = len(index) - 1
    gap = _slot(index, edge)
    slot = (gap + 1) & mask
    while index[slot] != _EMPTY:
        if (slot - (scramble(index[slot]) & mask)) & mask >= (slot - gap) & mask:
            index[gap], gap = index[slot], slot
        slot = (slot + 1) & mask
    index[gap] = _EMPTY

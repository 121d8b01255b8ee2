"""The order in which the records of several Kafka partitions are applied: by timestamp, as far as it can be.

Each Kafka partition keeps its own order. The next record is always the earliest of their first ones, and of
equal ones that of the lowest Kafka partition. So the order is the same however the records were fetched.
"""

from collections.abc import Sequence

import numpy as np

from cutwater.jit import Array


def merge_by_time(times: Sequence[Array], has_more: Sequence[bool]) -> Array:
    """Order the next records of each Kafka partition, given their timestamps, as far as that is certain.

    `has_more` says of each whether it has records after these. Returns positions in the concatenation of
    `times`.
    """
    sizes = np.array([len(each) for each in times])
    order = np.argsort(np.concatenate([np.maximum.accumulate(each) for each in times]), kind="stable")
    if (awaited := np.flatnonzero(has_more)).size:
        lasts = np.flatnonzero(np.isin(order, np.cumsum(sizes)[awaited] - 1))
        order = order[: lasts[0] + 1 if sizes[awaited].all() else 0]
    return order


def counts_of(order: Array, times: Sequence[Array]) -> list[int]:
    """How many of the positions in `order` belong to each Kafka partition."""
    ends = np.cumsum([len(each) for each in times])
    counts: list[int] = np.bincount(np.searchsorted(ends, order, "right"), minlength=len(times)).tolist()
    return counts

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.records.time_order import counts_of, merge_by_time


def plain_merge(partitions):
    """(partition, position) of each record: always the earliest first record, of the lowest partition."""
    taken, order = [0] * len(partitions), []
    while heads := [(each[taken[p]], p) for p, each in enumerate(partitions) if taken[p] < len(each)]:
        order.append((partition := min(heads)[1], taken[partition]))
        taken[partition] += 1
    return order


@given(st.lists(st.lists(st.integers(-1, 6), max_size=8), min_size=1, max_size=4), st.randoms())
def test_the_order_is_the_same_however_the_records_are_fetched(partitions, draw):
    taken, fetched, order = [0] * len(partitions), [0] * len(partitions), []
    while taken != list(map(len, partitions)):
        fetched = [
            min(count + draw.randint(1, 3), len(each))
            for count, each in zip(fetched, partitions, strict=True)
        ]
        spans = list(map(range, taken, fetched))
        times = [
            np.array([each[at] for at in span], np.int64)
            for each, span in zip(partitions, spans, strict=True)
        ]
        places = [(partition, at) for partition, span in enumerate(spans) for at in span]
        merged = merge_by_time(
            times, [count < len(each) for count, each in zip(fetched, partitions, strict=True)]
        )
        order += [places[at] for at in merged]
        taken = list(map(sum, zip(taken, counts_of(merged, times), strict=True)))
    assert order == plain_merge(partitions)

"""Offsets into the pool of replica counts are int32, and must not wrap around."""

import numpy as np
import pytest

from cutwater.errors import CutwaterError
from cutwater.jit import kernel
from cutwater.state.replicas import COUNTS_TOP, assign, no_replicas, reserve_counts, reserve_vertices


@kernel
def add_one(replicas):
    assign(replicas, 0, 0, 1)


def test_a_pool_that_an_offset_cannot_span_is_an_error(tmp_path):
    replicas = reserve_counts(reserve_vertices(no_replicas(4), 1), 1)
    sparse = np.memmap(tmp_path / "pool", replicas.counts.dtype, "w+", shape=2**31 + 8)
    replicas = replicas._replace(counts=np.asarray(sparse))
    replicas.tally[COUNTS_TOP] = 2**31
    with pytest.raises(CutwaterError, match="more replicas than one worker can count"):
        add_one(replicas)

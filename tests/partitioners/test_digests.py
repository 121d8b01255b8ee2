"""A result must depend neither on the compiler's optimizations nor, where it is stored, on the release."""

import json
import os
import subprocess
import sys

import pytest

from cutwater.partitioners.registry import ALGORITHMS
from tests.partitioners.digests import parts_digest
from tests.streams.graphs import ROOT

RELEASE_0_1 = {
    "hash": "ee35a9bd82a06a7f",
    "dbh": "949b5598eab1b507",
    "grid": "e9d8bad37d14fe68",
    "pds": "c2b5f67a5df45245",
}


@pytest.mark.parametrize("algorithm", RELEASE_0_1)
def test_hashes_place_edges_as_in_the_graphs_that_release_0_1_stored(algorithm):
    assert parts_digest(algorithm) == RELEASE_0_1[algorithm]


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_the_generator_and_every_algorithm_give_the_same_with_no_optimization(tmp_path):
    """numba's cache does not tell the levels apart, so each has its own."""
    plain = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "CUTWATER_"))
    }
    runs = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.partitioners.digests"],
            cwd=ROOT,
            env=plain | level | {"NUMBA_CACHE_DIR": str(tmp_path / str(len(level)))},
            stdout=subprocess.PIPE,
        )
        for level in ({}, {"NUMBA_OPT": "0"})
    ]
    optimized, unoptimized = [json.loads(run.communicate()[0]) for run in runs]
    assert optimized == unoptimized
    assert optimized.keys() == {"generator", *ALGORITHMS} and RELEASE_0_1.items() <= optimized.items()

"""The quick form: one fault of each kind. `python -m benchmarks.faults cluster` is the long one."""

import pytest

from tests.faults.cluster.harness import inject
from tests.faults.cluster.kinds import KINDS
from tests.faults.harness import every_variant


@pytest.mark.long
@pytest.mark.timeout(1200)  # it is many faults, and each of their waits has a limit of its own
def test_no_process_exits_and_every_commit_is_right_through_each_kind_of_fault(tmp_path):
    survived, commits = inject(every_variant(len(KINDS), KINDS), tmp_path, seed=0)
    assert survived == dict.fromkeys(KINDS, 1) and min(commits) > len(KINDS)

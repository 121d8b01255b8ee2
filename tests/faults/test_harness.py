"""The quick form: one fault of each kind. `python -m benchmarks.faults agents` is the long one."""

import pytest

from tests.faults import worker_group
from tests.faults.harness import every_variant, inject, rig_beside
from tests.faults.kinds import KINDS


@pytest.mark.long
@pytest.mark.timeout(1000)  # it is many trials, and each of their waits has a limit of its own
def test_every_kind_of_fault_is_survived_but_not_without_transactions(bootstrap):
    faults = every_variant(len(KINDS)) + every_variant(len(worker_group.KINDS), worker_group.KINDS)
    with rig_beside(bootstrap) as rig:
        assert inject(rig, faults, seed=0, jobs=3) == dict.fromkeys(KINDS | worker_group.KINDS, 1)
        with pytest.raises(AssertionError, match=r"twice|not on"):
            inject(rig._replace(transactions=False), faults[:1], seed=1, jobs=1)

import threading
import time

import pytest

from cutwater.cores import cores, in_pipeline, limited_to, on_all_cores, ranges, together
from cutwater.partitioners.planning.background import Background
from cutwater.steps import finished


class Crowd:
    """Counts the threads that work at once."""

    def __init__(self):
        self.now, self.most = set(), 0

    def work(self, result=None):
        self.now.add(threading.get_ident())
        time.sleep(0.002)
        self.most = max(self.most, len(self.now))
        self.now.discard(threading.get_ident())
        return result


@pytest.mark.parametrize("threads", [1, 3])
def test_nested_work_keeps_its_order_and_to_the_limit(threads):
    crowd = Crowd()
    with limited_to(threads):
        found = on_all_cores(lambda row: on_all_cores(crowd.work, range(row, row + 6)), range(6))
    assert found == [list(range(row, row + 6)) for row in range(6)]
    assert 1 + (threads > 1) <= crowd.most <= threads


def test_with_one_thread_a_plan_works_only_while_the_engine_waits_for_it():
    steps = []
    with limited_to(1):
        planning = Background(steps.append(each) or 1 for each in range(5))
        time.sleep(0.2)
        assert not steps
        assert planning.wait_for(10) and len(steps) == 5


def test_a_failure_on_any_thread_reaches_the_caller_and_frees_the_cores():
    with limited_to(4):
        with pytest.raises(ZeroDivisionError):
            on_all_cores(lambda piece: Crowd().work(1) // piece, [1, 1, 1, 0, 1])
        cores().give(free := cores().take(9))
    assert free == 3


@pytest.mark.parametrize(("size", "work"), [(0, 0), (1, 10**9), (7, 10**9), (1000, 10**5)])
def test_ranges_cover_each_item_once(size, work):
    with limited_to(3):
        assert [item for own in ranges(size, work) for item in range(size)[own]] == list(range(size))


def test_a_pipeline_takes_each_piece_through_both_stages_in_order():
    done = []
    with limited_to(2):
        in_pipeline(
            lambda piece: done.append(("a", piece)), lambda piece: done.append(("b", piece)), range(5)
        )
    assert all([piece for stage, piece in done if stage == each] == list(range(5)) for each in "ab")
    assert all(done.index(("a", piece)) < done.index(("b", piece)) for piece in range(5))


def test_computations_of_any_length_run_together():
    def count(steps):
        yield from [10**7] * steps
        return steps

    assert finished(together(count, [3, 0, 7])) == [3, 0, 7]

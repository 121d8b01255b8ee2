import itertools
import threading

import pytest

from cutwater.partitioners.planning.background import Background


def test_waiting_is_counted_in_work_and_not_in_time():
    def steps():
        yield from [10] * 5
        return "plan"

    planning = Background(steps())
    assert planning.result() == "plan"
    assert [planning.wait_for(20) for _ in range(3)] == [False, False, True]


def test_a_failure_reaches_the_caller():
    planning = Background(1 // step for step in (1, 0))
    assert planning.wait_for(10)
    with pytest.raises(ZeroDivisionError):
        planning.result()


def test_dropped_steps_stop():
    others = set(threading.enumerate())
    planning = Background(1 for _ in itertools.count())
    [thread] = set(threading.enumerate()) - others
    del planning
    thread.join(30)
    assert not thread.is_alive()

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cutwater.errors import CutwaterError
from cutwater.local_kafka.cache import cached


def test_callers_at_the_same_time_fill_an_entry_once_and_all_see_it_whole(cache):
    fills = []

    def fill(folder):
        fills.append(folder)
        time.sleep(0.2)
        (folder / "last").write_text("whole")

    # Each caller opens the lock file anew, so threads contend for it just as processes do.
    with ThreadPoolExecutor(4) as pool:
        seen = list(pool.map(lambda _: (cached("entry", fill) / "last").read_text(), range(4)))
    assert seen == ["whole"] * 4
    assert len(fills) == 1


def test_nothing_of_an_interrupted_fill_reaches_the_entry(cache):
    def interrupted(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("entry", interrupted)
    entry = cached("entry", lambda folder: (folder / "whole").touch())
    assert [path.name for path in entry.iterdir()] == ["whole"]


def test_a_cache_that_cannot_be_written_is_named(cache):
    cache.write_text("a file where the folder should be")
    with pytest.raises(CutwaterError, match="XDG_CACHE_HOME") as raised:
        cached("entry", print)
    assert str(cache) in str(raised.value)

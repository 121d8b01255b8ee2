import os
import subprocess
import sys

import numpy as np
import pytest

from cutwater.schemas.changes import NOWHERE
from cutwater.state.rocksdb.database import Database
from cutwater.state.rocksdb.erasure import LONGEST_WAIT_SECONDS, rewriting_seconds, wait_seconds
from cutwater.state.rocksdb.store import Store
from tests.state.rocksdb.test_store import changes, commit
from tests.streams.graphs import ROOT
from tests.traces import Account

GONE, KEPT = Account(1), Account(2)


def fill(folder):
    """Leave GONE in every kind of file: as an SST's last key, in a blob beside a live one, and in the log."""
    with Store(folder) as store:
        store.clear("here")
        large = [each.secret.encode() + os.urandom(5000) for each in (GONE, KEPT)]
        keys = b"z" + GONE.text.encode(), b"a" + KEPT.text.encode()
        store.append(commit(0), changes(1), [(0, *each) for each in zip(keys, large, strict=True)])
        store.checkpoint(commit(0), {"gone": np.array([GONE.number] * 1000)})
    return keys[0]


def remove(store, key):
    store.append(commit(1), changes(1)._replace(new=np.array([NOWHERE], np.int16)), [(0, key, b"")])


def erase(store):
    store.checkpoint(commit(1), {"kept": np.array([KEPT.number] * 1000)})
    store.erase()
    store.eraser.wait()


def test_an_erasure_leaves_no_trace_in_any_file_of_an_open_store(tmp_path):
    key = fill(tmp_path)
    with Store(tmp_path) as store:
        assert not store.eraser.has_removals
        remove(store, key)
        kinds = {file.suffix or file.name.split("-")[0] for file in GONE.found_in(tmp_path)}
        assert kinds >= {".sst", ".blob", ".log", "MANIFEST"}
        erase(store)
        assert (GONE.found_in(tmp_path), KEPT.kinds_in(tmp_path)) == ({}, {"text", "number", "props"})
    with Store(tmp_path) as store:
        assert not store.eraser.has_removals


def test_a_compaction_in_several_steps_leaves_no_key_in_the_log(tmp_path):
    with Store(tmp_path) as store:
        store.claim("here")
        store._database.rocks.set_options({"max_compaction_bytes": "1", "target_file_size_base": "4096"})
        keys = [b"%b%d" % (GONE.text.encode(), number) for number in range(2000)]
        store.restore_props([(0, key, os.urandom(100)) for key in keys])
        erase(store)
        erase(store)
        store.restore_props([(0, key, b"") for key in keys])
        erase(store)
        assert GONE.found_in(tmp_path) == {}


def test_a_removal_is_due_at_once_after_a_crash(tmp_path):
    key = fill(tmp_path)
    crash = f"""
import os, pathlib
from {__name__} import Store, remove
remove(Store(pathlib.Path({str(tmp_path)!r})), {key!r})
os._exit(0)"""
    subprocess.run([sys.executable, "-c", crash], cwd=ROOT, check=True)
    with Store(tmp_path) as store:
        assert store.eraser.is_due(is_quiet=False)


def test_a_removal_during_an_erasure_needs_another(tmp_path):
    key = fill(tmp_path)
    with Store(tmp_path) as store:
        store.erase()
        remove(store, key)
    with Store(tmp_path) as store:
        assert store.eraser.has_removals


def test_a_folder_of_an_earlier_release_is_due_once(tmp_path):
    (database := Database(tmp_path)).write([(b"mformat", b"1")])
    database.close()
    for is_due in True, False:
        with Store(tmp_path) as store:
            assert store.eraser.is_due(is_quiet=False) == is_due
            erase(store)


@pytest.mark.parametrize("size", [0, 10**8, 10**10])
def test_an_erasure_takes_a_small_share_of_the_time_and_ends_within_the_stated_time(size):
    cost = rewriting_seconds(size)
    assert 5 * cost <= wait_seconds(cost, is_quiet=True) <= wait_seconds(cost, is_quiet=False)
    assert 2 * (wait_seconds(cost, is_quiet=False) + 2 * cost) < 3600 and LONGEST_WAIT_SECONDS < 1800

import threading

import numpy as np
import pytest
from rocksdict import WriteBatch

from cutwater.errors import CutwaterError
from cutwater.schemas.changes import ChangeBatch, no_changes
from cutwater.schemas.records.commits import Commit, Part
from cutwater.schemas.settings import Settings
from cutwater.state.rocksdb import store as store_module
from cutwater.state.rocksdb.checkpoints import PAGE_BYTES, read_arrays, read_manifest, write_checkpoint
from cutwater.state.rocksdb.database import PAGE, DamagedState, open_database
from cutwater.state.rocksdb.store import Store


def commit(number):
    return Commit(
        number=number, settings=Settings(k=1, algorithm="hash"), input_offsets=(number,), parts=(Part(),)
    )


def changes(size):
    return ChangeBatch(*(np.arange(size).astype(column.dtype) for column in no_changes()))


def numbers(store, after):
    return [entry.number for entry, _ in store.journal(after)]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state") as store:
        store.claim("here")
        yield store


def test_a_checkpoint_and_the_journal_after_it_outlast_the_process(tmp_path):
    arrays = {
        "long": np.arange(100_000),
        "short": np.array([1.5], np.float32),
        "empty": np.empty(0, np.int16),
    }
    with Store(tmp_path) as store:
        store.claim("here")
        store.append(commit(0), changes(3), [(0, b"key", b"{}")])
        store.checkpoint(commit(0), arrays)
        store.append(commit(1), changes(5), [])
    with Store(tmp_path) as store:
        store.claim("here")
        stored, found = store.last_checkpoint()
        assert stored == commit(0)
        for name, array in arrays.items():
            np.testing.assert_array_equal(found[name], array, strict=True)
        assert numbers(store, -1) == []  # trimmed
        [(entry, batch)] = store.journal(0)
        assert entry == commit(1)
        np.testing.assert_equal(batch._replace(slot=None), changes(5)._replace(slot=None))
        assert store.props(0, b"key") == b"{}"


def test_the_journal_ends_at_a_gap(store):
    for number in 0, 1, 3:
        store.append(commit(number), no_changes(), [])
    assert numbers(store, -1) == [0, 1]


def test_a_checkpoint_is_wanted_once_the_journal_has_outgrown_the_last(store, monkeypatch):
    monkeypatch.setattr(store_module, "SMALLEST_JOURNAL_BYTES", 0)
    store.checkpoint(commit(0), {"array": np.arange(125_000)})
    store.await_checkpoint()
    wanted = []
    for number in 1, 2:
        store.append(commit(number), changes(20_000), [])
        wanted.append(store.wants_checkpoint)
    store.checkpoint(commit(2), {"array": np.arange(125_000)})  # which changes no page
    store.await_checkpoint()
    store.append(commit(3), changes(20_000), [])
    assert [*wanted, store.wants_checkpoint] == [False, True, True]


def test_the_arrays_of_a_checkpoint_are_prepared_once_and_nobody_waits_for_them(store):
    may_end, made = threading.Event(), []

    def allocate():
        may_end.wait()
        made.append([np.zeros(1)])
        return made[-1]

    early = store.prepare(allocate)
    may_end.set()
    for number in range(2):
        while not (blank := store.prepare(allocate)):
            pass
        store.checkpoint(commit(number), {})
        assert early is None and blank is made[number] and len(made) == number + 1


def test_only_changed_pages_are_written_and_a_broken_checkpoint_leaves_the_last_whole(tmp_path):
    database, array = open_database(tmp_path), np.arange(10 * PAGE_BYTES // 8)

    def write(number, content):
        return write_checkpoint(database, commit(number), {"array": content}, WriteBatch(raw_mode=True))

    assert write(0, array) == 10
    array[[0, 1, -1]] = -1
    assert write(1, array) == 2
    with pytest.raises(AttributeError):  # after its pages, and before its manifest
        write_checkpoint(database, commit(2), {"array": array + 7}, None)
    np.testing.assert_array_equal(read_arrays(database, read_manifest(database))["array"], array)
    assert write(3, array) == 0
    assert sum(key.startswith(PAGE) for key in database.keys()) == 10  # noqa: SIM118
    database.close()


def test_a_store_of_other_topics_is_emptied(store):
    store.append(commit(0), no_changes(), [(0, b"key", b"{}")])
    store.claim("here")
    assert (numbers(store, -1), store.has_props) == ([0], True)
    store.claim("elsewhere")
    assert (numbers(store, -1), store.has_props) == ([], False)


def test_props_that_should_be_there_and_are_not_count_as_damage(store):
    store.restore_props([(1, b"key", b"{}"), (0, b"key", b"")])
    assert store.props(1, b"key") == b"{}"
    with pytest.raises(DamagedState):
        store.props(0, b"key")


def test_an_open_store_is_locked(store):
    with pytest.raises(CutwaterError, match="locked by another agent"):
        Store(store.folder)


def test_a_newer_format_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(store_module, "FORMAT", 2)
        with Store(tmp_path) as store:
            store.claim("here")
    for _ in range(2):
        with pytest.raises(CutwaterError, match="has format 2"):
            Store(tmp_path)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CutwaterError, match=r"Cannot use the state folder .*file"):
        Store(tmp_path / "file" / "state")

"""An output is no more open than the one it replaces, and state is private."""

import errno
import os
import stat
import struct

import pytest
from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.consumers.export import backup
from cutwater.consumers.export.output import whole_file, whole_folder
from cutwater.errors import CutwaterError
from cutwater.kafka.reader import OffsetOutOfRange
from cutwater.producers.live.keyed_bridge import KeyedBridge
from tests.streams import plain

ACL = "system.posix_acl_access"
OTHER_GROUP = max(set(os.getgroups()) - {os.getegid()}, default=os.getegid()) if os.geteuid() else 4242


@pytest.fixture(autouse=True)
def _usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def call(*words):
    assert CliRunner().invoke(cutwater, list(map(str, words)), catch_exceptions=False).exit_code == 0


def access(path):
    return stat.S_IMODE(path.stat().st_mode), path.stat().st_gid


def restricted(path, is_folder=False):
    path.mkdir() if is_folder else path.write_text("old")
    os.chown(path, -1, OTHER_GROUP)
    path.chmod(0o2750 if is_folder else 0o640)
    return path


@pytest.mark.parametrize("opener", [whole_file, whole_folder])
def test_an_output_has_the_old_ones_access_from_the_start(tmp_path, opener):
    wanted = access(path := restricted(tmp_path / "out", opener is whole_folder))
    with opener(path):
        [unfinished] = tmp_path.glob(".*/*")
        assert (access(unfinished.parent)[0], access(unfinished)) == (0o700, wanted)
    assert access(path) == wanted
    with opener(new := tmp_path / "new"):
        pass
    assert access(new)[0] == (0o755 if opener is whole_folder else 0o644)


def test_an_acl_is_kept_since_its_mask_looks_like_access_for_the_group(tmp_path):
    owner, user, group, mask, others = (1, 6, -1), (2, 4, 4242), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    acl = struct.pack("<I" + "HHi" * 5, 2, *owner, *user, *group, *mask, *others)
    try:
        os.setxattr(path := restricted(tmp_path / "out"), ACL, acl)
    except (AttributeError, OSError):
        pytest.skip("needs a file system with ACLs")
    with whole_file(path) as file:
        file.write(b"new")
    assert os.getxattr(path, ACL) == acl


@pytest.mark.skipif(os.getegid() == OTHER_GROUP, reason="needs a second group")
def test_a_group_that_cannot_be_kept_stops_the_write(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    path = restricted(tmp_path / "out")
    monkeypatch.setattr(os, "chown", refuse)
    with pytest.raises(CutwaterError, match=r"only a member of the group.*Delete it"), whole_file(path):
        pass
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    path.unlink()
    with whole_file(path) as file:
        file.write(b"new")
    assert path.read_text() == "new"


def test_every_command_keeps_the_access_of_what_it_replaces(graph, tmp_path, monkeypatch):
    graph.send([plain.insert(1, 2)])
    graph.run(k=2, algorithm="hash")
    (edges := tmp_path / "edges.txt").write_text("1 2\n")
    files = [restricted(tmp_path / name) for name in ("export", "parts", "part-0.bin", "events")]
    folders = [restricted(tmp_path / name, is_folder=True) for name in ("parquet", "backup")]
    before = list(map(access, files + folders))
    write_edges = backup.write_edges

    def fail_once(*arguments):
        write_edges(*arguments)
        monkeypatch.setattr(backup, "write_edges", write_edges)
        raise OffsetOutOfRange("Compaction overtook it.")

    monkeypatch.setattr(backup, "write_edges", fail_once)
    call("export", graph.name, files[0], "-b", graph.bootstrap)
    call("partition", edges, "-k", 2, "-a", "hash", "-o", files[1])
    call("partition", edges, "-k", 2, "-a", "hash", "-o", tmp_path, "--output-format", "pairs")
    call("generate", "-n", 10, "-o", files[3])
    call("export", graph.name, folders[0], "--format", "parquet", "-b", graph.bootstrap)
    call("backup", graph.name, folders[1], "-b", graph.bootstrap)
    assert list(map(access, files + folders)) == before
    assert all(file.read_bytes() != b"old" for file in files) and all(map(os.listdir, folders))


@pytest.mark.parametrize("user", ["agent", "source"])
def test_state_is_private_and_so_is_a_folder_that_a_release_left_open(graph, user):
    def use():
        if user == "agent":
            graph.run(k=1, algorithm="hash")
        else:
            with KeyedBridge.open(graph.cluster, graph.topics, "jetstream", graph.state_dir):
                pass

    use()
    own = graph.state_dir / graph.name
    folders = graph.state_dir, own, own / ("shard-0" if user == "agent" else "jetstream")
    assert [access(folder)[0] for folder in folders] == [0o700] * 3
    for folder in folders:
        folder.chmod(0o755)
    use()
    assert [access(folder)[0] for folder in folders] == [0o755, 0o700, 0o700]  # --state-dir is the user's

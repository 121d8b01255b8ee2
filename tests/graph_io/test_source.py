import bz2
import gzip
import itertools
import lzma
import os
import threading

import pyarrow as pa
import pytest

from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io import read_events
from cutwater.graph_io.read_ahead import read_ahead

COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
}
TEXT = b"".join(b"%d %d\n" % (i, i * i) for i in range(2_000))
EVENTS = [f"{i}>{i * i}" for i in range(2_000)]


@pytest.mark.parametrize("kind", COMPRESSORS)
def test_an_archive_is_read_whole_even_if_it_was_joined_from_two(opened, read, kind):
    content = COMPRESSORS[kind](TEXT[:5_001]) + COMPRESSORS[kind](TEXT[5_001:])
    assert read(content) == EVENTS
    assert opened(content).description.endswith("compressed")


@pytest.mark.parametrize("kind", COMPRESSORS)
def test_an_archive_that_is_cut_short_is_an_error_even_with_skip_bad(read, kind):
    content = COMPRESSORS[kind](TEXT)
    for length in 16, len(content) // 2, len(content) - 1:
        with pytest.raises(CutwaterError, match="data is cut short"):
            read(content[:length], skip_bad=True)


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz"])
def test_a_damaged_archive_is_an_error(read, kind):
    content = bytearray(COMPRESSORS[kind](TEXT))
    content[-6] ^= 1
    with pytest.raises(CutwaterError, match="data is damaged"):
        read(content)


def test_compression_is_known_by_the_content_and_not_by_the_name(read):
    skippable_frame = b"\x50\x2a\x4d\x18\4\0\0\0size"
    assert read(TEXT, "edges.gz") == read(skippable_frame + COMPRESSORS["zstd"](TEXT), "edges.xz") == EVENTS


def test_a_file_that_only_starts_like_an_archive_is_read_once_it_is_gzipped(read):
    content = b"BZh9,1\nBZh9,2\n"
    with pytest.raises(CutwaterError, match="once it is gzipped"):
        read(content, header=False)
    assert read(gzip.compress(content), header=False) == ["BZh9>1", "BZh9>2"]


def test_a_pipe_can_be_read_in_several_passes(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(TEXT)]).start()
    file = read_events(pipe)
    assert [sum(batch.size for batch in file) for _ in range(2)] == [2_000, 2_000]
    assert file.position == file.size == len(gzip.compress(TEXT))


def test_a_pipe_that_is_read_once_gives_events_while_it_is_still_open():
    output, entry = os.pipe()
    os.write(entry, b"src,dst\n1,2\n3,")
    file = read_events(f"/dev/fd/{output}", once=True)
    batches = iter(file)
    assert next(batches).dst.tolist() == [2]
    os.write(entry, b"4\n")
    assert next(batches).dst.tolist() == [4]
    os.close(entry)
    os.close(output)
    assert list(batches) == []
    with pytest.raises(CutwaterError, match="has been read already"):
        list(file)


def test_a_file_that_changes_between_passes_is_an_error(tmp_path):
    (path := tmp_path / "edges").write_bytes(TEXT)
    file = read_events(path)
    path.write_bytes(TEXT[:100])
    with pytest.raises(CutwaterError, match="changed while it was read"):
        list(file)


@pytest.mark.parametrize("content", ["", "# nothing\n", "src,dst\n"])
def test_a_file_with_no_edge_is_an_error(read, content):
    with pytest.raises(CutwaterError, match="has no edges"):
        read(content)


def test_a_missing_file_is_a_wrong_call(tmp_path):
    with pytest.raises(UsageError, match="No such file"):
        read_events(tmp_path / "absent")


def test_reading_ahead_is_bounded_and_stops_when_it_is_closed():
    counter, before = itertools.count(), set(threading.enumerate())
    items = read_ahead(counter)
    assert [next(items), next(items)] == [0, 1]
    [thread] = set(threading.enumerate()) - before
    thread.join(0.1)
    items.close()
    thread.join()
    assert next(counter) <= 6

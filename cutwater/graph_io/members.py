"""Finds the data in what holds several things: a folder, an archive, a workbook or a set of arrays."""

import fnmatch
import functools
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from cutwater.graph_io.chunk import Unreadable, excerpt, reading_as
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.source import BLOCK_BYTES, Source

Members = dict[str, Callable[[], Source]]
"""A function that opens each file, by its path within the whole."""

_STARTS = {
    "tar": rb"(?s).{257}ustar[ \0]",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "numpy": rb"\x93NUMPY",
    "workbook": rb"\xd0\xcf\x11\xe0\xa1\xb1",
}
_IN_A_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_ARCHIVE = "an archive", "Get a whole copy."
_NO_DATA = re.compile(
    r"[._].*|(?:readme|licen[cs]e|citation|copying|notice).*|(?:meta|ent)\..*|.*\.(?:md|pdf|crc|properties)",
    re.IGNORECASE,
)
"""Hidden files, Spark's markers, documentation, and the side files of KONECT and Graphalytics."""
_SERIAL = re.compile(r"[0-9a-f-]{32,}|[0-9]+")
_LISTED = 6
_TABLE_LOGS = {"Delta Lake": "_delta_log/*", "Iceberg": "metadata/*.metadata.json*", "Hudi": ".hoodie/*"}
"""These tables keep the files of rows that were deleted, and only their logs tell which those are."""


def choose_member(names: Sequence[str], wanted: str | None, things: str) -> str:
    found = names if wanted is None else [name for name in names if name == wanted]
    if len(found) != 1:
        raise _which(names, wanted, things)
    return found[0]


def data_files(members: Members, wanted: str | None) -> Members:
    """Pick the files that match `wanted`; or else the only data file, or several named as parts of one."""
    names = sorted(members, key=in_natural_order)
    _refuse_tables(lambda log: any(fnmatch.fnmatchcase(f"/{name}", f"*/{log}") for name in names))
    data = [name for name in names if not any(map(_NO_DATA.fullmatch, PurePosixPath(name).parts))]
    if wanted is None:
        if any("_temporary" in PurePosixPath(name).parts for name in names):
            raise Unreadable("it has files under _temporary, so the job that writes it has not finished.")
        found = data if len({_pattern_of(name) for name in data}) == 1 else []
    else:
        found = [name for name in names if wanted in (name, PurePosixPath(name).name)]
        found = found or [
            name for name in data if any(fnmatch.fnmatchcase(name, lead + wanted) for lead in ("", "*/"))
        ]
    if not found:
        raise _which(data, wanted, "data files", ", or several with a pattern such as 'part-*'")
    return {name: members[name] for name in found}


def in_natural_order(name: str) -> str:
    """Return a key that sorts `part-9` before `part-10`."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), name)


def _refuse_tables(has_log: Callable[[str], bool]) -> None:
    for kind in (kind for kind, log in _TABLE_LOGS.items() if has_log(log)):
        raise Unreadable(
            f"{kind} keeps deleted rows in these files. Save the table's rows as one plain Parquet file, "
            f"with a tool that reads {kind}, such as Spark."
        )


def _pattern_of(name: str) -> str:
    """Return what the names of one table's parts share: all but their numbers and their Hive keys."""
    return _SERIAL.sub("0", re.sub(r"=[^/]*/", "=/", name))


def _which(names: Sequence[str], wanted: str | None, things: str, more: str = "") -> Unreadable:
    if not names:
        return Unreadable(f"it has no {things}.")
    shown = ", ".join(map(excerpt, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)
    missed = "" if wanted is None else f"--member {excerpt(wanted)} names nothing in it. "
    return Unreadable(
        f"{missed or 'which holds the edges? '}Its {things} are {shown}. Name one with --member{more}."
    )


def of_folder(folder: Path) -> Members:
    def refuse(error: OSError) -> None:
        raise Unreadable(f"cannot list {error.filename}: {error.strerror}.")

    inner = folder.resolve()
    while "=" in inner.name or inner.name == "data":  # the folders that such tables keep their files in
        inner = inner.parent
        _refuse_tables(lambda log: any(inner.glob(log)))  # noqa: B023 (it is called at once)
    paths = [
        Path(at, name) for at, _, names in os.walk(folder, onerror=refuse, followlinks=True) for name in names
    ]
    return {
        path.relative_to(folder).as_posix(): functools.partial(Source.open, path, False) for path in paths
    }


def container(source: Source, options: ReadOptions) -> str | None:
    """Tell whether a file is a "zip", a "tar", a "workbook" or "numpy". The last two may be zipped too."""
    head = b"" if options.format == "pairs" else next(source.blocks(), b"")
    if (kind := next((kind for kind, start in _STARTS.items() if re.match(start, head)), None)) != "zip":
        return kind
    with reading_as(*_ARCHIVE):
        names = zipfile.ZipFile(source.seekable()).namelist()
    if names and all(name.endswith(".npy") and "/" not in name for name in names):
        return "numpy"
    return "workbook" if _IN_A_WORKBOOK.intersection(names) else "zip"


def of_archive(source: Source, options: ReadOptions) -> Members | None:
    """List the members of a zip or a tar, or return None for any other file."""
    if (kind := container(source, options)) not in ("zip", "tar"):
        return None
    (file := source.seekable()).seek(0)
    with reading_as(*_ARCHIVE):
        if kind == "zip":
            unpack: Any = (zipped := zipfile.ZipFile(file)).open
            entries: dict[str, Any] = {each.filename: each for each in zipped.filelist if not each.is_dir()}
        else:
            unpack = (tar := tarfile.TarFile(fileobj=file)).extractfile
            entries = {os.path.normpath(each.name): each for each in tar if each.isfile()}
            file.seek(tar.offset)
            if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # tarfile takes damage for the end
                raise ValueError("it is cut short or damaged")

    def blocks(name: str) -> Iterator[bytes]:
        with reading_as(*_ARCHIVE):
            member = unpack(entries[name])
            yield from iter(lambda: member.read(BLOCK_BYTES), b"")

    def unpacked(name: str) -> Source:  # to a temporary file, so that the member's path is never written to
        return Source.of(f"{source.name}/{name}", blocks(name))

    return {name: functools.partial(unpacked, name) for name in entries}

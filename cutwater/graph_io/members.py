"""Finds the data in what holds several things: a folder, an archive, a workbook or a set of arrays."""

import fnmatch
import functools
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from cutwater.graph_io.chunk import Unreadable, excerpt, one_line
from cutwater.graph_io.source import BLOCK_BYTES, Source

Members = dict[str, Callable[[], Source]]
"""A function that opens each file, by its path within the whole."""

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


def data_files(members: Mapping[str, Callable[[], Source]], wanted: str | None) -> Members:
    """The files that match `wanted`; or else the only data file, or several named as parts of one."""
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
    """A key that sorts `part-9` before `part-10`."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), name)


def _refuse_tables(has_log: Callable[[str], bool]) -> None:
    for kind in (kind for kind, log in _TABLE_LOGS.items() if has_log(log)):
        raise Unreadable(
            f"{kind} keeps deleted rows in these files. Save the table's rows as one plain Parquet file, "
            f"with a tool that reads {kind}, such as Spark."
        )


def _pattern_of(name: str) -> str:
    """What the parts of one table have in common: all but their numbers, and their folders' Hive keys."""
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


def of_zip(source: Source) -> Members:
    with _unpacking():
        archive = zipfile.ZipFile(source.seekable())
    files = {each.filename: each for each in archive.infolist() if not each.is_dir()}
    return {
        name: _opener(source, name, functools.partial(archive.open, each)) for name, each in files.items()
    }


def of_tar(source: Source) -> Members:
    (file := source.seekable()).seek(0)
    with _unpacking():
        archive = tarfile.TarFile(fileobj=file)
        files = {os.path.normpath(each.name): each for each in archive if each.isfile()}
    file.seek(archive.offset)
    if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):  # tarfile takes a damaged header for the end
        raise Unreadable("the archive is cut short or damaged. Get a whole copy.")
    return {
        name: _opener(source, name, functools.partial(archive.extractfile, each))
        for name, each in files.items()
    }


def _opener(archive: Source, name: str, open_member: Callable[[], IO[bytes] | None]) -> Callable[[], Source]:
    """Unpack a member to a temporary file with no name, so that its own path is never written to."""

    def blocks() -> Iterator[bytes]:
        with _unpacking():
            member = open_member()
            while member and (block := member.read(BLOCK_BYTES)):
                yield block

    return lambda: Source.of(f"{archive.name}/{name}", blocks())


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
    ) as error:
        raise Unreadable(f"cannot unpack the archive: {one_line(error)}. Get a whole copy.") from None

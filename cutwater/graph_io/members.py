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
from typing import IO, Any
from urllib.parse import unquote

import msgspec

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
_DELTA_LOG = re.compile(r"(.*/|)_delta_log/(?:(\d{20})\.json|.*)")
_OTHER_LOGS = {"Iceberg": r"(?:.*/|)metadata/[^/]*\.metadata\.json(?:\.gz)?", "Hudi": r"(?:.*/|)\.hoodie/.*"}
_EXPORT_IT = (
    "Its folder may have files whose rows were deleted. Save the table's rows as plain Parquet with a tool "
    "that reads {0} tables, and name that file."
)


def choose_member(names: Sequence[str], wanted: str | None, things: str) -> str:
    found = names if wanted is None else [name for name in names if name == wanted]
    if len(found) != 1:
        raise _which(names, wanted, things)
    return found[0]


def data_files(members: Mapping[str, Callable[[], Source]], wanted: str | None) -> Members:
    """The files that match `wanted`; or else the only data file, or several named as parts of one."""
    names = (live := _files_of_table(members)) or sorted(members, key=in_natural_order)
    data = live or [name for name in names if not any(map(_NO_DATA.fullmatch, PurePosixPath(name).parts))]
    if wanted is None:
        if any("_temporary" in PurePosixPath(name).parts for name in names):
            raise Unreadable("it has files under _temporary, so the job that writes it has not finished.")
        found = data if live or len({_pattern_of(name) for name in data}) == 1 else []
    else:
        found = [name for name in names if wanted in (name, PurePosixPath(name).name)]
        found = found or [
            name for name in data if any(fnmatch.fnmatchcase(name, lead + wanted) for lead in ("", "*/"))
        ]
    if not found:
        raise _which(data, wanted, "data files", ", or several with a pattern such as 'part-*'")
    return {name: members[name] for name in found}


def with_removed_files(members: Members, files: Members) -> Members:
    """The same files, and of a Delta Lake table also those that its log has removed."""
    is_table = any(map(_DELTA_LOG.fullmatch, members))
    data = (name for name in members if not any(map(_NO_DATA.fullmatch, PurePosixPath(name).parts)))
    return {name: members[name] for name in data} if is_table else files


def in_natural_order(name: str) -> str:
    """A key that sorts `part-9` before `part-10`."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), name)


def _files_of_table(members: Mapping[str, Callable[[], Source]]) -> list[str]:
    """The files of a Delta Lake table's last version, in the order of its log. Empty if it is no table."""
    for kind, pattern in _OTHER_LOGS.items():
        if any(re.fullmatch(pattern, name) for name in members):
            raise Unreadable(f"it has a table of {kind}'s. {_EXPORT_IT.format(kind)}")
    if not (logs := list(filter(None, map(_DELTA_LOG.fullmatch, sorted(members))))):
        return []
    commits, files = [log for log in logs if log[2]], dict[str, Any]()
    try:
        if not commits or [int(log[2]) for log in commits] != list(range(len(commits))):
            raise ValueError("its log is not that of one table from its first version on")
        for log in commits:
            for action in msgspec.json.Decoder(dict).decode_lines(b"".join(members[log[0]]().blocks())):
                settings = action.get("metaData", {}).get("configuration", {})
                if settings.get("delta.columnMapping.mode", "none") != "none":
                    raise ValueError("it maps its columns to other names")
                if removed := action.get("remove"):
                    files.pop(log[1] + unquote(removed["path"]), None)
                if added := action.get("add"):
                    files[log[1] + unquote(added["path"])] = added
        for name, added in files.items():
            if added.get("deletionVector"):
                raise ValueError("it has deletion vectors")
            if name not in members or len(added.get("partitionValues") or ()) > name.count("="):
                raise ValueError(f"its file {excerpt(name)} is missing, or not in its partition's folder")
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it has a Delta Lake table, but {one_line(error)}."
        raise Unreadable(f"{cause} {_EXPORT_IT.format('Delta Lake')}") from None
    if not files:
        raise Unreadable("it has a Delta Lake table with no rows.")
    return list(files)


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
        if any(any(inner.glob(log)) for log in ("_delta_log", ".hoodie", "metadata/*.metadata.json*")):
            raise Unreadable(f"it may have rows that were deleted from the table {inner}. Name that folder.")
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

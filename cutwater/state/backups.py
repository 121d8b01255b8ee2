"""A backup's folder: the edges as Parquet, the commits that they are from, and a hash of each file.

docs/reference/records.md describes it. Readers of a Parquet folder ignore names that start with `_`.
"""

import hashlib
import os
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet

from cutwater.errors import CutwaterError
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.versions import decode_versioned

VERSION = 1
MANIFEST, HASHES, VERTICES = "_backup.json", "_SHA256SUMS", "_vertices.parquet"


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    id: str
    name: str
    time: datetime
    commits: tuple[Commit, ...]


def edges_file(part: int) -> str:
    return f"part={part}/edges.parquet"


def seal(folder: Path, name: str, commit_set: CommitSet) -> None:
    """Add the manifest and the hashes to a folder that has the other files, and sync it all to disk."""
    now = datetime.now(UTC).replace(microsecond=0)
    manifest = Manifest(id=uuid.uuid4().hex, name=name, time=now, commits=tuple(commit_set.commits))
    (folder / MANIFEST).write_bytes(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
    (folder / HASHES).write_text("".join(_hash_lines(folder)))
    for path in *folder.rglob("*"), folder:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Backup:
    def __init__(self, folder: Path) -> None:
        """Check every byte of a backup. Raises CutwaterError if it is not exactly as it was written."""
        self.folder = folder
        try:
            if not any((folder / file).exists() for file in (MANIFEST, HASHES)):
                raise CutwaterError(
                    f"{folder} is no backup: it has no {MANIFEST}. `cutwater backup` writes one."
                )
            lines = (folder / HASHES).read_text(errors="replace").splitlines(keepends=True)
            found = _hash_lines(folder)
            if found != lines:
                raise self.damaged(_first_difference(lines, found))
            content = (folder / MANIFEST).read_bytes()
        except OSError as error:
            raise self.damaged(f"cannot read {error.filename}: {error.strerror}") from None
        place = str(folder / MANIFEST)
        self.manifest = decode_versioned(msgspec.json.decode, content, Manifest, VERSION, place, "a manifest")
        self.commit_set = CommitSet(self.manifest.commits)

    def edges(self) -> Iterator[tuple[pa.Table, int]]:
        """Yield the edges with their part, in tables of bounded size."""
        for part in range(self.commit_set.settings.k):
            yield from ((table, part) for table in self._row_groups(edges_file(part)))

    def vertices(self) -> Iterator[pa.Table]:
        has_vertices = any(commit.vertex_topic for commit in self.manifest.commits)
        return self._row_groups(VERTICES) if has_vertices else iter(())

    def damaged(self, cause: str) -> CutwaterError:
        return CutwaterError(
            f"The backup {self.folder} is incomplete or altered: {cause}. Use another copy of it."
        )

    def _row_groups(self, name: str) -> Iterator[pa.Table]:
        try:
            with pyarrow.parquet.ParquetFile(self.folder / name, page_checksum_verification=True) as file:
                for group in range(file.num_row_groups):
                    yield file.read_row_group(group, use_threads=False)
        except (OSError, pa.ArrowInvalid) as error:
            raise self.damaged(f"cannot read {name}: {error}") from None


def _hash_lines(folder: Path) -> list[str]:
    """What `sha256sum` prints for the folder's files."""
    return [f"{_hash(folder / file)}  {file}\n" for file in _files_in(folder)]


def _files_in(folder: Path) -> list[str]:
    """List a backup's files, but for HASHES and for hidden files, which file managers and Hadoop add."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    visible = (path for path in paths if not any(name.startswith(".") for name in path.parts))
    return sorted({path.as_posix() for path in visible} - {HASHES})


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _first_difference(listed: list[str], found: list[str]) -> str:
    wanted, present = ({line.strip().partition("  ")[2]: line for line in each} for each in (listed, found))
    for name in sorted(wanted.keys() | present):
        if name not in wanted:
            return f"{HASHES} does not list {name}"
        if name and wanted[name] != present.get(name):
            return f"{name} does not have the hash in {HASHES}" if name in present else f"{name} is missing"
    return f"{HASHES} was changed"

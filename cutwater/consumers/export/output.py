"""An output file or folder that appears whole or not at all, with the access of any that it replaces."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.escapes import escaping_on_terminal
from cutwater.state.permissions import copy_access


@contextmanager
def write_errors(name: str | Path) -> Iterator[None]:
    """Turn an OSError into a CutwaterError that names the output."""
    try:
        yield
    except BrokenPipeError:
        raise  # click ends quietly, as `| head` expects
    except OSError as error:
        raise CutwaterError(f"Cannot write {name}: {error.strerror or error}.") from None


@contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Give a private path to write for each of these of one folder. On success they replace them."""
    with tempfile.TemporaryDirectory(dir=paths[0].parent, prefix=".unfinished-") as private:
        yield [Path(private, path.name) for path in paths]
        for path in paths:
            Path(private, path.name).replace(path)


@contextmanager
def whole_file(name: str | Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `name` only on success. `-`, a pipe or a device is written directly."""
    with write_errors(name):
        if str(name) == "-" or (Path(name).exists() and not Path(name).is_file()):
            with nullcontext(sys.stdout.buffer) if str(name) == "-" else Path(name).open("wb") as stream:
                yield escaping_on_terminal(stream)
                stream.flush()
            return
        with replacing(path := Path(name).resolve()) as [unfinished], unfinished.open("wb") as file:
            copy_access(path, unfinished)
            yield file


@contextmanager
def whole_folder(name: str | Path) -> Iterator[Path]:
    """Give a new folder that is renamed to `name` on success. It never replaces one that has files."""
    if str(name) == "-":
        raise UsageError("This writes a folder, which cannot go to standard output. Name one in place of -.")
    with write_errors(name):
        if (path := Path(name).resolve()).exists() and (not path.is_dir() or any(path.iterdir())):
            raise UsageError(f"{name} is there already, and is not an empty folder. Name a new one.")
        with replacing(path) as [unfinished]:
            unfinished.mkdir()
            copy_access(path, unfinished)
            yield unfinished

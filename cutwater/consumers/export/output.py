"""An output file or folder that appears whole or not at all, with the access of any that it replaces."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.escapes import escaping_on_terminal
from cutwater.state.permissions import copy_access


@contextmanager
def whole_file(name: str | Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `name` only on success. `-`, a pipe or a device is written directly."""
    if str(name) == "-":
        yield escaping_on_terminal(sys.stdout.buffer)
        sys.stdout.buffer.flush()
        return
    try:
        if Path(name).exists() and not Path(name).is_file():
            with Path(name).open("wb") as file:
                yield escaping_on_terminal(file)
            return
        path = Path(name).resolve()
        unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
        try:
            unfinished.unlink(missing_ok=True)
            unfinished.touch(0o600 if path.exists() else 0o666, exist_ok=False)
            with unfinished.open("wb") as file:
                copy_access(path, unfinished)
                yield file
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise CutwaterError(f"Cannot write {name}: {error.strerror}.") from None


@contextmanager
def whole_folder(name: str | Path) -> Iterator[Path]:
    """Give a new folder that is renamed to `name` on success. It never replaces one that has files."""
    path = Path(name).resolve()
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise UsageError(f"{name} is there already, and is not an empty folder. Name a new one.")
        unfinished.mkdir(0o700 if path.exists() else 0o777)
        try:
            copy_access(path, unfinished)
            yield unfinished
            unfinished.replace(path)
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)
    except OSError as error:
        raise CutwaterError(f"Cannot write {name}: {error.strerror or error}.") from None

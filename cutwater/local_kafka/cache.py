"""The user's cache of downloads. An entry appears whole or not at all, whoever else is filling it."""

import fcntl
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import platformdirs

from cutwater.errors import CutwaterError


def cached(name: str, fill: Callable[[Path], None], is_sound: Callable[[Path], bool] = Path.is_dir) -> Path:
    """Return the cache's folder `name`. Unless it `is_sound`, `fill` first builds it in an empty folder."""
    root = platformdirs.user_cache_path("cutwater").absolute()
    entry, partial = root / name, root / f"{name}.partial"
    try:
        if is_sound(entry):
            return entry
        root.mkdir(parents=True, exist_ok=True)
        with (root / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not is_sound(entry):  # Whoever held the lock may have filled it.
                print(f"Fetching {name} into {root}, once", file=sys.stderr, flush=True)
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                fill(partial)
                shutil.rmtree(entry, ignore_errors=True)
                partial.rename(entry)
    except OSError as error:
        raise CutwaterError(
            f"cannot put {name} in the cache {root}: {error}. Set XDG_CACHE_HOME to use another folder."
        ) from error
    return entry

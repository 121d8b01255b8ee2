"""Keeps numba's disk cache of the kernels right when a callee changes, and when processes compile at once."""

import fcntl
import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

CHECKS_OVERFLOW = bool(os.environ.get("CUTWATER_TEST_OVERFLOW"))
"""The tests set this, so that a signed overflow in any kernel raises OverflowError."""

before_compiling: list[Callable[[], None]] = []
"""The functions to call when this process first finds a kernel missing from the cache."""

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (cutwater[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_STANDARD_LOCATORS = "UserProvidedCacheLocator", "InTreeCacheLocator", "UserWideCacheLocator"
_kernels: set[Callable[..., Any]] = set()


class KernelLocator:
    """numba's hook for the files in which a function is cached. It declines all but kernels.

    numba's own locators look only at a function's own file, so they would keep code inlined from another.
    The hash is in the files' names, since numba cannot even open a stale index whose classes have moved.
    """

    @staticmethod
    def from_function(function: Callable[..., Any], file: str) -> Any:
        for name in _STANDARD_LOCATORS if function in _kernels else ():
            if locator := getattr(caching, name).from_function(function, file):
                checks = f"{numba.config.BOUNDSCHECK or 0:d}{CHECKS_OVERFLOW:d}"
                version = f"{locator.get_disambiguator()}-{_fingerprint(file)[:16]}-{checks}"
                locator.get_disambiguator = functools.partial(str, version)
                return locator
        return None


def enable_cache(dispatcher: Any) -> None:
    """Cache a kernel on disk, under the hash of all the source that it may have inlined."""
    _kernels.add(dispatcher.py_func)
    # This is NUMBA_CACHE_LOCATOR_CLASSES. The variable itself would reach child processes that lack Cutwater.
    theirs, ours = numba.config.CACHE_LOCATOR_CLASSES, f"{__name__}.KernelLocator"
    numba.config.CACHE_LOCATOR_CLASSES = ",".join([ours, theirs] if theirs else [ours, *_STANDARD_LOCATORS])
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs
    dispatcher.compile = functools.partial(_compile_in_turn, dispatcher, dispatcher.compile)
    dispatcher._cache.load_overload = functools.partial(_load_cached, dispatcher._cache._load_overload)


def _compile_in_turn(dispatcher: Any, compile_or_load: Callable[[Any], Any], signature: Any) -> Any:
    """Compile under a file lock: processes that write one kernel's cache at once can mix up its entries."""
    (folder := Path(dispatcher.stats.cache_path)).mkdir(parents=True, exist_ok=True)
    with (
        global_compiler_lock,
        (folder / f"{dispatcher.__module__}.{dispatcher.__name__}.lock").open("a") as lock,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        return compile_or_load(signature)


def _load_cached(load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """Load a cached kernel. numba's own loader first imports its whole compiler, which doubles start-up.

    numba has no hook for this. Should it rename the private names used here, the import fails.
    """
    rtsys.initialize(context)
    if (loaded := load(signature, context)) is None:
        _announce_compiling()
    return loaded


@functools.cache
def _announce_compiling() -> None:
    log.info("Compiling kernels for this machine, which can take a minute. Later runs use the cache.")
    for call in before_compiling:
        call()


@functools.cache
def _fingerprint(source: str) -> str:
    """A digest of a source file and of every module of ours that it imports, however indirectly."""
    texts: dict[str, bytes] = {}
    waiting = [source]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imported = _read_module(path)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(texts.values()))).hexdigest()


@functools.cache
def _read_module(path: str) -> tuple[bytes, list[str]]:
    """A source file's text, and the files of ours that it imports."""
    text, files = source.read_bytes() if (source := Path(path)).is_file() else b"", []
    for module, names in _IMPORT.findall(text):
        base = f"{_ROOT}/{module.decode().replace('.', '/')}"
        if Path(base).is_dir():
            files += [f"{base}/{name.decode()}.py" for name in (b"__init__", *re.findall(rb"\w+", names))]
        else:
            files.append(f"{base}.py")
    return text, files

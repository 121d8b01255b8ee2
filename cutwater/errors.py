"""The failures that a user can act on. A command prints one as a single line, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class CutwaterError(Exception):
    """Says what happened, where, and what to do next. A command exits with status 1."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A subclass builds its message from other arguments, so a copy must not call its `__init__`."""
        return type(self).__new__, (type(self), *self.args), vars(self)


class UsageError(CutwaterError):
    """The call itself is wrong: a bad name, value or mix of options. A command exits with status 2."""


class BadArgument(UsageError, ValueError):
    """A Python call got a graph or a value that it cannot take."""


class Overtaken(CutwaterError):
    """Kafka no longer has every record that follows a reader's commit."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """Make a sentence to add to an error, if a known name is close to this one."""
    return "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, 1))


def missing_extra(feature: str, extra: str, error: ImportError) -> CutwaterError:
    return CutwaterError(
        f"{feature} needs the extra `{extra}` ({error}). "
        f'Install it from Cutwater\'s folder with: pip install ".[{extra}]"'
    )

"""Turns keyword arguments into settings, as the commands do with their flags."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

from cutwater.errors import BadArgument, UsageError, suggestion
from cutwater.graph_io.options import ReadOptions
from cutwater.partitioners.registry import OPTIONS, resolve
from cutwater.schemas.settings import MAX_THREADS, OptionValue, Request, Settings

READING = [field.name for field in dataclasses.fields(ReadOptions)]
"""The arguments that say how to read a file."""

_OPTIONS = {name.replace("-", "_"): option for name, option in OPTIONS.items()}
_FLAG = re.compile(r"(?<![\w'\"-])(?:-(k)|--([a-z][a-z-]+))\b")


@contextmanager
def checking_arguments() -> Iterator[None]:
    """Raise the block's complaints as BadArgument, with each flag spelled as its argument."""
    try:
        yield
    except UsageError as error:
        spelled = _FLAG.sub(lambda flag: (flag[1] or flag[2]).replace("-", "_"), str(error))
        raise BadArgument(spelled) from None
    except ValueError as error:
        raise BadArgument(str(error)) from None


def settings_for(
    k: int, algorithm: str, epsilon: float, undirected: bool, seed: int, options: Mapping[str, Any]
) -> Settings:
    for name in sorted(options.keys() - _OPTIONS.keys()):
        raise BadArgument(
            f"There is no argument or option {name!r}.{suggestion(name, [*_OPTIONS, *READING])}"
        )
    request = Request(
        k=as_number("k", k, int),
        algorithm=str(algorithm),
        epsilon=as_number("epsilon", epsilon, float),
        undirected=bool(undirected),
        seed=as_number("seed", seed, int),
        options={
            _OPTIONS[name].name: _value(name, each) for name, each in options.items() if each is not None
        },
    )
    return resolve(request)


def as_number(name: str, value: Any, kind: type) -> Any:
    """Convert an argument to `int` or `float`. NumPy's numbers pass, and a bool or a string does not."""
    if isinstance(value, bool) or not isinstance(value, Integral if kind is int else Real):
        raise BadArgument(f"{name} must be {'an integer' if kind is int else 'a number'}, not {value!r}.")
    return kind(value)


def thread_count(threads: int | None) -> int | None:
    if threads is not None and not 1 <= as_number("threads", threads, int) <= MAX_THREADS:
        raise BadArgument(f"threads must be from 1 to {MAX_THREADS:,}, or None for all cores, not {threads}.")
    return threads and int(threads)


def _value(name: str, value: Any) -> OptionValue:
    kind = int if isinstance(_OPTIONS[name].default, int) else float
    return str(value) if _OPTIONS[name].choices else as_number(name, value, kind)

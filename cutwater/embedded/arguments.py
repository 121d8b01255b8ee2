"""Turns keyword arguments into settings, as the commands do with their flags."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from cutwater.errors import BadArgument, UsageError
from cutwater.graph_io.options import ReadOptions
from cutwater.partitioners.registry import OPTIONS, resolve
from cutwater.schemas.settings import OptionValue, Request, Settings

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
        near = "".join(f" Did you mean {each}?" for each in get_close_matches(name, [*_OPTIONS, *READING], 1))
        raise BadArgument(f"There is no argument or option {name!r}.{near}")
    request = Request(
        k=whole_number("k", k),
        algorithm=str(algorithm),
        epsilon=_real_number("epsilon", epsilon),
        undirected=bool(undirected),
        seed=whole_number("seed", seed),
        options={
            _OPTIONS[name].name: _value(name, each) for name, each in options.items() if each is not None
        },
    )
    return resolve(request)


def whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise BadArgument(f"{name} must be an integer, not {value!r}.")
    return int(value)


def _real_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise BadArgument(f"{name} must be a number, not {value!r}.")
    return float(value)


def _value(name: str, value: Any) -> OptionValue:
    if _OPTIONS[name].choices:
        return str(value)
    return (whole_number if isinstance(_OPTIONS[name].default, int) else _real_number)(name, value)

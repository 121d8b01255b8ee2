"""The flags that choose how a graph is partitioned, shared by every command that runs the engine."""

import functools
from collections.abc import Callable
from typing import Any

import click

from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM, OPTIONS, Option
from cutwater.schemas.limits import MAX_COUNT
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, DEFAULT_EPSILON, DEFAULT_PARTS, MAX_SHARDS, Request

_FIELDS = ("k", "algorithm", "epsilon", "seed", "shards", "batch_size", "live")


def _flag_for(option: Option) -> Callable[..., Any]:
    users = ", ".join(row.name for row in ALGORITHMS.values() if row.option(option.name))
    kind, default = (float, "none") if option.default is None else (type(option.default), option.default)
    return click.option(
        f"--{option.name}",
        type=click.Choice(option.choices, case_sensitive=False) if option.choices else kind,
        help=f"{option.help} For {users}.  [default: {default}]",
    )


_ALGORITHM = click.option(
    "-a",
    "--algorithm",
    metavar="NAME",
    help=f"One of those that `cutwater algorithms` lists.  [default: {DEFAULT_ALGORITHM}]",
)
_FLAGS = [
    click.option("-k", "k", type=int, help=f"The number of parts.  [default: {DEFAULT_PARTS}]"),
    _ALGORITHM,
    click.option(
        "--epsilon",
        type=float,
        help=f"The share by which a part may exceed the mean.  [default: {DEFAULT_EPSILON}]",
    ),
    click.option("--undirected", is_flag=True, help="Treat a→b and b→a as one edge."),
    click.option("--seed", type=int, help="Seeds every hash and random choice.  [default: 0]"),
    *map(_flag_for, OPTIONS.values()),
]
_BATCH_FLAGS = [
    click.option(
        "--batch-size",
        type=click.IntRange(1, MAX_COUNT),
        metavar="N",
        default=DEFAULT_BATCH_SIZE,
        show_default=True,
        help="The most events in a commit.",
    ),
    click.option("--live", is_flag=True, help="Place waiting events batch by batch, and not as one backlog."),
]
shards_option = click.option(
    "--shards",
    type=click.IntRange(1, MAX_SHARDS),
    metavar="W",
    help="Split the edges into W shards, for up to W workers. Fixed when the graph is made.  [default: 1]",
)


def settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as one argument, `request`."""
    return graph_options(command, [*_FLAGS, *_BATCH_FLAGS])


def comparing_options(command: Callable[..., None]) -> Callable[..., None]:
    """As `settings_options`, for a command that has its own flag for several algorithms."""
    return graph_options(command, [*(flag for flag in _FLAGS if flag is not _ALGORITHM), _BATCH_FLAGS[0]])


def graph_options(command: Callable[..., None], added: list[Any] = _FLAGS) -> Callable[..., None]:
    """As `settings_options`, with only the flags that a graph stores."""

    @functools.wraps(command)
    def gather(*arguments: Any, **flags: Any) -> None:
        options = {name: flags.pop(name.replace("-", "_")) for name in OPTIONS}
        request = Request(
            **{field: flags.pop(field) for field in _FIELDS if field in flags},
            undirected=flags.pop("undirected") or None,
            options={name: value for name, value in options.items() if value is not None},
        )
        command(*arguments, request=request, **flags)

    return functools.reduce(lambda decorated, flag: flag(decorated), reversed(added), gather)

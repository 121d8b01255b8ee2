"""The flags that choose how a graph is partitioned, shared by every command that runs the engine."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import click

from cutwater.cores import limit_process
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM, OPTIONS, Option
from cutwater.schemas.limits import MAX_COUNT
from cutwater.schemas.settings import (
    DEFAULT_BATCH_SIZE,
    DEFAULT_EPSILON,
    DEFAULT_PARTS,
    MAX_SHARDS,
    MAX_THREADS,
    Request,
)

LIVE_HELP = "Place waiting events batch by batch, and not as one backlog."


def _flag_for(option: Option) -> Callable[..., Any]:
    users = ", ".join(row.name for row in ALGORITHMS.values() if row.option(option.name))
    kind, default = (float, "none") if option.default is None else (type(option.default), option.default)
    return click.option(
        f"--{option.name}",
        type=click.Choice(option.choices, case_sensitive=False) if option.choices else kind,
        help=f"{option.help} For {users}.  [default: {default}]",
    )


_FLAGS = {
    "k": click.option("-k", "k", type=int, help=f"The number of parts.  [default: {DEFAULT_PARTS}]"),
    "algorithm": click.option(
        "-a",
        "--algorithm",
        metavar="NAME",
        help=f"One of those that `cutwater algorithms` lists.  [default: {DEFAULT_ALGORITHM}]",
    ),
    "epsilon": click.option(
        "--epsilon",
        type=float,
        help=f"The share by which a part may exceed the mean.  [default: {DEFAULT_EPSILON}]",
    ),
    "undirected": click.option("--undirected", is_flag=True, help="Treat a→b and b→a as one edge."),
    "seed": click.option("--seed", type=int, help="Seeds every hash and random choice.  [default: 0]"),
    **{name: _flag_for(option) for name, option in OPTIONS.items()},
    "batch_size": click.option(
        "--batch-size",
        type=click.IntRange(1, MAX_COUNT),
        metavar="N",
        default=DEFAULT_BATCH_SIZE,
        show_default=True,
        help="The most events in a commit.",
    ),
    "live": click.option("--live", is_flag=True, help=LIVE_HELP),
    "threads": click.option(
        "--threads",
        type=click.IntRange(1, MAX_THREADS),
        metavar="N",
        help="The most cores that the engine uses. The parts do not depend on it.  [default: all]",
    ),
    "shards": click.option(
        "--shards",
        type=click.IntRange(1, MAX_SHARDS),
        metavar="W",
        help="Split the edges into W shards, for up to W workers. A graph keeps its first W.  [default: 1]",
    ),
}


def settings_options(*, without: Collection[str]) -> Callable[..., Callable[..., None]]:
    """Add the flags to a command, but for those named in `without`. It gets them as one `request`."""
    names = [name for name in _FLAGS if name not in without]

    def add(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gather(**flags: Any) -> None:
            given = {name: flags.pop(name.replace("-", "_")) for name in names}
            options = {name: value for name in OPTIONS if (value := given.pop(name)) is not None}
            limit_process(given.pop("threads"))
            given["undirected"] = given["undirected"] or None
            command(request=Request(**given, options=options), **flags)

        return functools.reduce(lambda decorated, name: _FLAGS[name](decorated), reversed(names), gather)

    return add

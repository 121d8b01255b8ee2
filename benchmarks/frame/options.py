"""The flags that benchmarks share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM

ROOT = Path(__file__).parents[2]

algorithm_option = click.option(
    "-a", "--algorithm", type=click.Choice(list(ALGORITHMS)), default=DEFAULT_ALGORITHM, show_default=True
)
checkout_argument = click.argument("checkout", type=click.Path(exists=True, file_okay=False, path_type=Path))
write_option = click.option("--write", is_flag=True, help="Put the tables and plots in docs/results/.")
runs_option = click.option("--runs", default=2, help="Of each timed command. The best counts.")


def peer_option(*names: str) -> Callable[..., Any]:
    """`--peer NAME=PATH`, which the command gets as `peers`, a dict of paths."""

    def gather(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, Path]:
        peers = {}
        for name, _, path in (text.partition("=") for text in given):
            if name not in names:
                raise click.BadParameter(f"{name!r} is none of {', '.join(names)}.")
            peers[name] = Path(path).expanduser().resolve()
            if not (peers[name].is_file() and os.access(peers[name], os.X_OK)):
                raise click.BadParameter(f"{path!r} is no program.")
        return peers

    text = f"A peer's program to run beside ours: {', '.join(names)}."
    return click.option("--peer", "peers", multiple=True, metavar="NAME=PATH", callback=gather, help=text)

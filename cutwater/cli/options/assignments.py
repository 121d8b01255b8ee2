"""The options that say where another tool's assignment has its parts, for `evaluate` and `restore`."""

from collections.abc import Callable

import click

from cutwater.cli.options.files import bipartite_option

_PART = click.option(
    "--part",
    "column",
    metavar="COLUMN",
    help="Read the file as any table, with the parts in this column, by name or number from 1. "
    "With `--part none`, each edge goes with its first id's part in --vertex-parts.",
)
_VERTEX_PARTS = click.option(
    "--vertex-parts", metavar="FILE", help="Each vertex's part: lines of id, tab and part, or METIS's."
)


def assignment_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as `column`, `vertex_parts` and `bipartite`."""
    return _PART(_VERTEX_PARTS(bipartite_option(command)))

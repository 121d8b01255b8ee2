"""`cutwater backup` and `cutwater restore`: a graph as a folder of Parquet, and a new graph from one."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.options.assignments import assignment_options
from cutwater.cli.options.cluster import named_graph
from cutwater.cli.options.files import describe
from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.progress import progress
from cutwater.errors import UsageError
from cutwater.schemas.settings import Request
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster

_FOR_A_BACKUP = "topics", "path", "bootstrap", "pairs", "settings_file", "config"
"""The parameters of `restore` that a backup takes too."""


@click.command()
@named_graph
@click.argument("folder", metavar="DIR")
def backup(topics: Topics, folder: str, cluster: "Cluster") -> None:
    """Save the graph NAME in the new folder DIR, as Parquet.

    It has the edges, props, parts and settings of the newest complete commit. The agent may be running. The
    folder appears only once it is whole.
    """

    from cutwater.consumers.export.backup import write_backup
    from cutwater.consumers.resets import guarded_reader

    with guarded_reader(cluster, topics) as reader:
        saved = write_backup(reader, folder, progress)
    click.echo(f"Saved the {saved.edges:,} edges of commit {saved.number}.")


@click.command()
@named_graph
@click.argument("path", metavar="DIR", type=click.Path(exists=True, allow_dash=True))
@assignment_options
@settings_options(without=["batch_size", "live"])
def restore(topics: Topics, path: str, cluster: "Cluster", request: Request, **reading: Any) -> None:
    """Make the new graph NAME from the backup in DIR, with every edge on its old part.

    DIR may also be a file with another tool's assignment: lines of src, dst and part, with tabs between them.
    With --vertex-parts it is any graph file. The other flags are for such files. k is then the highest part
    plus one, and --epsilon is raised to fit.

    `cutwater run NAME` goes on from there.
    """
    is_backup = path != "-" and Path(path).is_dir()
    for option in click.get_current_context().command.params if is_backup else ():
        if option.name and option.name not in _FOR_A_BACKUP and is_flag_given(option.name):
            raise UsageError(f"A backup has its own settings, so leave out {option.opts[0]}.")
    if not is_backup and reading["vertex_parts"]:
        if reading["column"] not in (None, "none"):
            raise UsageError("The parts come either from a column that --part names, or from --vertex-parts.")
        reading["column"] = "none"

    from cutwater.embedded.assignment import AssignmentFiles
    from cutwater.embedded.restore import restore_assignment, restore_backup
    from cutwater.kafka.reader import Reader

    with cluster.connected(), Reader.open(cluster, topics) as reader:
        if is_backup:
            restored = restore_backup(reader, Path(path), progress)
        else:
            files = AssignmentFiles(path, request.k, once=False, **reading)
            describe(files.events, undirected=True)  # the graph takes the file's direction
            restored = restore_assignment(reader, files, request, progress)
    offsets = ", ".join(f"{offset:,}" for offset in restored.input_offsets)
    click.echo(
        f"Restored {restored.edges:,} edges on {restored.settings.k:,} parts, with RF {restored.rf:.3f}. "
        f"`cutwater run {topics.name}` goes on from offset {offsets} of {topics.events}."
    )

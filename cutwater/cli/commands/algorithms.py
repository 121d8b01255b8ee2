"""`cutwater algorithms`: prints the registry of algorithms."""

import click

from cutwater.cli.options.settings import LIVE_HELP
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM, Algorithm


@click.command()
def algorithms() -> None:
    """List the algorithms, each with its paper, promises and options."""
    page = click.get_current_context().make_formatter()
    for row in ALGORITHMS.values():
        with page.section(row.name + " (the default)" * (row.name == DEFAULT_ALGORITHM)):
            page.write_dl(_facts(row))
    click.echo(page.getvalue(), nl=False)


def _facts(row: Algorithm) -> list[tuple[str, str]]:
    facts = [("from", row.paper), ("promise", row.promise)]
    if row.needs:
        facts.append(("k", f"Must be {row.needs}."))
    if row.backlog:
        facts.append(("--live", LIVE_HELP))
    if row.out_of_core:
        facts.append(("--assume-simple", "Run `partition` out of core."))
    if row.polishes:
        facts.append(("--polish", "Have `partition` keep refining until it gains no more."))
    if row.places_vertices:
        facts.append(("--vertex-output", "Have `partition` write each vertex's part."))
    for option in row.options:
        choices = f" One of {', '.join(option.choices)}." if option.choices else ""
        facts.append((f"--{option.name}", f"{option.help}{choices} Default: {option.default or 'none'}."))
    return facts

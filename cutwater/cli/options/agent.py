"""The options that say where an agent keeps its state, and where it serves its page."""

import functools
import re
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click
import platformdirs

from cutwater.web.listener import LOOPBACK, USUAL_PORT, listen

state_dir_option = click.option(
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default=lambda: platformdirs.user_state_path("cutwater"),
    help="Where state is kept, in a folder for each graph.  [default: the user's state folder]",
)


def _token(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    """Check a token, without quoting it in the error. One that came from a file often ends in a newline."""
    if not re.fullmatch("[!-~]*", token := (text or "").strip()):
        raise click.BadParameter("it must be ASCII letters, digits and punctuation, with no spaces.")
    return token or None


def web_port_option(usual: int = USUAL_PORT) -> Callable[..., Any]:
    return click.option(
        "--web-port",
        type=click.IntRange(0, 65535),
        metavar="PORT",
        help=f"The web server's port; 0 is any free one.  [default: {usual}, or any if that is taken]",
    )


def web_options(serves: str, usual_port: int = USUAL_PORT) -> Callable[..., Callable[..., None]]:
    """Add the web server's flags to a command. It gets `web_token`, and `listening` to open any socket."""

    def add(command: Callable[..., None]) -> Callable[..., None]:
        @click.option("--web/--no-web", default=True, help=f"Serve {serves}.  [default: yes]")
        @click.option(
            "--web-host",
            metavar="ADDRESS",
            default=LOOPBACK,
            show_default=True,
            help="The web server's address. Beyond loopback, only health and metrics do without --web-token.",
        )
        @web_port_option(usual_port)
        @click.option(
            "--web-token",
            metavar="SECRET",
            callback=_token,
            help="What clients must send for all but health and metrics. Other users can see a flag, so "
            "prefer CUTWATER_WEB_TOKEN or --config.",
        )
        @functools.wraps(command)
        def with_web(web: bool, web_host: str, web_port: int | None, **others: Any) -> None:
            listening = functools.partial(listen, web_host, web_port, usual_port) if web else nullcontext
            command(listening=listening, **others)

        return with_web

    return add

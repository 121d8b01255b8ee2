"""The log of a command that keeps running: a line for each thing worth knowing, as text or as JSON."""

import functools
import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any

import click

from cutwater.schemas.escapes import printable

_LEVELS = "debug", "info", "warning", "error"
_OURS, _COMPILER = logging.getLogger("cutwater"), logging.getLogger("cutwater.jit_cache")


def log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --log-level and --log-format, and start the log before the command runs."""

    @click.option(
        "--log-level",
        type=click.Choice(_LEVELS, case_sensitive=False),
        default="info",
        show_default=True,
        help="debug adds what Faust and librdkafka say.",
    )
    @click.option(
        "--log-format",
        type=click.Choice(("text", "json"), case_sensitive=False),
        default="text",
        show_default=True,
        help="json writes one object to a line.",
    )
    @functools.wraps(command)
    def with_log(log_level: str, log_format: str, **others: Any) -> None:
        start_log(log_level, log_format)
        _COMPILER.setLevel(logging.NOTSET)
        command(**others)

    return with_log


def show_notices() -> None:
    """Until a log is started, show warnings as plain lines, and also that kernels are being compiled."""
    _OURS.addHandler(_handler(_Plain()))
    _COMPILER.setLevel(logging.INFO)


def start_log(level: str, form: str = "text") -> None:
    _OURS.handlers.clear()
    handler = _handler(_Json() if form == "json" else _Text())
    is_debug = level == "debug"
    logging.basicConfig(handlers=[handler], level=logging.INFO if is_debug else logging.ERROR, force=True)
    logging.captureWarnings(True)
    _OURS.setLevel(level.upper())
    # The first repeats itself for each client and retry, and the second for each request that is not HTTP.
    for name in "librdkafka", "aiohttp.server":
        logging.getLogger(name).propagate = is_debug
    for name in "httpx", "httpx2":  # they log whole URLs, and that of a token's issuer may hold a secret
        logging.getLogger(name).setLevel(logging.WARNING)


def say(line: str) -> None:
    """Write a line that may quote users' text to standard error."""
    click.echo(printable(line), err=True)


def report_failure(message: str) -> None:
    """Print a command's fatal error, as JSON if the log is, so that the log's parser can read it."""
    if any(isinstance(handler.formatter, _Json) for handler in logging.root.handlers):
        _OURS.error("%s", message)
    else:
        say(f"cutwater: {message}")


def _handler(formatter: logging.Formatter) -> logging.Handler:
    """Write to standard error as it is at each line, since a progress bar replaces it while it shows."""
    handler = logging.StreamHandler(SimpleNamespace(write=functools.partial(click.echo, nl=False, err=True)))
    handler.setFormatter(formatter)
    return handler


class _Plain(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(record.message)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        source = "" if record.name.startswith(_OURS.name) else f"{record.name}: "
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {level}{source}{printable(record.message)}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)

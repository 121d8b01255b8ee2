"""The Faust app, with its own Kafka layer off: that works a record at a time, and we work in batches.

confluent-kafka reads and writes in its place. docs/architecture.md has the reasons.
"""

import asyncio
import logging
from pathlib import Path

import faust
import mode
from faust.app.base import BootStrategy


class _WithoutKafka(BootStrategy):
    enable_kafka = False


class _App(faust.App):
    BootStrategy = _WithoutKafka
    logger = logging.getLogger("faust.app")


class Service(faust.Service):
    """A Faust service whose start and stop go to Faust's log, which only --log-level debug shows."""

    logger = logging.getLogger("faust.service")


def create_app(folder: Path, *, web_enabled: bool) -> faust.App:
    app = _App(
        "cutwater",
        loop=asyncio.get_running_loop(),
        datadir=folder / "faust",
        web_enabled=web_enabled,
        agent_supervisor=mode.CrashingSupervisor,  # the default would restart it, and go on past a lost batch
    )
    app.flow_control.resume()  # a rebalance of Faust's own consumer would do this
    return app

"""Importing this loads all that an agent needs. The server that agents are forked from does so, once."""

import cutwater.cli.main
import cutwater.streams.worker  # noqa: F401
import tests.faults.agents  # noqa: F401
from cutwater.partitioners.registry import resolve
from cutwater.schemas.settings import Request
from cutwater.streams.warm_up import warm_up, warm_up_task
from tests.faults.trial import ALGORITHMS

for algorithm in ALGORITHMS:
    warm_up(resolve(Request(algorithm=algorithm, shards=2)))
warm_up_task(resolve(Request()))

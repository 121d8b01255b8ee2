"""Importing this loads all that an agent needs. The server that agents are forked from does so, once."""

import cutwater.cli.main
import cutwater.streams.worker  # noqa: F401
import tests.faults.agents  # noqa: F401
from cutwater.partitioners.table import resolve
from cutwater.schemas.settings import Request
from cutwater.streams.rehearsal import rehearse, rehearse_task
from tests.faults.trial import ALGORITHMS

for algorithm in ALGORITHMS:
    rehearse(resolve(Request(algorithm=algorithm, shards=2)))
rehearse_task(resolve(Request()))

"""Our engine in this process, for a benchmark that measures quality and needs no process of its own."""

import json
from pathlib import Path
from typing import Any

from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.embedded.run import feed
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.settings import Request


def partitioned(edges: Array, algorithm: str, k: int, **asked: Any) -> Engine:
    """The engine as `partition --undirected` leaves it. `asked` holds other fields of a Request."""
    request = Request(k=k, algorithm=algorithm, undirected=True, **asked)
    engine = Engine(resolve(request))
    feed(engine, [batch_of_pairs(edges[:, 0], edges[:, 1])], request.batch_size, request.live)
    return engine


def warm_partition(file: Path, algorithm: str, k: int) -> dict[str, Any]:
    """The summary of `partition`, which writes beside the file. A later call has no kernel to load."""
    words = "partition", file, "-a", algorithm, "-k", k, "-o", file.with_name("ours"), "--json"
    return json.loads(CliRunner().invoke(cutwater, list(map(str, words)), catch_exceptions=False).stdout)

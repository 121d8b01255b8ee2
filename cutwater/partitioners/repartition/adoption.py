"""Takes a proposal into a plan, though edges have come, gone and moved since the proposal was begun."""

from collections.abc import Generator

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.multilevel.edges import Proposal
from cutwater.partitioners.repartition.plan import ASSIGN_WORK, Plan
from cutwater.schemas.changes import NOWHERE


def adopt(plan: Plan, proposal: Proposal, work: int) -> Generator[int, None, Array]:
    """Yields the work done. Returns the newer edges whose ends it has moved, which need a new part.

    Away from the proposal's moves, what the searches have done meanwhile stays.
    """
    known, size = proposal.rows, work // ASSIGN_WORK + 1
    newer = [np.empty(0, np.int64)]
    for start in range(0, len(known), size):
        then = known[start : start + size]
        now = plan.rows[start : start + len(then)]
        is_same = (now["src"] == then["src"]) & (now["dst"] == then["dst"]) & (now["part"] != NOWHERE)
        is_taken = (then["part"] != then["published"]) | _is_leaving(proposal, now)
        moving = np.flatnonzero(is_same & is_taken & (now["part"] != then["part"]))
        plan.assign((start + moving).astype(np.int32), then["part"][moving])
        newer.append(start + np.flatnonzero(~is_same))
        yield ASSIGN_WORK * len(moving) + len(now) // 8
    edges = np.concatenate([*newer, np.arange(len(known), plan.graph.edges.slots.top)]).astype(np.int32)
    rows = plan.rows[edges]
    return edges[(rows["part"] != NOWHERE) & _is_leaving(proposal, rows)]


def _is_leaving(proposal: Proposal, rows: Array) -> Array:
    return proposal.leaving.take(rows["src"], mode="clip") | proposal.leaving.take(rows["dst"], mode="clip")

"""Copies a proposal into a plan, though edges have come, gone and moved since the proposal was begun."""

from functools import partial

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.multilevel.edges import Proposal
from cutwater.partitioners.repartition.plan import ASSIGN_WORK, Plan
from cutwater.partitioners.repartition.stages import Stages
from cutwater.schemas.changes import NOWHERE


class Adoption:
    """Applies a proposal's moves to a plan. Elsewhere it keeps what the searches have done meanwhile."""

    def __init__(self, plan: Plan, proposal: Proposal, work: int) -> None:
        self._plan, self._proposal, self._size = plan, proposal, work // ASSIGN_WORK + 1
        self._newer = [np.empty(0, np.int64)]

    def steps(self) -> Stages:
        starts = range(0, len(self._proposal.rows), self._size)
        return Stages(*(partial(self._take_rows, start) for start in starts))

    def displaced_edges(self) -> Array:
        """The newer edges whose ends the proposal moves, which need a new part. Call it after the steps."""
        plan, proposal = self._plan, self._proposal
        later = np.arange(len(proposal.rows), plan.graph.edges.slots.top)
        edges = np.concatenate([*self._newer, later]).astype(np.int32)
        rows = plan.rows[edges]
        return edges[(rows["part"] != NOWHERE) & _is_leaving(proposal, rows)]

    def _take_rows(self, start: int) -> list[int]:
        then = self._proposal.rows[start : start + self._size]
        now = self._plan.rows[start : start + len(then)]
        is_same = (now["src"] == then["src"]) & (now["dst"] == then["dst"]) & (now["part"] != NOWHERE)
        is_taken = (then["part"] != then["published"]) | _is_leaving(self._proposal, now)
        moving = np.flatnonzero(is_same & is_taken & (now["part"] != then["part"]))
        self._plan.assign((start + moving).astype(np.int32), then["part"][moving])
        self._newer.append(start + np.flatnonzero(~is_same))
        return [ASSIGN_WORK * len(moving) + len(now) // 8]


def _is_leaving(proposal: Proposal, rows: Array) -> Array:
    return proposal.leaving.take(rows["src"], mode="clip") | proposal.leaving.take(rows["dst"], mode="clip")

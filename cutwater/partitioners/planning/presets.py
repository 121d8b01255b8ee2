"""How much work the planning algorithms do, by `--effort` and by the size of the graph.

Nothing here depends on the size of a commit, or on the cores. A small graph gets more work for each edge,
since that takes little time. The values were chosen on the benchmark graphs together, small and large.
"""

import math
from typing import NamedTuple

from cutwater.partitioners.multilevel.coarsening import Propagation
from cutwater.partitioners.multilevel.cycles import CycleEffort
from cutwater.partitioners.multilevel.refinement import Ending
from cutwater.partitioners.multilevel.starts import Starts
from cutwater.partitioners.planning.plans import Method
from cutwater.partitioners.planning.refining import Sweep, annealing
from cutwater.partitioners.planning.regions import Expansion
from cutwater.partitioners.refinement.search import SearchEffort

_LARGE = 4_000_000
"""Once its edges and twice its vertices add up to this, a graph gets the presets for large ones."""
_FULL_EFFORT_EDGES, _MOST_SAVING = 100_000, 20.0


class PlanEffort(NamedTuple):
    """How a plan is made, and for a live one, when it is due."""

    method: Method
    sweeps: tuple[Sweep, ...] = ()  # those that refine a plan of the edges
    search: SearchEffort = SearchEffort(rate=0.005, move_price=0.001)
    changed_share: float = 0.0  # it is made again once this share of the edges has changed,
    drifted_share: float = 0.0  # or this share, if `Standing.level` has risen by more than `drift`
    drift: float = math.inf
    least_savings: float = 0.0  # the moves for each edge that the budget must have saved
    good_gain: float = 0.005  # the wait doubles after one that saves less than this share of the objective


class LiveEffort(NamedTuple):
    plans: tuple[PlanEffort, ...]
    work_per_event: int  # the links read by a plan that each event pays for
    price: float  # what a move must gain with full savings, as a share of the objective for each edge
    least_objective: float  # the objective for each edge that the price assumes, at the least
    sweeps: float  # the search's sweeps over all vertices, while as many events come as the graph has edges
    search: SearchEffort = SearchEffort(rate=0.001, move_price=0.02, reserve=0.02)
    search_work: float = 160  # the most edges that the search reads for each event

    def at(self, edges: int) -> "LiveEffort":
        """The search's effort for a graph of this size: it falls with the root of the edges."""
        factor = min(max(edges / _FULL_EFFORT_EDGES, 1.0) ** 0.5, _MOST_SAVING)
        search = self.search._replace(rate=self.search.rate * factor)
        return self._replace(
            sweeps=self.sweeps / factor, search=search, search_work=self.search_work / factor**1.5
        )


class Preset(NamedTuple):
    backlog: PlanEffort
    live: LiveEffort
    rebalance: PlanEffort
    resize: PlanEffort
    polish: tuple[PlanEffort, ...]
    joint: PlanEffort = PlanEffort(Method(), (Sweep(),))  # a shard's draft of a plan that all have made


_HASTY = CycleEffort(
    Propagation(256, most_links=32, haste=1.0), Propagation(16, haste=0.25), Ending(2, 0.01, 3), 1
)
_BRISK = CycleEffort(
    Propagation(128, most_links=48, haste=0.5), Propagation(16, haste=0.25), Ending(3, 0.002, 4)
)
_QUICK = CycleEffort(Propagation(16, most_links=64, haste=0.25), Propagation(8), Ending(3))
_CAREFUL = CycleEffort(Propagation(8), Propagation(8), Ending(4))
_SMALL_STEPS = CycleEffort(Propagation(4), Propagation(4), Ending(6, 0.001, 12))
_THOROUGH = CycleEffort(Propagation(4), Propagation(4), Ending(8))

_HASTY_V_CYCLE = Starts(_HASTY, _QUICK, fresh=0, grown=0, share=0.05, size=200_000)
_BRISK_STARTS = Starts(_BRISK, _SMALL_STEPS, fresh=4, grown=0, share=0.03, size=200_000)
_QUICK_STARTS = Starts(_QUICK, _CAREFUL, fresh=2, grown=0, share=0.1, size=20_000)
_CAREFUL_STARTS = Starts(_CAREFUL, _CAREFUL, fresh=4, grown=2, share=0.15, size=200_000, repeats=1)
_THOROUGH_STARTS = Starts(_THOROUGH, _THOROUGH, fresh=6, grown=2, share=0.25, size=200_000, repeats=2)

_WIDE, _TIGHT = Expansion(exponent=0.5, most_inside=4), Expansion(exponent=0.65, most_inside=256)
_REGIONS = Method(expansions=(_WIDE, _TIGHT))
_TASK_SEARCH = SearchEffort(rate=0.001, move_price=0.001)

_EDGES = Preset(
    backlog=PlanEffort(Method(_CAREFUL_STARTS._replace(repeats=0), (_WIDE, _TIGHT)), (Sweep(),) * 3),
    live=LiveEffort(
        (PlanEffort(Method(_QUICK_STARTS), (Sweep(),) * 2, changed_share=0.35, least_savings=0.1),),
        work_per_event=5_000,
        price=0.03,
        least_objective=0.0,
        sweeps=256,
    ),
    rebalance=PlanEffort(Method(_QUICK_STARTS), (Sweep(),) * 4 + annealing(1.0, 40), _TASK_SEARCH),
    resize=PlanEffort(Method(), annealing(0.6, 14), _TASK_SEARCH),
    polish=tuple(PlanEffort(Method(_THOROUGH_STARTS, (), each), (Sweep(),) * 3) for each in (False, True)),
)
_LARGE_EDGES = _EDGES._replace(
    backlog=PlanEffort(_REGIONS, (Sweep(),), SearchEffort(rate=0.01)),
    live=_EDGES.live._replace(
        plans=(
            PlanEffort(
                _REGIONS, (Sweep(),), changed_share=0.15, least_savings=0.55, drift=0.05, good_gain=0.03
            ),
            PlanEffort(
                Method(_HASTY_V_CYCLE),
                (Sweep(),),
                changed_share=0.5,
                least_savings=0.1,
                good_gain=0.03,
            ),
        ),
        work_per_event=600,
    ),
)
_LOW_EDGES = _LARGE_EDGES._replace(
    backlog=PlanEffort(Method(expansions=(_WIDE,))), live=_LARGE_EDGES.live._replace(plans=())
)

_VERTEX_TASK = PlanEffort(Method(_THOROUGH_STARTS._replace(repeats=1)))
_VERTICES = Preset(
    backlog=PlanEffort(Method(_CAREFUL_STARTS)),
    live=LiveEffort(
        (PlanEffort(Method(_QUICK_STARTS), changed_share=0.25, drift=0.01),),
        work_per_event=5_000,
        price=0.05,
        least_objective=0.25,
        sweeps=4,
    ),
    rebalance=_VERTEX_TASK,
    resize=_VERTEX_TASK,
    polish=(PlanEffort(Method(_THOROUGH_STARTS)), PlanEffort(Method(_THOROUGH_STARTS._replace(fresh=0)))),
)
_LARGE_VERTICES = _VERTICES._replace(
    backlog=PlanEffort(Method(_BRISK_STARTS)),
    live=_VERTICES.live._replace(
        plans=(
            PlanEffort(
                Method(_BRISK_STARTS._replace(fresh=1, grown=1)),
                changed_share=0.25,
                drifted_share=0.2,
                drift=0.02,
            ),
        ),
        work_per_event=1_000,
    ),
)


def edge_preset(effort: str, edges: int, vertices: int) -> Preset:
    """The default algorithm's preset. `high` is `normal`, and then a polish."""
    return _LOW_EDGES if effort == "low" else _LARGE_EDGES if edges + 2 * vertices >= _LARGE else _EDGES


def vertex_preset(edges: int, vertices: int) -> Preset:
    return _LARGE_VERTICES if edges + 2 * vertices >= _LARGE else _VERTICES

"""The registry of algorithms and their options. A new algorithm is one module and one entry here.

Importing this loads no kernel, so that `--help` is quick.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, cast

from cutwater.errors import UsageError
from cutwater.partitioners.one_pass.layouts import is_grid, is_plane
from cutwater.schemas.limits import MAX_COUNT, MAX_REAL
from cutwater.schemas.settings import DEFAULT_PARTS, MAX_PARTS, OptionValue, Request, Settings

if TYPE_CHECKING:
    from cutwater.partitioners.base import Partitioner


@dataclass(frozen=True)
class Option:
    """A flag of one or more algorithms. Its type is its default's, or a real number if it has no default."""

    name: str
    default: OptionValue | None
    help: str
    minimum: int = 0
    maximum: float = MAX_COUNT
    choices: tuple[str, ...] = ()

    def check(self, value: OptionValue) -> None:
        if self.choices:
            if value not in self.choices:
                raise UsageError(f"--{self.name} must be one of {', '.join(self.choices)}, not {value!r}.")
        elif isinstance(value, str) or not self.minimum <= value <= self.maximum:
            raise UsageError(
                f"--{self.name} must be a number from {self.minimum} up to {self.maximum:,}, not {value!r}."
            )

    def bounded(self, stored: OptionValue) -> OptionValue:
        """Clamp a stored value to the maximum, which the settings in older commits may exceed."""
        return stored if isinstance(stored, str) else min(stored, self.maximum)


@dataclass(frozen=True, kw_only=True)
class Algorithm:
    name: str
    code: str  # `module.Class` in this package
    paper: str
    promise: str
    options: tuple[Option, ...] = ()
    backlog: bool = False  # it partitions the events that wait at its first start as a whole
    out_of_core: bool = False
    migrates: bool = False  # it moves edges, and so keeps to its caps at every commit
    polishes: bool = False
    places_vertices: bool = False  # it gives each vertex a part, and an edge goes with its key's first id
    keeps_triangles: bool = False
    unsharded: str = ""  # why it cannot run on several shards, if it cannot
    derives_parts: bool = False
    """Whether an edge's part follows from its ends, so that it cannot take over parts chosen otherwise."""
    serves: Callable[[int], bool] = lambda k: True
    needs: str = ""  # the values of k that it `serves`, in words

    @property
    def caps_edges(self) -> bool:
        """Whether no part has more edges than the cap, at any commit."""
        return self.migrates and not self.places_vertices

    def option(self, name: str) -> Option | None:
        return next((each for each in self.options if each.name == name), None)

    def implementation(self) -> type["Partitioner"]:
        module, name = self.code.rsplit(".", 1)
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


BALANCE_WEIGHT = Option(
    "balance-weight", 1.1, "HDRF's λ: how much balance counts against replicas.", maximum=MAX_REAL
)
CLUSTERING_PASSES = Option(
    "clustering-passes", 1, "Passes of clustering over the backlog.", minimum=1, maximum=100_000
)
MIGRATION_BUDGET = Option(
    "migration-budget", 1.0, "The most moves per event, averaged over time.", maximum=MAX_REAL
)
VERTEX_EPSILON = Option(
    "vertex-epsilon", None, "The share by which a part's replicas may exceed the mean.", maximum=MAX_REAL
)
EFFORT = Option(
    "effort",
    None,
    "How much time to spend for a lower RF. `high` is --polish.",
    choices=("low", "normal", "high"),
)
VARIANT = Option(
    "variant", "BTH", "The maps: Bloom filters, triangles, high degrees.", choices=("B", "BH", "BT", "BTH")
)
BUFFER_SIZE = Option("buffer-size", 32_768, "The vertices in each batch of a backlog.", minimum=1)
MODE = Option(
    "mode",
    "minimal",
    "Which of a vertex's parts attract its new edges: the latest, a sample, or all.",
    choices=("minimal", "r-subset", "maximal"),
)
SUBSET_SIZE = Option("subset-size", 5, "How many parts --mode r-subset samples.", minimum=1)
BALANCE = Option("balance", "vertices", "What the cap counts on each part.", choices=("vertices", "edges"))
BALANCE_OF_BOTH = replace(BALANCE, default="both", choices=(*BALANCE.choices, "both"))
QUEUE_SIZE = Option("queue-size", 1_000_000, "The most vertices in CUTTANA's buffer.")
MAX_BUFFERED_DEGREE = Option("max-buffered-degree", 1000, "The degree that skips the buffer.", minimum=1)
SUB_PARTITIONS = Option("sub-partitions", 4096, "The groups of each part that refinement moves.", minimum=1)

_UNDER_INSERTS = "Keeps to the cap under inserts; deletes can leave a part over it."
_ALWAYS = "Moves edges, and keeps to the cap at every commit, under deletes too."
_BY_CHANCE = "Balanced by chance alone."
_ALL_EDGES = "its passes over the backlog must see every edge, and a shard sees only its own"
_ALL_NEIGHBOURS = (
    "it gives each vertex one part, by all of its neighbours, and a shard sees only some of them"
)
_GRAPHBUILDER = "Jain, Liao and Willke, GraphBuilder, GRADES 2013"

_hashing = partial(Algorithm, out_of_core=True, derives_parts=True)
_two_phase = partial(
    Algorithm,
    code="two_phase.TwoPhase",
    paper="Mayer, Orujzade and Jacobsen, 2PS-L, ICDE 2022",
    backlog=True,
    out_of_core=True,
    unsharded=_ALL_EDGES,
)
_vertex_placing = partial(
    Algorithm,
    promise="Places vertices. The cap is on vertices or on their degrees, and not on a part's edges.",
    options=(BALANCE,),
    backlog=True,
    out_of_core=True,
    places_vertices=True,
    derives_parts=True,
    unsharded=_ALL_NEIGHBOURS,
)

ALGORITHMS = {
    row.name: row
    for row in (
        Algorithm(
            name="cg-dgp-plus",
            code="cg_dgp.plus.CgDgpPlus",
            paper="Ours: CG-DGP with set-cover refinement",
            promise=f"{_ALWAYS} Other moves keep to a budget.",
            options=(MIGRATION_BUDGET, VERTEX_EPSILON, EFFORT),
            backlog=True,
            out_of_core=True,
            migrates=True,
            polishes=True,
        ),
        Algorithm(
            name="edge-cut",
            code="edge_cut.EdgeCut",
            paper="Ours: multilevel, with the refinement of Gilbert et al., Jet, SIAM J. Sci. Comput. 2024",
            promise="Places and moves vertices, and keeps to its caps on them and on their degrees at every "
            "commit. Other moves keep to a budget.",
            options=(BALANCE_OF_BOTH, MIGRATION_BUDGET),
            backlog=True,
            migrates=True,
            polishes=True,
            places_vertices=True,
            unsharded=_ALL_NEIGHBOURS,
        ),
        _hashing(
            name="hash",
            code="one_pass.hashing.Hash",
            paper="Gonzalez et al., PowerGraph, OSDI 2012",
            promise=f"An edge's part follows from its two ids. {_BY_CHANCE}",
        ),
        _hashing(
            name="dbh",
            code="one_pass.hashing.Dbh",
            paper="Xie et al., Degree-Based Hashing, NIPS 2014",
            promise=f"Hashes the end of lower degree. {_BY_CHANCE}",
        ),
        _hashing(
            name="grid",
            code="one_pass.hashing.Grid",
            paper=_GRAPHBUILDER,
            promise="A vertex is on one row and one column of a grid of parts. No cap.",
            serves=is_grid,
            needs="rows × columns, with neither more than twice the other",
        ),
        _hashing(
            name="pds",
            code="one_pass.hashing.Pds",
            paper=_GRAPHBUILDER,
            promise=f"A vertex is on at most q + 1 of the q² + q + 1 parts. {_BY_CHANCE}",
            serves=is_plane,
            needs="q² + q + 1 for a prime power q",
        ),
        Algorithm(
            name="greedy",
            code="one_pass.greedy.Greedy",
            paper="Gonzalez et al., PowerGraph, OSDI 2012",
            promise=_UNDER_INSERTS,
            out_of_core=True,
        ),
        Algorithm(
            name="hdrf",
            code="one_pass.hdrf.Hdrf",
            paper="Petroni et al., HDRF, CIKM 2015",
            promise=_UNDER_INSERTS,
            options=(BALANCE_WEIGHT,),
            out_of_core=True,
        ),
        _two_phase(
            name="2ps-l",
            promise=f"Its time does not grow with k. {_UNDER_INSERTS}",
            options=(CLUSTERING_PASSES,),
        ),
        _two_phase(name="2ps-hdrf", promise=_UNDER_INSERTS, options=(CLUSTERING_PASSES, BALANCE_WEIGHT)),
        Algorithm(
            name="triparts",
            code="triparts.TriParts",
            paper="Bhoot et al., TriParts, PVLDB 2025",
            promise=f"Keeps triangles within a part. {_UNDER_INSERTS}",
            options=(VARIANT,),
            backlog=True,
            keeps_triangles=True,
        ),
        Algorithm(
            name="heistream-edge",
            code="heistream.HeiStreamEdge",
            paper="Chhabra, Buffered Streaming Edge Partitioning, Heidelberg 2023",
            promise=f"Multilevel, a batch at a time. {_UNDER_INSERTS}",
            options=(BUFFER_SIZE, MODE, SUBSET_SIZE),
            backlog=True,
            out_of_core=True,
            unsharded=_ALL_EDGES,
        ),
        _vertex_placing(
            name="cuttana",
            code="vertex_placing.Cuttana",
            paper="Hajidehi, Sridhar and Seltzer, CUTTANA, PVLDB 2024",
            options=(BALANCE, QUEUE_SIZE, MAX_BUFFERED_DEGREE, SUB_PARTITIONS),
        ),
        _vertex_placing(
            name="fennel", code="vertex_placing.Fennel", paper="Tsourakakis et al., Fennel, WSDM 2014"
        ),
        _vertex_placing(
            name="ldg",
            code="vertex_placing.Ldg",
            paper="Stanton and Kliot, Linear Deterministic Greedy, KDD 2012",
        ),
        Algorithm(
            name="cg-dgp",
            code="cg_dgp.paper.CgDgp",
            paper="Li et al., Clustering-Guided Dynamic Social Network Graph Partitioning",
            promise=_ALWAYS,
            options=(BALANCE_WEIGHT,),
            backlog=True,
            migrates=True,
        ),
    )
}
DEFAULT_ALGORITHM = "cg-dgp-plus"
OPTIONS = {option.name: option for row in ALGORITHMS.values() for option in row.options}
OPTIONS[EFFORT.name] = replace(EFFORT, default="normal")
OPTIONS[BALANCE.name] = replace(BALANCE_OF_BOTH, default="both for edge-cut, and else vertices")


def resolve(request: Request, stored: Settings | None = None) -> Settings:
    """The settings to run with: what was asked for, or else what is stored, or else the defaults."""
    base = stored or Settings(k=DEFAULT_PARTS, algorithm=DEFAULT_ALGORITHM)
    if stored:
        _refuse_changes(request, stored)
    algorithm = _algorithm_named(base.algorithm if request.algorithm is None else request.algorithm)
    settings = Settings(
        k=base.k if request.k is None else request.k,
        algorithm=algorithm.name,
        epsilon=base.epsilon if request.epsilon is None else request.epsilon,
        undirected=bool(request.undirected or base.undirected),
        seed=base.seed if request.seed is None else request.seed,
        options=base.options | _own_options(algorithm, base) | request.options,
        shards=base.shards if request.shards is None else request.shards,
    )
    if settings.shards > 1 and algorithm.unsharded:
        others = ", ".join(row.name for row in ALGORITHMS.values() if not row.unsharded)
        raise UsageError(
            f"{algorithm.name} cannot run on several shards: {algorithm.unsharded}. These can: {others}."
        )
    for name, value in request.options.items():
        require(algorithm, f"--{name}", lambda row, name=name: bool(row.option(name)))  # type: ignore[misc]
        cast(Option, algorithm.option(name)).check(value)
    if settings.shards > 1 and VERTEX_EPSILON.name in settings.options:
        raise UsageError(
            f"--{VERTEX_EPSILON.name} cannot hold on shards: each learns of the others' replicas later."
        )
    if SUBSET_SIZE.name in request.options and settings.options[MODE.name] != "r-subset":
        raise UsageError(f"--{SUBSET_SIZE.name} applies only with --{MODE.name} r-subset.")
    _check_k(algorithm, settings.k)
    return settings


def effort_of(settings: Settings) -> str:
    """The `--effort` in force: "normal" for an algorithm without that option, even if one is stored."""
    applies = ALGORITHMS[settings.algorithm].option(EFFORT.name)
    return str(settings.options.get(EFFORT.name, "normal")) if applies else "normal"


def require(algorithm: Algorithm, flag: str, applies: Callable[[Algorithm], bool]) -> None:
    """Refuse a flag that does not apply to the algorithm, and name those to which it does."""
    if not applies(algorithm):
        others = ", ".join(row.name for row in ALGORITHMS.values() if applies(row)) or "none"
        raise UsageError(f"{flag} does not apply to {algorithm.name}. It applies to: {others}.")


def _own_options(algorithm: Algorithm, stored: Settings) -> dict[str, OptionValue]:
    values = ((each, stored.options.get(each.name, each.default)) for each in algorithm.options)
    return {each.name: each.bounded(value) for each, value in values if value is not None}


def _algorithm_named(name: str) -> Algorithm:
    if name not in ALGORITHMS:
        raise UsageError(f"There is no algorithm {name!r}. Choose one of: {', '.join(ALGORITHMS)}.")
    return ALGORITHMS[name]


def _refuse_changes(request: Request, stored: Settings) -> None:
    advice = "Leave the flag out to go on with this graph, or use another name."
    if request.undirected is not None and request.undirected != stored.undirected:
        was, asked = ("undirected", "directed") if stored.undirected else ("directed", "undirected")
        raise UsageError(f"The graph is stored as {was}, but {asked} was asked for. {advice}")
    for field in ("k", "algorithm", "seed", "shards"):
        old, new = getattr(stored, field), getattr(request, field)
        if new is not None and new != old:
            advice += " `cutwater resize` changes k." * (field == "k")
            raise UsageError(f"The graph is stored with {field} = {old}, but {new} was asked for. {advice}")


def _check_k(algorithm: Algorithm, k: int) -> None:
    if not algorithm.serves(k):
        sides = range(k, 0, -1), range(k, MAX_PARTS + 1)
        nearest = [next(filter(algorithm.serves, side), None) for side in sides]
        raise UsageError(
            f"{algorithm.name} cannot make {k} parts: k must be {algorithm.needs}. "
            f"Nearest that it can: {' and '.join(str(value) for value in nearest if value)}."
        )

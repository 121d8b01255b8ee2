"""The table of algorithms and their options. A new algorithm is one module and one row here.

Importing this loads no kernel, so that `--help` is quick.
"""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from cutwater.errors import UsageError
from cutwater.partitioners.one_pass.layouts import is_grid, is_plane
from cutwater.schemas.limits import MAX_COUNT, MAX_REAL
from cutwater.schemas.settings import (
    DEFAULT_EPSILON,
    DEFAULT_PARTS,
    MAX_PARTS,
    OptionValue,
    Request,
    Settings,
)

if TYPE_CHECKING:
    from cutwater.partitioners.base import Partitioner


@dataclass(frozen=True)
class Option:
    """A flag of one or more algorithms. It has the type of its default."""

    name: str
    default: OptionValue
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
        """Release 0.1 stored numbers of any size."""
        return stored if isinstance(stored, str) else min(stored, self.maximum)


@dataclass(frozen=True, kw_only=True)
class Algorithm:
    name: str
    code: str
    """`module.Class` in this package."""
    paper: str
    promise: str
    options: tuple[Option, ...] = ()
    backlog: bool = False
    """It passes over the backlog that it finds at its first start."""
    out_of_core: bool = False
    migrates: bool = False
    """It moves edges, and so holds the cap at every commit."""
    polishes: bool = False
    places_vertices: bool = False
    """It gives each vertex a part, and an edge goes with its key's first id."""
    keeps_triangles: bool = False
    unsharded: str = ""
    """Why it cannot run on several shards, if it cannot."""
    by_rule: bool = False
    """An edge's part follows from its ids, so it cannot go on from parts that anything else has chosen."""
    serves: Callable[[int], bool] = lambda k: True
    needs: str = ""
    """Which values of k it `serves`."""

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
    "migration-budget", 1.0, "Published moves allowed for each event, over time.", maximum=MAX_REAL
)
VARIANT = Option(
    "variant",
    "BTH",
    "The maps to use: Bloom filters, triangles, high degrees.",
    choices=("B", "BH", "BT", "BTH"),
)
BUFFER_SIZE = Option("buffer-size", 32_768, "The vertices in each batch of a backlog.", minimum=1)
MODE = Option(
    "mode",
    "minimal",
    "Which of a vertex's parts draw its edges: the latest, a sample, or all.",
    choices=("minimal", "r-subset", "maximal"),
)
SUBSET_SIZE = Option("subset-size", 5, "The r of --mode r-subset.", minimum=1)
BALANCE = Option("balance", "vertices", "What the cap is on.", choices=("vertices", "edges"))
QUEUE_SIZE = Option("queue-size", 1_000_000, "The most vertices that wait to be placed.")
MAX_BUFFERED_DEGREE = Option("max-buffered-degree", 1000, "A vertex of this degree does not wait.", minimum=1)
SUB_PARTITIONS = Option("sub-partitions", 4096, "The pieces of each part that refinement trades.", minimum=1)

_BY_VERTEX = "Places vertices. The cap is on vertices or on their degrees, and not on a part's edges."
_UNDER_INSERTS = "Keeps to the cap under inserts; deletes can leave a part over it."
_ALWAYS = "Moves edges, and keeps to the cap at every commit, under deletes too."
_TWO_PHASE = "Mayer, Orujzade and Jacobsen, 2PS-L, ICDE 2022"
_BY_CHANCE = "Balanced by chance alone."
_ONE_HOME = "it gives each vertex one part, by all of its neighbours, and a shard sees only some of them"
_ALL_EDGES = "its passes over the backlog must see every edge, and a shard sees only its own"
_GRAPHBUILDER = "Jain, Liao and Willke, GraphBuilder, GRADES 2013"

ALGORITHMS = {
    row.name: row
    for row in (
        Algorithm(
            name="cg-dgp-plus",
            code="cg_dgp.plus.CgDgpPlus",
            paper="Ours: CG-DGP with re-cover",
            promise=f"{_ALWAYS} Other moves keep to a budget.",
            options=(MIGRATION_BUDGET,),
            backlog=True,
            migrates=True,
            polishes=True,
        ),
        Algorithm(
            name="hash",
            code="one_pass.hashing.Hash",
            paper="Gonzalez et al., PowerGraph, OSDI 2012",
            promise=f"An edge's part follows from its two ids. {_BY_CHANCE}",
            out_of_core=True,
            by_rule=True,
        ),
        Algorithm(
            name="dbh",
            code="one_pass.hashing.Dbh",
            paper="Xie et al., Degree-Based Hashing, NIPS 2014",
            promise=f"Hashes the end of lower degree. {_BY_CHANCE}",
            out_of_core=True,
            by_rule=True,
        ),
        Algorithm(
            name="grid",
            code="one_pass.hashing.Grid",
            paper=_GRAPHBUILDER,
            promise="A vertex is on one row and one column of a grid of parts. No cap.",
            out_of_core=True,
            serves=is_grid,
            needs="rows × columns, with neither more than twice the other",
            by_rule=True,
        ),
        Algorithm(
            name="pds",
            code="one_pass.hashing.Pds",
            paper=_GRAPHBUILDER,
            promise=f"A vertex is on at most q + 1 of the q² + q + 1 parts. {_BY_CHANCE}",
            out_of_core=True,
            serves=is_plane,
            needs="q² + q + 1 for a prime power q",
            by_rule=True,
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
        Algorithm(
            name="2ps-l",
            code="two_phase.TwoPhase",
            paper=_TWO_PHASE,
            promise=f"Its time does not grow with k. {_UNDER_INSERTS}",
            options=(CLUSTERING_PASSES,),
            backlog=True,
            out_of_core=True,
            unsharded=_ALL_EDGES,
        ),
        Algorithm(
            name="2ps-hdrf",
            code="two_phase.TwoPhase",
            paper=_TWO_PHASE,
            promise=_UNDER_INSERTS,
            options=(CLUSTERING_PASSES, BALANCE_WEIGHT),
            backlog=True,
            out_of_core=True,
            unsharded=_ALL_EDGES,
        ),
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
            unsharded=_ALL_EDGES,
        ),
        Algorithm(
            name="cuttana",
            code="vertex_placing.Cuttana",
            paper="Hajidehi, Sridhar and Seltzer, CUTTANA, PVLDB 2024",
            promise=_BY_VERTEX,
            options=(BALANCE, QUEUE_SIZE, MAX_BUFFERED_DEGREE, SUB_PARTITIONS),
            backlog=True,
            places_vertices=True,
            by_rule=True,
            unsharded=_ONE_HOME,
        ),
        Algorithm(
            name="fennel",
            code="vertex_placing.Fennel",
            paper="Tsourakakis et al., Fennel, WSDM 2014",
            promise=_BY_VERTEX,
            options=(BALANCE,),
            backlog=True,
            places_vertices=True,
            by_rule=True,
            unsharded=_ONE_HOME,
        ),
        Algorithm(
            name="ldg",
            code="vertex_placing.Ldg",
            paper="Stanton and Kliot, Linear Deterministic Greedy, KDD 2012",
            promise=_BY_VERTEX,
            options=(BALANCE,),
            backlog=True,
            places_vertices=True,
            by_rule=True,
            unsharded=_ONE_HOME,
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


def resolve(request: Request, stored: Settings | None = None) -> Settings:
    """The settings to run with: what was asked for, or else what is stored, or else the defaults."""
    base = stored or Settings(k=DEFAULT_PARTS, algorithm=DEFAULT_ALGORITHM, epsilon=DEFAULT_EPSILON)
    if stored:
        _refuse_changes(request, stored)
    algorithm = _algorithm_named(base.algorithm if request.algorithm is None else request.algorithm)
    settings = Settings(
        k=base.k if request.k is None else request.k,
        algorithm=algorithm.name,
        epsilon=base.epsilon if request.epsilon is None else request.epsilon,
        undirected=bool(request.undirected or base.undirected),
        seed=base.seed if request.seed is None else request.seed,
        options=base.options
        | {each.name: each.bounded(base.options.get(each.name, each.default)) for each in algorithm.options}
        | request.options,
        shards=base.shards if request.shards is None else request.shards,
    )
    if settings.shards > 1 and algorithm.unsharded:
        others = ", ".join(row.name for row in ALGORITHMS.values() if not row.unsharded)
        raise UsageError(
            f"{algorithm.name} cannot run on several shards: {algorithm.unsharded}. These can: {others}."
        )
    for name, value in request.options.items():
        require(algorithm, f"--{name}", lambda row, name=name: OPTIONS.get(name) in row.options)  # type: ignore[misc]
        OPTIONS[name].check(value)
    if SUBSET_SIZE.name in request.options and settings.options[MODE.name] != "r-subset":
        raise UsageError(f"--{SUBSET_SIZE.name} applies only with --{MODE.name} r-subset.")
    _check_k(algorithm, settings.k)
    return settings


def require(algorithm: Algorithm, flag: str, applies: Callable[[Algorithm], bool]) -> None:
    """Refuse a flag that does not apply to the algorithm, and name those to which it does."""
    if not applies(algorithm):
        others = ", ".join(row.name for row in ALGORITHMS.values() if applies(row)) or "none"
        raise UsageError(f"{flag} does not apply to {algorithm.name}. It applies to: {others}.")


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

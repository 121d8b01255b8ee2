"""What `--balance` and `--epsilon` allow a part to hold: a number of vertices, and a sum of their degrees."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from cutwater.jit import Array
from cutwater.schemas.settings import Settings

DEGREE_EPSILON = 0.1
"""The least tolerance on degrees under `--balance both`. Two tight caps at once would cost much cut."""


class Limits(NamedTuple):
    caps: Array  # int64[parts, 2]: each part's caps on its vertices and on their degrees
    most: Array  # int64[2]: the most that one vertex counts for in each load. 0 turns that cap off

    def weights(self, degrees: Array) -> Array:
        """What each vertex of these degrees adds to its part's two loads, as int32[n, 2]."""
        weights = np.empty((len(degrees), 2), np.int32)
        weights[:, 0], weights[:, 1] = self.most[0], np.minimum(degrees, self.most[1])
        return weights


def limits_of(settings: Settings, parts: int, vertices: int, degree_sum: int) -> Limits:
    """The caps of `parts` parts. Those from `settings.k` up, which a resize is dropping, may hold nothing.

    A hub that no part has room for counts as what fits beside the part's share of vertices of degree 1.
    """
    balance = settings.options["balance"]
    loose = (
        replace(settings, epsilon=max(settings.epsilon, DEGREE_EPSILON)) if balance == "both" else settings
    )
    vertex_cap = settings.cap(vertices) * (balance != "edges")
    degree_cap = loose.cap(degree_sum) * (balance != "vertices")
    caps = np.zeros((parts, 2), np.int64)
    caps[: settings.k] = vertex_cap, degree_cap
    return Limits(caps, np.array([min(vertex_cap, 1), max(degree_cap - vertex_cap, -(-degree_cap // 2))]))

"""The values of k that `grid` and `pds` can serve, and the sets of parts that they lay over them."""

import math
import operator
import random


def grid_columns(k: int) -> int:
    """The width of the squarest grid of k cells."""
    return k // max(rows for rows in range(1, math.isqrt(k) + 1) if k % rows == 0)


def is_grid(k: int) -> bool:
    """Whether k cells make a grid at most twice as wide as high. A flatter one bounds replicas too little."""
    return grid_columns(k) ** 2 <= 2 * k


def is_plane(k: int) -> bool:
    """Whether k is q² + q + 1 for a prime power q, which is when Singer's difference set exists."""
    return _plane_order(k) is not None


def _plane_order(k: int) -> tuple[int, int] | None:
    """The prime p and the exponent n for which k = q² + q + 1 with q = p^n, or None if there are none."""
    q = math.isqrt(k)
    if q < 2 or q * q + q + 1 != k:
        return None
    prime = next(p for p in range(2, q + 1) if q % p == 0)
    power = round(math.log(q, prime))
    return (prime, power) if prime**power == q else None


def difference_set(k: int) -> list[int]:
    """Find a perfect difference set: q + 1 residues whose differences give each nonzero one modulo k once.

    By Singer's theorem, a longest linear recurrence over the field of q³ elements is zero on such a set. A
    few in a hundred recurrences are longest, so this draws them until the set comes out right.
    """
    order = _plane_order(k)
    if order is None:
        raise ValueError(f"no difference set is known modulo {k}")
    prime, power = order
    draws = random.Random(k)
    while True:
        taps = [int(draws.random() * prime) for _ in range(3 * power)]
        terms = [0] * (len(taps) - 1) + [1]
        while len(terms) < power * k:
            terms.append(sum(map(operator.mul, taps, terms[-len(taps) :])) % prime)
        members = [i for i in range(k) if not any(terms[i::k])]
        if len(members) == prime**power + 1 and len({(a - b) % k for a in members for b in members}) == k:
            return members

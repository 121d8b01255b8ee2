import pytest

from cutwater.errors import UsageError
from cutwater.partitioners.one_pass.layouts import difference_set, is_plane
from cutwater.partitioners.registry import resolve
from cutwater.schemas.settings import Request


@pytest.mark.parametrize("q", [2, 3, 4, 5, 7, 8, 9, 16, 27, 31])
def test_every_residue_is_the_difference_of_exactly_one_pair_of_a_difference_set(q):
    k = q * q + q + 1
    members = difference_set(k)
    assert sorted((a - b) % k for a in members for b in members if a != b) == list(range(1, k))


def test_pds_serves_the_planes_of_prime_power_order():
    assert [k for k in range(1, 200) if is_plane(k)] == [7, 13, 21, 31, 57, 73, 91, 133, 183]


@pytest.mark.parametrize(
    ("algorithm", "k", "nearest"),
    [("pds", 32, "31 and 57"), ("pds", 2, "7"), ("pds", 16_384, "16257"), ("grid", 7, "6 and 8")],
)
def test_a_k_that_cannot_be_served_is_refused_with_the_nearest_that_can(algorithm, k, nearest):
    with pytest.raises(UsageError, match=rf"cannot make {k} parts.*: {nearest}\.$"):
        resolve(Request(k=k, algorithm=algorithm))


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("hrdf", {}, "no algorithm 'hrdf'. Choose one of: .*hdrf"),
        ("dbh", {"balance-weight": 2.0}, "does not apply to dbh. It applies to: .*hdrf"),
        ("2ps-l", {"clustering-passes": 0}, "from 1 up"),
        ("hdrf", {"balance-weight": float("nan")}, "from 0 up"),
    ],
)
def test_a_wrong_algorithm_or_option_is_refused_with_what_would_be_right(algorithm, options, message):
    with pytest.raises(UsageError, match=message):
        resolve(Request(algorithm=algorithm, options=options))

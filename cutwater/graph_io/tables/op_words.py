"""How a table may spell an op, in any letter case."""

from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT

OP_WORDS = {
    **dict.fromkeys(("+1", "1", "+", "i", "insert", "inserted", "add", "added", "create", "follow"), INSERT),
    **dict.fromkeys(("-1", "-", "d", "del", "delete", "deleted", "remove", "removed", "unfollow"), DELETE),
    "delete_vertex": DELETE_VERTEX,
}
AMBIGUOUS_WORDS = {"1", "-1", "-", "i", "d"}
"""These do not show that a column has ops: 1 and -1 may be weights, a dash a gap, and a letter anything."""

EXPECTED_OPS = "expected insert, delete, delete_vertex, +1 or -1"

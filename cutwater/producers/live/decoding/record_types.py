"""The fields that a decoded value gains from its schema: the name of its type, and those of its unions."""

from typing import Any

Path = tuple[str, ...]
"""The names that lead to a field, from the outermost object on."""

TYPE = "record.type"
"""The name of the value's type. `record.type.PATH` is that of the branch which the union at PATH holds."""
BRANCHES = "record.branches"
"""The fields of those branches, in one object."""


def note_branch(added: dict[str, Any], path: Path, name: str, content: Any) -> None:
    """Add the fields for a union at this path, which is empty if the whole value is the union."""
    added[".".join((TYPE, *path))] = name
    if path and type(content) is dict:
        added[BRANCHES] = added.get(BRANCHES, {}) | content | {path[-1]: content}


def is_from_schema(name: str) -> bool:
    return name.startswith((TYPE, BRANCHES))

"""The schema that a record was written with, in one form for Kafka Connect's JSON, Avro and JSON Schema."""

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from cutwater.producers.live.decoding.ids import decimal_of

_NAME_KEYS = "name", "connect.name", "title"
"""Where Connect's JSON, Avro and JSON Schema have a type's name."""


class WriterSchema:
    """The type of a record or of one of its fields, with its unions and references resolved.

    `named` has Avro's named types by their full names, or the documents that a JSON Schema refers to.
    """

    def __init__(self, format: str, definition: Any, named: Mapping[str, Any]) -> None:
        self.format, self._named, waiting = format, named, [definition]
        self.branches: list[dict[str, Any]] = []
        """The definition and all that it is one of or refers to, outermost first."""
        for each in waiting:
            each = named.get(each) if isinstance(each, str) else each
            if isinstance(each, list):
                waiting += each
            elif isinstance(each, dict) and each not in self.branches:  # references may be circular
                self.branches.append(each)
                waiting += *map(each.get, ("type", "oneOf", "anyOf", "allOf")), referred(each, named)
        self.names = [str(each[key]) for each in self.branches for key in _NAME_KEYS if key in each]
        self.keywords = {
            key: its for each in self.branches[::-1] for key, its in each.items() if its is not None
        }
        self.is_optional = "null" in waiting or bool(self.keywords.get("optional"))
        self.default = self.keywords.get("default", self.keywords.get("connect.default"))
        if (
            format == "Avro"
            and isinstance(self.default, str)
            and self.keywords.get("logicalType") == "decimal"
        ):
            digits = self.default.encode("latin-1", "replace")  # each character stands for a byte
            self.default = decimal_of(digits, self.keywords.get("scale", 0))

    @functools.cached_property
    def fields(self) -> dict[str, "WriterSchema"]:
        """The fields of every branch. They are resolved only when asked for, as a type may hold itself."""
        found = defaultdict(list)
        for branch in self.branches:
            properties, fields = branch.get("properties"), branch.get("fields")
            for name, each in properties.items() if isinstance(properties, dict) else ():
                found[name].append(each)
            for each in fields if isinstance(fields, list) else ():
                if isinstance(each, dict):
                    found[str(each.get("field", each.get("name")))].append(each)
        return {name: WriterSchema(self.format, own, self._named) for name, own in found.items()}

    def field(self, name: str) -> "WriterSchema":
        return self.fields.get(name, UNDECLARED)


UNDECLARED = WriterSchema("JSON", None, {})


def referred(definition: Mapping[str, Any], documents: Mapping[str, Any]) -> Any:
    """What a JSON Schema's `$ref` points to, or None. The schema's own document has the empty name."""
    if not isinstance(reference := definition.get("$ref"), str):
        return None
    document, _, pointer = reference.partition("#")
    found = documents.get(document, documents.get(""))
    for step in pointer.split("/")[1:]:
        found = found.get(step) if isinstance(found, dict) else None
    return found

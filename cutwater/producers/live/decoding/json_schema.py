"""Reads JSON that has a JSON Schema, whose titles name its types. Records are not validated against it."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from cutwater.producers.live.decoding.readers import SchemaReader, read_all_json
from cutwater.producers.live.decoding.record_types import Path, note_branch
from cutwater.producers.live.decoding.writer_schema import WriterSchema, referred

_Schema = dict[str, Any]
_DEEPEST = 4
"""How many properties or references deep a union is looked for, since a schema may refer to itself."""


def json_schema_reader(text: str, references: Mapping[str, str]) -> SchemaReader:
    documents = {name: json.loads(each) for name, each in {**references, "": text}.items()}
    written = WriterSchema("JSON Schema", documents[""], documents)
    unions = list(_unions(documents[""], documents, ()))

    def with_types(document: Any) -> Any:
        added: dict[str, Any] = {}
        for path, branches in unions:
            content = document
            for name in path:
                content = content.get(name) if type(content) is dict else None
            if type(content) is dict:
                fitting = [each for each in branches if len(branches) > 1 and _fits(content, each)]
                names = (str(each["title"]) for each in fitting or branches)
                note_branch(added, path, " or ".join(names), content)
        return document | added if added else document

    def read(payloads: list[bytes], typed: bool) -> list[Any]:
        return list(map(with_types, read_all_json(payloads))) if typed else read_all_json(payloads)

    return SchemaReader(read, lambda _: written)


def _unions(schema: Any, documents: _Schema, path: Path) -> Iterator[tuple[Path, list[_Schema]]]:
    """Yield the path of each union, and its branches that have names. The whole value may have just one."""
    schema = _resolved(schema, documents)
    choices = (_resolved(each, documents) for each in schema.get("oneOf") or schema.get("anyOf") or ())
    branches = [each for each in choices if "title" in each and each.get("type", "object") == "object"]
    if len(branches) > bool(path):
        yield path, branches
    elif not path and "title" in schema:
        yield path, [schema]
    if len(path) < _DEEPEST:
        for name, each in schema.get("properties", {}).items():
            yield from _unions(each, documents, (*path, name))


def _resolved(schema: Any, documents: _Schema) -> _Schema:
    """What a `$ref` points to. Without a title, it is named after the last step of its address."""
    name = schema.get("$id") if isinstance(schema, dict) else None
    for _ in range(_DEEPEST):
        if not (isinstance(schema, dict) and isinstance(schema.get("$ref"), str)):
            break
        name, schema = schema["$ref"], referred(schema, documents)
    titled = {"title": name.rpartition("/")[2].removesuffix(".json")} if isinstance(name, str) else {}
    return titled | schema if isinstance(schema, dict) else titled


def _fits(content: dict[str, Any], branch: _Schema) -> bool:
    """Whether an object has a branch's names and constants, which is how branches are told apart."""
    properties = branch.get("properties", {})
    if branch.get("additionalProperties") is False and not content.keys() <= properties.keys():
        return False
    described = ((content[name], its) for name, its in properties.items() if name in content)
    return all(name in content for name in branch.get("required", ())) and all(
        value in its.get("enum", [its.get("const", value)]) for value, its in described if type(its) is dict
    )

"""Reads Protobuf messages by the schema that wrote them, into the data of Protobuf's own JSON mapping."""

import base64
import functools
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet

from cutwater.producers.live.decoding.protobuf_data import data_of, typed_data_of, writer_schema_of
from cutwater.producers.live.decoding.readers import SchemaReader
from cutwater.schemas.records.event_record import BadRecord

_IMPORT = re.compile(r"""\bimport\s+(?:\w+\s+)?["']([^"']+)""")
_BUILT_IN = re.compile(r"(google/(?:protobuf|type)|confluent(?:/type)?)/(\w+)\.proto")
"""The files that a registry does not list among a schema's references."""
_MAIN = "cutwater-schema.proto"
_MAP_ENTRY = re.compile(r"\boption\s+map_entry\s*=\s*true\s*;")
_ENTRY_MARK = "cutwater_map_entry"
"""Java's serializer spells out a map's entry with an option that protoc refuses. This name stands for it."""

Files = dict[str, FileDescriptorProto]


def protobuf_reader(text: str, references: Mapping[str, str]) -> SchemaReader:
    files: Files = {}
    for name, each in (*references.items(), (_MAIN, text)):
        if not _add_built_in(name, files):
            files[name] = _file_of(each, files)
            files[name].name = name
    pool = descriptor_pool.DescriptorPool()
    for file in files.values():
        pool.Add(file)

    @functools.cache
    def class_at(indexes: tuple[int, ...]) -> Any:
        messages = list(pool.FindFileByName(_MAIN).message_types_by_name.values())
        for index in indexes[:-1]:
            messages = messages[index].nested_types
        return message_factory.GetMessageClass(messages[indexes[-1]])

    def message_of(payload: bytes) -> Any:
        try:
            indexes, start = _message_indexes(payload)
            return class_at(indexes).FromString(payload[start:])
        except Exception as error:  # damage shows as almost any kind
            raise BadRecord(f"is not the Protobuf that its schema says: {error!r:.100}") from None

    return SchemaReader(
        lambda payloads, typed: list(map(typed_data_of if typed else data_of, map(message_of, payloads))),
        lambda payload: writer_schema_of(message_of(payload).DESCRIPTOR),
    )


def _file_of(text: str, files: Files) -> FileDescriptorProto:
    """Parse a schema as its producer registered it: a descriptor in base64, or .proto text."""
    try:
        file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except ValueError:
        for name in _IMPORT.findall(text):
            _add_built_in(name, files)
        return _compiled(text, files)
    for name in file.dependency:
        _add_built_in(name, files)
    return file


def _add_built_in(name: str, files: Files) -> bool:
    if not (match := _BUILT_IN.fullmatch(name)):
        return False
    package = match[1].replace("/", ".").replace("confluent", "confluent_kafka.schema_registry.confluent")
    descriptor = importlib.import_module(f"{package}.{match[2]}_pb2").DESCRIPTOR
    for other in descriptor.dependencies:
        _add_built_in(other.name, files)
    files.setdefault(name, FileDescriptorProto.FromString(descriptor.serialized_pb))
    return True


def _compiled(text: str, imports: Files) -> FileDescriptorProto:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / _MAIN).write_text(_MAP_ENTRY.sub(f'reserved "{_ENTRY_MARK}";', text), encoding="utf-8")
        (folder / "imports").write_bytes(FileDescriptorSet(file=imports.values()).SerializeToString())
        flags = "-I.", "--descriptor_set_in=imports", "--descriptor_set_out=out", _MAIN
        command = sys.executable, "-m", "grpc_tools.protoc", *flags
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(" ".join(done.stderr.split()))
        file = FileDescriptorSet.FromString((folder / "out").read_bytes()).file[0]
    for message in file.message_type:
        _restore_maps(message)
    return file


def _restore_maps(message: DescriptorProto) -> None:
    """Mark maps' entries again. Those that protoc adds go last, as indexes count only the text's messages."""
    message.nested_type.sort(key=lambda nested: nested.options.map_entry)
    if _ENTRY_MARK in message.reserved_name:
        message.options.map_entry = True
        del message.oneof_decl[:]
        for field in message.field:  # an entry's fields may be marked as optional
            field.ClearField("oneof_index")
            field.ClearField("proto3_optional")
    for nested in message.nested_type:
        _restore_maps(nested)


def _message_indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """Which message of the file this is, and where it starts. A count and indexes are zigzag varints."""
    numbers: list[int] = []
    at = number = shift = 0
    while not numbers or len(numbers) <= numbers[0]:
        number, shift, at = number | (payload[at] & 0x7F) << shift, shift + 7, at + 1
        if payload[at - 1] < 0x80:
            numbers.append(number >> 1)
            number = shift = 0
    return tuple(numbers[1:]) or (0,), at

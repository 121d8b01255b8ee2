"""The records of `NAME.control`: the commands that `resize` and `rebalance` send to the running agent."""

import msgspec

VERSION = 1


class Resize(msgspec.Struct, frozen=True, kw_only=True, tag="resize", tag_field="op"):
    version: int = VERSION
    k: int


class Rebalance(msgspec.Struct, frozen=True, kw_only=True, tag="rebalance", tag_field="op"):
    """The command to rebalance within `moves` moves, and to run `algorithm` from then on."""

    version: int = VERSION
    moves: int
    algorithm: str


Command = Resize | Rebalance


def encode_command(command: Command) -> bytes:
    return msgspec.json.encode(command)


def decode_command(value: bytes | None) -> Command:
    """Decode a record of `NAME.control`. Raises ValueError if it is no valid command."""
    try:
        command: Command = msgspec.json.decode(value or b"", type=Command)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    if command.version > VERSION:
        raise ValueError(f"it has format {command.version}, and this Cutwater reads up to {VERSION}")
    return command

"""The records of `NAME.control`: orders, which a command gives the running agent."""

import msgspec

VERSION = 1


class Resize(msgspec.Struct, frozen=True, kw_only=True, tag="resize", tag_field="op"):
    version: int = VERSION
    k: int


class Rebalance(msgspec.Struct, frozen=True, kw_only=True, tag="rebalance", tag_field="op"):
    """`algorithm` is the one to go on with."""

    version: int = VERSION
    moves: int
    algorithm: str


Command = Resize | Rebalance


def encode_command(command: Command) -> bytes:
    return msgspec.json.encode(command)


def decode_command(value: bytes | None) -> Command:
    """Raises ValueError."""
    try:
        command: Command = msgspec.json.decode(value or b"", type=Command)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    if command.version > VERSION:
        raise ValueError(f"it has format {command.version}, and this Cutwater reads up to {VERSION}")
    return command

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


Order = Resize | Rebalance


def encode_order(order: Order) -> bytes:
    return msgspec.json.encode(order)


def decode_order(value: bytes | None) -> Order:
    """Raises ValueError."""
    try:
        order: Order = msgspec.json.decode(value or b"", type=Order)
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    if order.version > VERSION:
        raise ValueError(f"it has format {order.version}, and this Cutwater reads up to {VERSION}")
    return order

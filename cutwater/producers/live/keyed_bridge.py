"""The bridge of a source whose deletes name only a key, and which so remembers each key's edge."""

from collections.abc import Callable

import msgspec

from cutwater.producers.live.bridge import Bridge
from cutwater.producers.live.row_store import RowStore
from cutwater.schemas.records.event_json import key_of
from cutwater.schemas.records.event_record import parse_record

_EDGE = b"e"
_encode = msgspec.json.encode


def edge_text(src: str, dst: str, label: str = "") -> bytes:
    """An edge as the index has it."""
    return _encode({"src": src, "dst": dst} | ({"label": label} if label else {}))


class KeyIndex(RowStore):
    """Rows from keys to edges. Several keys may stand for one edge, so each has their count, and the last."""

    def holds(self, edge: bytes) -> bool:
        """Whether any key stands for the edge."""
        return self._get(_EDGE + edge) is not None

    def keys_of(self, edge: bytes) -> list[bytes]:
        """The keys that stand for the edge. If it has had several at once, this reads the whole index."""
        count, last = self._holders(edge)
        if not count or (count == 1 and self.get(last) == edge):
            return [last] * count
        return list({key for key in self.scan() if self.get(key) == edge})

    def edge_of(self, key: bytes, value: bytes) -> bytes:
        return value

    def _holders(self, edge: bytes) -> tuple[int, bytes]:
        count, _, last = (self._get(_EDGE + edge) or b"0").partition(b" ")
        return int(count), last

    def _index(self, key: bytes, old: bytes | None, new: bytes | None) -> None:
        if old is not None:
            count, last = self._holders(old)
            self._unsaved[_EDGE + old] = b"%d %b" % (count - 1, last) if count > 1 else None
        if new is not None:
            self._unsaved[_EDGE + new] = b"%d %b" % (self._holders(new)[0] + 1, key)


class KeyedBridge(Bridge[KeyIndex]):
    """Turns keyed rows into events. A source calls `put` and `drop` for its rows, and then `advance`."""

    store_type, rows_name = KeyIndex, "keys remembered"

    def put(self, key: bytes, edge: bytes) -> None:
        """Set the `edge_text` that a key stands for. An invalid one raises BadRecord, and changes nothing."""
        if (old := self.store.get(key)) != edge:
            self._send_edge(b"insert", edge)
            self._replace(key, old, edge)

    def drop(self, key: bytes) -> bool:
        """Remove a key, and its edge unless another key stands for it. Returns False if it was not known."""
        if (old := self.store.get(key)) is not None:
            self._replace(key, old, None)
        return old is not None

    def drop_all(self, prefix: bytes = b"", keep: Callable[[bytes], object] = lambda _: False) -> int:
        """Remove and count the keys with this prefix. The position stays, so a restart removes the rest."""
        dropped = 0
        for key in self.store.scan(prefix):
            dropped += not keep(key) and self.drop(key)
            self.commit_if_due()
        return dropped

    def keys_of(self, edge: bytes) -> list[bytes]:
        """The keys that stand for the edge. An older row may have an undirected one with its ends sorted."""
        keys = self.store.keys_of(edge)
        return self.store.keys_of(_reversed(edge)) if self.undirected and not keys else keys

    def delete_vertex(self, id: str) -> None:
        self._send_one(_encode({"op": "delete_vertex", "id": id}))

    def _replace(self, key: bytes, old: bytes | None, new: bytes | None) -> None:
        self.remember({key: new})
        if not old or self.store.holds(old):
            return
        has_reverse = self.undirected is not False and self.store.holds(_reversed(old))
        if not (has_reverse and self.undirected):
            self._send_edge(b"delete", old)
        if has_reverse and self.undirected is None:  # should the graph be undirected, that took its edge too
            self._send_edge(b"insert", _reversed(old))

    def _send_edge(self, op: bytes, edge: bytes) -> None:
        """The index has a row's own direction, and an undirected event has its ends sorted."""
        if self.undirected and (ends := msgspec.json.decode(edge))["src"] > ends["dst"]:
            edge = _reversed(edge)
        self._send_one(b'{"op":"%b",%b' % (op, edge[1:]))

    def _send_one(self, value: bytes) -> None:
        self.send([key_of(parse_record(value))], [value])


def _reversed(edge: bytes) -> bytes:
    fields = msgspec.json.decode(edge)
    return _encode(fields | {"src": fields["dst"], "dst": fields["src"]})

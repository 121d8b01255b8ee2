"""The master of every vertex, from `NAME.vertices`. A sink needs them all, as any may come to its parts."""

from collections.abc import Sequence

from cutwater.consumers.commit_feed import Step
from cutwater.consumers.parts import checked_vertices
from cutwater.consumers.tables import strings
from cutwater.kafka.reader import Reader, keys_and_values
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.vertex_records import read_masters
from cutwater.schemas.shards import shard_of

Masters = dict[str, int]


def masters_at(reader: Reader, commit_set: CommitSet) -> Masters:
    """Read every vertex's master, or none if the topic is off. Raises ChecksumMismatch."""
    masters: Masters = {}
    for records in checked_vertices(reader, commit_set):
        masters |= _decode(list(records), list(records.values()))
    return masters


def advance_masters(masters: Masters, step: Step) -> set[str]:
    """Apply a commit's records, and return the vertices whose master has changed. Raises ForeignRecord."""
    if step.before.vertex_topic and not step.commit.vertex_topic:
        shards, shard = step.commit.settings.shards, step.commit.shard
        now = {vertex: NOWHERE for vertex in masters if shard_of(shards, vertex) == shard}
    else:
        now = _decode(*keys_and_values(step.vertices))
    changed = {vertex for vertex, master in now.items() if masters.get(vertex, NOWHERE) != master}
    for vertex in changed:
        if now[vertex] == NOWHERE:
            del masters[vertex]
        else:
            masters[vertex] = now[vertex]
    return changed


def _decode(keys: Sequence[bytes], values: Sequence[bytes | None]) -> Masters:
    """Each vertex's last master in these records, which is NOWHERE for a tombstone."""
    if not keys:
        return {}
    ids, text, masters, _ = read_masters(keys, values)
    return dict(zip(strings(ids, text).to_pylist(), masters.tolist(), strict=True))

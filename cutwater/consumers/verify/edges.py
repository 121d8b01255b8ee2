"""Checks `NAME.edges` against the parts."""

from cutwater.consumers.parts import last_values
from cutwater.consumers.tables import pairs_of
from cutwater.consumers.verify.verdict import Verdict, shown
from cutwater.kafka.reader import Reader
from cutwater.schemas.record_batch import TOMBSTONE, records_of
from cutwater.schemas.records.commits import Commit


class EdgeCheck:
    """Compares one shard's records of the topic with each part, unless the topic is off or still filling."""

    def __init__(self, reader: Reader, verdict: Verdict, commit: Commit) -> None:
        topic, state = reader.topics.edges, commit.edge_topic
        self._verdict, self._topic, self._unseen = verdict, topic, None
        if state and state.state == "filling":
            verdict.notes.append(f"At {commit.title}, {topic} is not whole yet, so it was not checked.")
        elif state and state.state == "whole" and state.id != reader.metadata.id(topic):
            verdict.add("topics that are gone, which `cutwater run` writes again", topic)
        elif state and state.state == "whole":
            first = reader.watermarks(topic, commit.shard)[0]
            self._unseen = last_values(
                reader.read_range(topic, commit.shard, first, state.offset), commit.edges
            )

    def check_part(self, part: int, keys: list[bytes], values: list[bytes]) -> None:
        if self._unseen is None:
            return
        field = b',"part":%d}' % part
        wanted = records_of(keys, [value[:-1] + field for value in values])
        for value in pairs_of(self._unseen.lacking(wanted))[1]:
            self._verdict.add(f"edges that are wrong or missing on {self._topic}", shown(value))
        self._unseen.apply(wanted.with_value(TOMBSTONE))

    def report_extra_edges(self) -> None:
        for key in pairs_of(self._unseen.live())[0] if self._unseen else ():
            self._verdict.add(f"edges that are on no part, but on {self._topic}", shown(key))

"""A copy of the parts in memory, which is checked against each commit that it follows."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from cutwater.consumers.commit_feed import Step
from cutwater.consumers.parts import ChecksumMismatch, chosen_parts, map_parts
from cutwater.consumers.positions import newest_position
from cutwater.kafka.reader import Reader
from cutwater.schemas.record_batch import SAME_AS_KEY, Records
from cutwater.schemas.records.commits import CHECKSUM_MODULUS
from cutwater.state.last_values import LastValues


class Difference(NamedTuple):
    """The records that each part has lost and gained. An edge whose props changed is in both."""

    removed: dict[int, Records]
    added: dict[int, Records]


class PartView:
    """A copy of the `wanted` parts, or with None of all, which starts at the newest complete commits.

    `parts` is exactly what the commits of `position` published, so it never shows half a move.
    """

    def __init__(self, reader: Reader, wanted: Collection[int] | None = None) -> None:
        self._topics, self.position, self._wanted = reader.topics, newest_position(reader), wanted
        commit_set = self.position.commit_set
        parts = map_parts(reader, commit_set, chosen_parts(commit_set, wanted), lambda edges: edges)
        self.parts = defaultdict(LastValues, parts)

    def since(self, older: "PartView | None") -> Difference:
        if older is None:
            return Difference({}, {part: edges.live() for part, edges in sorted(self.parts.items())})
        return Difference(older._beyond(self), self._beyond(older))

    def advance(self, step: Step) -> Difference:
        """Apply a commit's records. If they do not give its checksums, raise and stay as before."""
        difference, after = Difference({}, {}), step.position.commit_set
        for part, records in step.parts.items():
            edges, written = self.parts[part], LastValues.of([records], records.size)
            touched = LastValues.of([records.with_value(SAME_AS_KEY)], records.size).live()
            difference.removed[part] = written.lacking(edges.find(touched))
            difference.added[part] = edges.lacking(written.live())
        for part in range(max(len(step.before.parts), len(step.commit.parts))):
            is_kept = self._wanted is None or part in self._wanted
            if is_kept and self._totals_after(difference, part) != after.part_totals(part):
                raise ChecksumMismatch(self._topics, self._topics.part(part), after)
        for part, records in step.parts.items():
            self.parts[part].apply(records)
        self.position = step.position
        return difference

    def _totals_after(self, difference: Difference, part: int) -> tuple[int, int]:
        count, checksum = self.parts[part].totals
        for sign, parts in zip((-1, 1), difference, strict=True):
            if part in parts:
                count += sign * parts[part].size
                checksum += sign * int(parts[part].crc.sum(dtype="u8"))
        return count, checksum % CHECKSUM_MODULUS

    def _beyond(self, other: "PartView") -> dict[int, Records]:
        return {part: other.parts[part].lacking(edges.live()) for part, edges in sorted(self.parts.items())}

"""A copy of the parts in memory, which is checked against each commit that it follows."""

from collections import defaultdict
from collections.abc import Collection

from cutwater.consumers.commit_feed import Step
from cutwater.consumers.parts import ChecksumMismatch, chosen_parts, map_parts
from cutwater.consumers.positions import newest_position
from cutwater.kafka.reader import Reader
from cutwater.schemas.record_batch import SAME_AS_KEY, TOMBSTONE, Records, concatenate
from cutwater.state.last_values import LastValues

Difference = tuple[dict[int, Records], dict[int, Records]]
"""The records that each part has lost, and those it has gained. An edge whose props changed is in both."""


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
            return {}, {part: edges.live() for part, edges in sorted(self.parts.items())}
        return older._beyond(self), self._beyond(older)

    def advance(self, step: Step) -> Difference:
        """Apply a commit's records. If they do not give its checksums, undo them and raise."""
        removed, added, after = {}, {}, step.position.commit_set
        for part, records in step.parts.items():
            edges, written = self.parts[part], LastValues.of([records], records.size)
            touched = LastValues.of([records.with_value(SAME_AS_KEY)], records.size).live()
            removed[part], added[part] = written.lacking(edges.find(touched)), edges.lacking(written.live())
            edges.apply(records)
        for part in range(max(len(step.before.parts), len(step.commit.parts))):
            is_kept = self._wanted is None or part in self._wanted
            if is_kept and self.parts[part].totals != after.part_totals(part):
                for each in step.parts:
                    self.parts[each].apply(concatenate([added[each].with_value(TOMBSTONE), removed[each]]))
                raise ChecksumMismatch(self._topics, self._topics.part(part), after)
        self.position = step.position
        return removed, added

    def _beyond(self, other: "PartView") -> dict[int, Records]:
        return {part: other.parts[part].lacking(edges.live()) for part, edges in sorted(self.parts.items())}

"""What `verify` has found."""

from collections import Counter
from dataclasses import dataclass, field

from cutwater.schemas.records.commit_set import CommitSet

WRONG_FIGURES = "wrong figures in the commit record"
EXAMPLES = 3
"""How many problems of one kind are spelled out."""


@dataclass
class Verdict:
    """The problems that were found. `notes` say what could not be checked, and `rf` is a recount."""

    commit_set: CommitSet
    rf: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    split: list[tuple[str, bool]] = field(default_factory=list)
    """Each edge with events on several Kafka partitions, and whether their timestamps settle how it ends."""

    @property
    def passed(self) -> bool:
        return not (self.counts or self.doubts)

    @property
    def doubts(self) -> int:
        """How many edges the input leaves free to end in more than one way."""
        return sum(not is_settled for _, is_settled in self.split)

    def add(self, kind: str, example: str) -> None:
        self.counts[kind] += 1
        if self.counts[kind] <= EXAMPLES:
            self.examples.setdefault(kind, []).append(example)

    def compare(self, what: str, claimed: int, found: int) -> None:
        if claimed != found:
            self.add(WRONG_FIGURES, f"{what}: it says {claimed:,}, not {found:,}")


def shown(text: bytes) -> str:
    """Return the start of a key or a value, made safe for a terminal."""
    return ascii(text[:200].decode(errors="replace"))[1:-1]

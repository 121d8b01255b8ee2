"""A cut: one commit for each shard, which together are one whole graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import astuple

from cutwater.schemas.commits import CHECKSUM_MODULUS, Commit, Offsets, Task, padded
from cutwater.schemas.settings import Settings
from cutwater.schemas.totals import Totals


@dataclass(frozen=True)
class CommitSet:
    """With one shard, every figure is that of its commit."""

    commits: Sequence[Commit]

    def after(self, commit: Commit) -> "CommitSet":
        return CommitSet([commit if each.shard == commit.shard else each for each in self.commits])

    @property
    def number(self) -> int:
        """It goes up by one with each commit of any shard."""
        return sum(commit.number + 1 for commit in self.commits) - 1

    @property
    def partial(self) -> bool:
        return any(commit.partial for commit in self.commits)

    @property
    def settings(self) -> Settings:
        """A part counts until the last shard has dropped it."""
        return max((commit.settings for commit in self.commits), key=lambda settings: settings.k)

    @property
    def task(self) -> Task | None:
        return next((commit.task for commit in self.commits if commit.task), None)

    @property
    def task_share(self) -> float:
        """How far the shards are with the newest task."""
        newest = max(commit.tasks for commit in self.commits)
        shares = [each.task.share if each.task else 1.0 for each in self.commits if each.tasks == newest]
        return sum(shares) / len(self.commits)

    def has_completed(self, control_offset: int) -> bool:
        """Whether the orders before this offset are carried out, or were turned down."""
        first = self.commits[0]
        is_over = not self.task and all(commit.tasks == first.tasks for commit in self.commits)
        return is_over and first.control_offset >= control_offset

    @property
    def input_offsets(self) -> Offsets:
        """What every shard has covered."""
        partitions = max(len(commit.input_offsets) for commit in self.commits)
        each = [padded(commit.input_offsets, partitions) for commit in self.commits]
        return tuple(map(min, zip(*each, strict=True)))

    @property
    def totals(self) -> Totals:
        return Totals(*map(sum, zip(*(astuple(commit.totals) for commit in self.commits), strict=True)))

    @property
    def rejected(self) -> int:
        return sum(commit.rejected for commit in self.commits)

    def holds(self, part: int) -> tuple[int, int]:
        """The part's edge count and checksum."""
        pieces = [commit.parts[part] for commit in self.commits if part < len(commit.parts)]
        return sum(each.edges for each in pieces), sum(each.checksum for each in pieces) % CHECKSUM_MODULUS

    @cached_property
    def loads(self) -> list[int]:
        return [self.holds(part)[0] for part in range(self.settings.k)]

    @property
    def edges(self) -> int:
        return sum(commit.edges for commit in self.commits)

    @property
    def imbalance(self) -> float:
        """The largest part over the mean."""
        return max(self.loads) * self.settings.k / self.edges if self.edges else 0.0

    @property
    def counted(self) -> Commit:
        """The commit that has heard most of the other shards. It gives the vertices and the replicas."""
        return max(self.commits, key=lambda commit: sum(commit.heard))

    @property
    def rf(self) -> float:
        return self.counted.rf

    def is_counted_by(self, commit: Commit) -> bool:
        """Whether the commit's figures count exactly this cut's replicas."""
        return commit.heard == tuple(each.heard[each.shard] for each in self.commits)

    @property
    def is_in_sync(self) -> bool:
        """Whether every shard has heard all that the others did."""
        return all(map(self.is_counted_by, self.commits))

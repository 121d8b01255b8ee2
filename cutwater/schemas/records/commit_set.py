"""A commit set: one commit of each shard, which together are one consistent graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import astuple

from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Commit, Gap, Offsets, Task, Totals, padded
from cutwater.schemas.settings import Settings


@dataclass(frozen=True)
class CommitSet:
    """One commit of each shard, and their combined figures. With one shard they are that commit's."""

    commits: Sequence[Commit]

    def after(self, commit: Commit) -> "CommitSet":
        """The same set, with this commit in place of its shard's earlier one."""
        return CommitSet([commit if each.shard == commit.shard else each for each in self.commits])

    @property
    def number(self) -> int:
        """The graph's commit number, which rises by one with each commit of any shard."""
        return sum(commit.number + 1 for commit in self.commits) - 1

    @property
    def partial(self) -> bool:
        return any(commit.partial for commit in self.commits)

    @property
    def settings(self) -> Settings:
        """The settings with the largest k: in a resize, a part exists until every shard has dropped it."""
        return max((commit.settings for commit in self.commits), key=lambda settings: settings.k)

    @property
    def task(self) -> Task | None:
        return next((commit.task for commit in self.commits if commit.task), None)

    @property
    def task_share(self) -> float:
        """The share of the newest resize or rebalance that is done, over all the shards."""
        newest = max(commit.tasks for commit in self.commits)
        shares = [each.task.share if each.task else 1.0 for each in self.commits if each.tasks == newest]
        return sum(shares) / len(self.commits)

    def has_completed(self, control_offset: int) -> bool:
        """Whether every control command before this offset has been carried out or refused."""
        first = self.commits[0]
        is_over = not self.task and all(commit.tasks == first.tasks for commit in self.commits)
        return is_over and first.control_offset >= control_offset

    @property
    def input_offsets(self) -> Offsets:
        """The input offsets that every shard has reached."""
        partitions = max(len(commit.input_offsets) for commit in self.commits)
        each = [padded(commit.input_offsets, partitions) for commit in self.commits]
        return tuple(map(min, zip(*each, strict=True)))

    @property
    def totals(self) -> Totals:
        return Totals(*map(sum, zip(*(astuple(commit.totals) for commit in self.commits), strict=True)))

    @property
    def rejected(self) -> int:
        return sum(commit.rejected for commit in self.commits)

    @property
    def gaps(self) -> list[Gap]:
        """The newest gaps in the input that any shard has skipped."""
        return [gap for commit in self.commits for gap in commit.gaps or ()]

    def part_totals(self, part: int) -> tuple[int, int]:
        """The part's edge count and checksum."""
        shares = [commit.parts[part] for commit in self.commits if part < len(commit.parts)]
        return sum(each.edges for each in shares), sum(each.checksum for each in shares) % CHECKSUM_MODULUS

    @cached_property
    def loads(self) -> list[int]:
        return [self.part_totals(part)[0] for part in range(self.settings.k)]

    @property
    def edges(self) -> int:
        return sum(commit.edges for commit in self.commits)

    @property
    def imbalance(self) -> float:
        """The largest part's edge count over the mean."""
        return max(self.loads) * self.settings.k / self.edges if self.edges else 0.0

    @property
    def best_informed(self) -> Commit:
        """The commit that has applied the most replica deltas, and so gives the vertex and replica counts."""
        return max(self.commits, key=lambda commit: sum(commit.heard))

    @property
    def rf(self) -> float:
        return self.best_informed.rf

    def is_counted_by(self, commit: Commit) -> bool:
        """Whether the commit's counts of vertices and replicas are exactly those of this set."""
        return commit.heard == tuple(each.heard[each.shard] for each in self.commits)

    @property
    def is_in_sync(self) -> bool:
        """Whether every shard has applied all the other shards' replica deltas."""
        return all(map(self.is_counted_by, self.commits))

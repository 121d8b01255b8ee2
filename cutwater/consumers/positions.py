"""A reader's position: the commits that it has reached, and where on `NAME.commits` the next ones are."""

import msgspec

from cutwater.errors import CutwaterError, Overtaken, UsageError
from cutwater.kafka.reader import Reader
from cutwater.kafka.reset_marks import was_reset
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.versions import UnreadableRecord, decode_versioned

VERSION = 1


class Position(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    graph: str
    graph_id: str
    """The id of `NAME.commits`, which a reset changes."""
    offset: int
    commits: tuple[Commit, ...]

    def __post_init__(self) -> None:
        shards = [(commit.shard, commit.settings.shards) for commit in self.commits]
        if not shards or shards != [(shard, len(shards)) for shard in range(len(shards))]:
            raise ValueError("it lacks a shard's commit")

    @property
    def commit_set(self) -> CommitSet:
        return CommitSet(self.commits)

    def after(self, commit: Commit, offset: int) -> "Position":
        """The position after the commit at this offset of `NAME.commits`."""
        commits = tuple(self.commit_set.after(commit).commits)
        return msgspec.structs.replace(self, commits=commits, offset=offset + 1)

    def encode(self) -> str:
        return msgspec.json.encode(self).decode()


def decode_position(text: str, place: str) -> Position:
    try:
        return decode_versioned(msgspec.json.decode, text.encode(), Position, VERSION, place, "a position")
    except UnreadableRecord as unreadable:
        raise UsageError(f"{place} is not a position that Cutwater gave: {unreadable.cause}.") from None


def newest_position(reader: Reader) -> Position:
    """The position at the newest complete commit of every shard."""
    topic = reader.topics.commits
    graph_id = reader.metadata.id(topic) or ""
    offset = end = reader.watermarks(topic, 0)[1] if graph_id else 0
    commits = tuple(reader.require_commit_set(end).commits)
    unreached = set(range(len(commits)))
    for at, commit in reader.commits_backwards(0, end, unreached.__contains__):
        if commit.number > commits[commit.shard].number:  # a partial one
            offset = at
        else:
            unreached.remove(commit.shard)
        if not unreached:
            break
    return Position(graph=reader.topics.name, graph_id=graph_id, offset=offset, commits=commits)


def position_at(reader: Reader, number: int) -> Position:
    """The position at a commit of an unsharded graph. Raises Overtaken if its record is gone."""
    newest, name = newest_position(reader), reader.topics.name
    if len(newest.commits) > 1:
        raise UsageError(
            f"{name} has several shards, so a number does not tell which of their commits is meant. "
            "Give the `position` of an update or a snapshot."
        )
    if number and was_reset(reader.metadata, reader.topics):  # commit 0 is empty in every graph
        raise CutwaterError(
            f"The graph {name} was reset, so commit {number} may be one of the earlier graph. Drop what you "
            "have read, and start without `after`. To resume, give it an update's `position`, not its number."
        )
    found, offset = commits_up_to(reader, number)
    if not found or found.number < number:
        raise overtaken(name, number)
    return msgspec.structs.replace(newest, commits=tuple(found.commits), offset=offset)


def commits_up_to(reader: Reader, number: int) -> tuple[CommitSet | None, int]:
    """The last commits that Kafka has with at most this number, and an offset between them and the next."""
    end = reader.watermarks(reader.topics.commits, 0)[1]
    found = reader.newest_commit_set(complete=False, end=end)
    if found and not 0 <= number <= found.number:
        raise CutwaterError(f"{reader.topics.name} has no commit {number}. Its newest is {found.number}.")
    while found and found.number > number:
        end -= found.number - number  # each commit takes at least one offset
        found = reader.newest_commit_set(complete=False, end=end)
    return found, end


def overtaken(name: str, number: int) -> Overtaken:
    return Overtaken(
        f"Compaction has overtaken the reader: Kafka no longer has all that followed commit {number} of "
        f"{name}. Drop what you have read, and start again from the newest commit."
    )

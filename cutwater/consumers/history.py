"""Finds the graph as it was, by a commit's number or by a time, for as long as the topics have it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from cutwater.consumers.parts import ChecksumMismatch
from cutwater.consumers.positions import commits_up_to
from cutwater.errors import CutwaterError, Overtaken
from cutwater.kafka.cluster import REQUEST_SECONDS
from cutwater.kafka.reader import Reader, commit_in
from cutwater.schemas.records.commit_set import CommitSet


@contextmanager
def reading_at(reader: Reader, number: int | None, seconds: float | None) -> Iterator[CommitSet]:
    """The commits with this number, or else the last complete ones by this time, or else the newest.

    Raises Overtaken if Kafka no longer has an earlier graph, as the block's checksums may show.
    """
    newest = reader.require_commit_set()
    if number is not None:
        found = _numbered(reader, number)
    else:
        found = newest if seconds is None else _published_by(reader, seconds)
    if found.number >= newest.number:
        yield found
        return
    if not _has_topics(reader, found):
        raise _gone(reader, f"commit {found.number}", "a topic of its parts was deleted")
    try:
        yield found
    except ChecksumMismatch:
        raise _gone(reader, f"commit {found.number}") from None


def _numbered(reader: Reader, number: int) -> CommitSet:
    name, (found, end) = reader.topics.name, commits_up_to(reader, number)
    if not found and _has_first_commit(reader):
        raise CutwaterError(f"At commit {number}, not every shard of {name} had begun. Name a later one.")
    if not found or found.number < number:
        raise _gone(reader, f"commit {number}")
    if found.partial:
        before = reader.newest_commit_set(end=end)
        advice = f"The last complete one before it is {before.number}." if before else "Name a later one."
        raise CutwaterError(f"Commit {number} of {name} is in the middle of a large commit. {advice}")
    return found


def _published_by(reader: Reader, seconds: float) -> CommitSet:
    milliseconds = max(math.floor(1000 * seconds) + 1, 0)
    [later] = reader.metadata.firsts_from([(reader.topics.commits, 0)], milliseconds, REQUEST_SECONDS)
    if found := reader.newest_commit_set(end=later if later >= 0 else None):
        return found
    time = datetime.fromtimestamp(max(seconds, 0), UTC).isoformat(timespec="seconds")
    if _has_first_commit(reader):
        raise CutwaterError(
            f"{reader.topics.name} had no complete commit yet at {time}. "
            "--at goes by when commits were made. For the times of a file's own events, "
            "give --until to `partition` or `replay`."
        )
    raise _gone(reader, time)


def _has_first_commit(reader: Reader) -> bool:
    chunks = reader.read_kept(reader.topics.commits, 0)
    commits = (commit for chunk in chunks for commit in map(commit_in, chunk) if commit)
    return next((commit.number == 0 for commit in commits), False)


def _has_topics(reader: Reader, commit_set: CommitSet) -> bool:
    """The topics of the parts that a resize dropped may have been deleted, and even created anew."""
    wanted = {
        (reader.topics.part(part), commit.shard): state.offset
        for commit in commit_set.commits
        for part, state in enumerate(commit.parts)
        if state.offset
    }
    topics = sorted({topic for topic, _ in wanted})
    if topics and len(reader.metadata.ids(topics)) < len(topics):
        return False
    return all(map(int.__ge__, reader.metadata.ends(wanted), wanted.values()))


def _gone(reader: Reader, when: str, cause: str = "compaction has removed its records") -> Overtaken:
    return Overtaken(
        f"Kafka no longer has {reader.topics.name} as it was at {when}: {cause}. To keep more history, raise "
        "min.compaction.lag.ms on the graph's topics, or take backups."
    )

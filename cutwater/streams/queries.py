"""Answers the web server's queries from the engine's own arrays, with no lock and no second copy.

The agent runs queries between two other messages. The engine then holds exactly the commit that was submitted
last, which may still be in flight. So the answers are held back until Kafka has it, and dropped if it fails.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from cutwater.schemas.records.commits import Commit
from cutwater.streams.messages import Lookup
from cutwater.streams.shard import Shard
from cutwater.web.middleware import Unavailable

_RECOVERING = "The agent is recovering from a commit that failed."


class Query(NamedTuple):
    read: Callable[[Shard, list[Any]], Sequence[Any]]
    """Gives an answer for each subject. Queries with the same function are answered in one call."""
    subject: Any
    reply: Future[tuple[Any, Commit]]


def answer(shard: Shard, lookup: Lookup) -> None:
    """Take all the lookup's queries, and reply to each once its commit is in Kafka. Never raises."""
    by_function = defaultdict(list)
    while lookup.queries:
        if (query := lookup.queries.popleft()).reply.set_running_or_notify_cancel():
            by_function[query.read].append(query)
    for read, queries in by_function.items():
        try:
            if shard.engine.pending:
                raise Unavailable(_RECOVERING)
            answers = read(shard, [query.subject for query in queries])
        except Exception as failure:  # a fault of ours fails these requests, and leaves the agent alone
            _fail(queries, failure)
        else:
            _reply_when_committed(shard, queries, answers)


def _reply_when_committed(shard: Shard, queries: list[Query], answers: Sequence[Any]) -> None:
    totals = shard.engine.totals

    def reply(newest: Future[Commit]) -> None:
        commit = None if newest.exception() else newest.result()
        # A message that failed halfway leaves the engine ahead of every commit, which shows in its totals.
        if commit is None or commit.partial or commit.totals != totals:
            return _fail(queries, Unavailable(_RECOVERING))
        for query, found in zip(queries, answers, strict=True):
            query.reply.set_result((found, commit))
        return None

    shard.publisher.newest.add_done_callback(reply)


def _fail(queries: list[Query], failure: Exception) -> None:
    for query in queries:
        query.reply.set_exception(failure)

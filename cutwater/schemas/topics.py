"""A graph's name, and the names of the topics, consumer group and transactions that follow from it."""

import re
from collections.abc import Collection

from cutwater.errors import UsageError

MAX_NAME_LENGTH = 200  # Kafka allows a topic 249 characters, and the longest suffix must fit
TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


class Topics:
    """The names of a graph's topics and ids. All start with its name, so one prefixed ACL covers them."""

    lost_vertices_advice = "Run once with --no-vertices, delete any such topic, and run with --vertices."

    def __init__(self, name: str) -> None:
        if not _can_name(name):
            raise UsageError(
                f"{name!r} cannot name a graph. Use up to {MAX_NAME_LENGTH} ASCII letters, digits, "
                "'.', '_' and '-', starting with a letter or a digit."
            )
        self.name = self.group = name
        self.events = f"{name}.events"
        self.commits = f"{name}.commits"
        self.rejected = f"{name}.rejected"
        self.ingest_rejected = f"{name}.ingest-rejected"
        self.edges = f"{name}.edges"
        self.vertices = f"{name}.vertices"
        self.control = f"{name}.control"
        self.routed = f"{name}.routed"
        self.replicas = f"{name}.replicas"
        self.lost_output_advice = (
            f"After `cutwater reset {name}`, it can start again from a backup with `cutwater restore`, "
            "or else from what is left of its input."
        )
        self.lost_input_advice = (
            f"`cutwater run {name} --skip-gap` goes on with the graph as it stands. To make up for the "
            "loss, send every event from the first lost one on again, in order."
        )

    def part(self, part: int) -> str:
        return f"{self.name}.part-{part}"

    def parts(self, k: int) -> list[str]:
        return [self.part(part) for part in range(k)]

    def is_part(self, topic: str) -> bool:
        return re.fullmatch(rf"{re.escape(self.name)}\.part-(0|[1-9][0-9]*)", topic) is not None

    def holds_graph(self, topic: str) -> bool:
        """Whether the topic stores the graph itself, so that commits refer to its records."""
        return self.is_part(topic) or topic in (self.vertices, self.replicas)

    def source(self, source: str) -> str:
        """The topic in which a live source keeps its position and state. It is also its transactional id."""
        return f"{self.name}.source.{source}"

    def transactional_id(self, shard: int) -> str:
        return f"{self.name}.shard-{shard}"


def graph_names(existing: Collection[str]) -> dict[str, bool]:
    """The graphs among these topics, sorted, each with whether an agent has created its output topics."""
    names = sorted({topic.rpartition(".")[0] for topic in existing})
    graphs = [Topics(name) for name in names if _can_name(name)]
    found = {each: each.commits in existing and each.control in existing for each in graphs}
    return {each.name: has_run for each, has_run in found.items() if has_run or each.events in existing}


def _can_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and len(name) <= MAX_NAME_LENGTH

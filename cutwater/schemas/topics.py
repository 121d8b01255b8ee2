"""A graph's name, and the names of the topics, consumer group and transactions that follow from it."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from cutwater.errors import UsageError

MAX_NAME_LENGTH = 200  # Kafka allows a topic 249 characters, and the longest suffix must fit
TOPIC_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


@dataclass(frozen=True)
class Topics:
    """Everything that one graph has in Kafka starts with its name, so one prefixed ACL covers it."""

    name: str

    def __post_init__(self) -> None:
        if not _can_name(self.name):
            raise UsageError(
                f"{self.name!r} cannot name a graph. Use up to {MAX_NAME_LENGTH} ASCII letters, digits, "
                "'.', '_' and '-', starting with a letter or a digit."
            )

    @property
    def events(self) -> str:
        return f"{self.name}.events"

    @property
    def commits(self) -> str:
        return f"{self.name}.commits"

    @property
    def rejected(self) -> str:
        return f"{self.name}.rejected"

    @property
    def vertices(self) -> str:
        return f"{self.name}.vertices"

    @property
    def control(self) -> str:
        return f"{self.name}.control"

    @property
    def routed(self) -> str:
        return f"{self.name}.routed"

    @property
    def replicas(self) -> str:
        return f"{self.name}.replicas"

    @property
    def group(self) -> str:
        return self.name

    @property
    def lost_input_advice(self) -> str:
        return (
            f"`cutwater export {self.name} FILE` saves the graph as it stands, and "
            f"`cutwater reset {self.name}` lets it start again from the input that there is."
        )

    @property
    def lost_output_advice(self) -> str:
        return f"`cutwater reset {self.name}` lets it start again from its input."

    @property
    def lost_vertices_advice(self) -> str:
        return "Run once with --no-vertices, delete the topic if it is there, and then run with --vertices."

    def part(self, part: int) -> str:
        return f"{self.name}.part-{part}"

    def parts(self, k: int) -> list[str]:
        return [self.part(part) for part in range(k)]

    def is_part(self, topic: str) -> bool:
        return re.fullmatch(rf"{re.escape(self.name)}\.part-(0|[1-9][0-9]*)", topic) is not None

    def source(self, source: str) -> str:
        """Where a live source keeps its place and its keys. It is also the source's transactional id."""
        return f"{self.name}.source.{source}"

    def transactional_id(self, shard: int) -> str:
        return f"{self.name}.shard-{shard}"


def graph_names(existing: Collection[str]) -> dict[str, bool]:
    """The graphs among these topics, in order, each with whether an agent has made its topics."""
    names = sorted({topic.rpartition(".")[0] for topic in existing})
    graphs = [Topics(name) for name in names if _can_name(name)]
    found = {each: each.commits in existing and each.control in existing for each in graphs}
    return {
        each.name: has_output for each, has_output in found.items() if has_output or each.events in existing
    }


def _can_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name)) and len(name) <= MAX_NAME_LENGTH

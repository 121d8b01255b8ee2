"""Notices a consumer that has stopped fetching, which otherwise looks just like a quiet topic.

After leaders have changed, librdkafka can leave a partition waiting for good, with no error (its issue 4492).
"""

import time
from collections.abc import Mapping
from contextlib import suppress

from confluent_kafka import KafkaException

from cutwater.kafka.cluster import timed_out
from cutwater.kafka.metadata import Partition, TopicMetadata

CHECK_SECONDS = 10.0
_ANSWER_SECONDS = 1.0


class StallCheck:
    def __init__(self, metadata: TopicMetadata) -> None:
        self._metadata, self._checked_at = metadata, time.monotonic()
        self._behind: set[tuple[Partition, int]] = set()

    def after_silence(self, offsets: Mapping[Partition, int]) -> None:
        """Call this when a fetch gave nothing, with the next offset of each partition that is not paused.

        Raises an outage if one was behind its leader at the last check, and has not moved since.
        """
        if time.monotonic() - self._checked_at < CHECK_SECONDS:
            return
        earlier, self._behind = self._behind, set()
        with suppress(KafkaException):  # an absent leader explains the silence
            ends = self._metadata.ends(offsets, _ANSWER_SECONDS)
            self._behind = {each for each, end in zip(offsets.items(), ends, strict=True) if each[1] < end}
        self._checked_at = time.monotonic()
        for (topic, _), offset in earlier & self._behind:
            raise timed_out(f"the client has stopped fetching {topic} at offset {offset}")

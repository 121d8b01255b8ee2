"""Restores an engine to the newest commit: from RocksDB as far as that goes, and then from the part topics.

A standby does the same continually, so that it has almost nothing left to read when it takes over.
"""

import logging
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import CHUNK_RECORDS, Reader, keys_and_values
from cutwater.partitioners.engine import Engine
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.progress import no_progress
from cutwater.schemas.record_batch import records_of
from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Commit, Part
from cutwater.schemas.records.part_records import ForeignRecord, gains, keys_of, props_of, read_records
from cutwater.state.rocksdb.database import DamagedState
from cutwater.state.rocksdb.store import Store
from cutwater.streams.config import WorkerConfig, settings_on_kafka
from cutwater.streams.topic_guard import TopicGuard

log = logging.getLogger(__name__)

FEWEST_UNSAVED = 500_000
"""A standby takes a checkpoint once it has read as many records as the graph has edges, and this many."""


class ForeignParts(CutwaterError):
    """The part topics, read from their beginning, do not match a commit's counts and checksums."""


class StateRestorer:
    """Opens a shard's reader, store and guard until the stack closes, for its owner or a standby.

    It keeps an engine at some commit, and advances it to later ones. One thread uses it at a time.
    """

    def __init__(self, config: WorkerConfig, folder: Path, shard: int, stack: ExitStack) -> None:
        self.config, self.shard, self.guard = config, shard, TopicGuard(config)
        self.reader = stack.enter_context(Reader.open(config.cluster, config.topics))
        self.store = stack.enter_context(Store(folder / f"shard-{shard}", config.shards))
        self._held: tuple[Engine, Commit] | None = None
        self._unsaved = 0  # commits and their records, since the last checkpoint
        self._tried = -1
        self._is_quiet = False  # whether the last look found no new commit

    @property
    def commit(self) -> Commit | None:
        return self._held[1] if self._held else None

    def preload(self, newest: Commit | None) -> None:
        """Load what RocksDB has, ahead of time. Any damage is found again later, and handled then."""
        with suppress(DamagedState):
            self._held = self._load(newest) if newest else None

    def follow(self) -> None:
        """Advance to the newest commit, as a standby, while another worker may be writing."""
        newest = self.reader.newest_commit(self.shard)
        self._is_quiet = newest is None or newest.number <= self._tried
        if newest is None or self._is_quiet:
            return
        newest = replace(newest, settings=settings_on_kafka(self.config.request, newest))
        try:
            engine, reached = self._restore_to(newest, is_last=False)
        except ForeignParts:  # compaction may have overtaken the reading. A takeover finds out.
            log.warning("The parts do not agree with commit %d. Trying again at the next.", newest.number)
        else:
            self._held = engine, reached
            if self._unsaved > max(newest.edges, FEWEST_UNSAVED):
                self._checkpoint(engine, reached)
        self._tried = newest.number

    def erase(self, *, at_once: bool = False) -> None:
        """As a standby, erase removed edges from the state folder, if that is due."""
        eraser = self.store.eraser
        if self._held and (eraser.has_removals if at_once else eraser.is_due(self._is_quiet)):
            self._checkpoint(*self._held)
            self.store.erase()

    def restore(self, last: Commit) -> Engine:
        """Return an engine that holds exactly what the commit published. Earlier writers must be fenced."""
        engine, _ = self._restore_to(last, is_last=True)
        engine.totals = last.totals
        return engine

    def reset(self) -> None:
        """Discard the engine, so that the next restore starts from RocksDB."""
        self._held, self._unsaved, self._tried = None, 0, -1

    def _restore_to(self, commit: Commit, *, is_last: bool) -> tuple[Engine, Commit]:
        held, self._held = self._held, None  # a failure leaves the engine between two commits
        try:
            if held is None or held[1].settings.k > commit.settings.k:
                held = self._load(commit)
            elif held[0].settings != commit.settings:
                held[0].reconfigure(commit.settings)
            if held and held[1].number > commit.number:
                if not is_last:  # the end of our own last transaction has yet to show
                    return held
                raise DamagedState(
                    f"The state folder {self.store.folder} is ahead of the topics, which have lost commits."
                )
            if held:
                self._catch_up(*held, commit)
                if is_last and self._unsaved:
                    self._checkpoint(held[0], commit)  # the journal has a gap, and can go on only from here
                return held[0], commit
        except DamagedState as damage:
            log.warning("%s", damage)
        del held
        return self._rebuild(commit), commit

    def _load(self, newest: Commit) -> tuple[Engine, Commit] | None:
        """Load the engine and its commit from RocksDB. None if it is empty, or has parts that were dropped
        since.
        """
        self.store.claim(self.guard.origin())
        stored, arrays = self.store.last_checkpoint() or (None, {})
        if stored and stored.settings.k > newest.settings.k:
            return None
        switched = bool(stored and (stored.tasks != newest.tasks or stored.task))
        settings = newest.settings
        engine = Engine.from_snapshot(settings, arrays, switched) if stored else Engine(settings)
        for entry, changes in self.store.journal(after=stored.number if stored else -1):
            if entry.settings.k > newest.settings.k:
                return None
            engine.replay(changes)
            stored = entry
        return (engine, stored) if stored else None

    def _rebuild(self, commit: Commit) -> Engine:
        self.store.clear(self.guard.origin())
        log.info("Rebuilding the state from the part topics.")
        engine, name = Engine(commit.settings), self.config.topics.name
        try:
            self._catch_up(engine, None, commit)
        except DamagedState:
            raise ForeignParts(
                f"The part topics of {name} do not hold what commit {commit.number} says: something else has "
                f"written to them or deleted from them. `cutwater verify {name}` shows what differs."
            ) from None
        self._checkpoint(engine, commit)
        return engine

    def _catch_up(self, engine: Engine, stored: Commit | None, commit: Commit) -> None:
        before = (*(stored.parts if stored else ()), *[Part()] * len(commit.parts))[: len(commit.parts)]
        missing = [now.offset - then.offset for then, now in zip(before, commit.parts, strict=True)]
        checksums = np.array([part.checksum for part in before])
        progress = self.config.progress if sum(missing) > CHUNK_RECORDS else no_progress
        with progress("Recovering", sum(missing), "records") as report:
            for part in np.flatnonzero(missing).tolist():
                for records in self.reader.read_part(commit, part, before[part].offset):
                    self.config.raise_if_stopped()
                    self._apply_records(engine, part, *keys_and_values(records))
                    report(sum(missing[:part]) + records[-1].offset() - before[part].offset)
                for changes in engine.graph.staged_records():
                    checksums += gains(changes, keys_of(changes).hashes, len(before))[1]
                    checksums %= CHECKSUM_MODULUS
                engine.finish_restore()
        self._unsaved += sum(missing) + commit.number - (stored.number if stored else -1)
        # This also finds a folder older than the tombstones: it keeps edges that the commit does not count.
        found = np.column_stack([engine.loads, checksums]).tolist()
        if found != [[part.edges, part.checksum] for part in commit.parts]:
            raise DamagedState(f"The state folder {self.store.folder} differs from commit {commit.number}.")

    def _apply_records(
        self, engine: Engine, part: int, keys: list[bytes], values: list[bytes | None]
    ) -> None:
        try:
            records = read_records(records_of(keys, values))
        except ForeignRecord as foreign:
            topic = self.config.topics.part(part)
            raise CutwaterError(f"{topic}: {foreign}. Only the agent may write there.") from None
        engine.restore(records, part)
        if None in values:
            self.store.eraser.note_removal()
        if self.store.has_props or np.any(records.props != ABSENT):
            pairs = zip(keys, values, strict=True)
            self.store.restore_props([(part, key, props_of(key, value or key)) for key, value in pairs])

    def _checkpoint(self, engine: Engine, commit: Commit) -> None:
        self.store.checkpoint(commit, engine.snapshot())
        self._unsaved = 0

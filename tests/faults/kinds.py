"""The faults. Each takes a trial at rest, does its harm, and fails if the harm did not happen."""

import shutil
import signal
from functools import partial

from tests.faults.agents import SPRUNG, Trap
from tests.faults.proxy import REQUESTS, Cut
from tests.faults.trial import COMMITS, PARTS
from tests.streams.graphs import PATIENCE

REBUILDING = "Rebuilding the state"
_APPEND = "state.rocksdb.store:Store.append"

_COMMIT_STEPS = [
    ("after", "producer.flush"),
    ("before", _APPEND),
    ("before", "producer.commit_transaction"),
    ("after", "producer.begin_transaction"),
    ("after", "streams.commit.transaction:produce_all"),
    ("after", "streams.commit.transaction:Committer._send_rejects"),
    ("after", "streams.commit.transaction:Committer._advanced"),
    ("after", _APPEND),
]
_CHECKPOINT_STEPS = [
    Trap("after", "database.put", 3),
    Trap("before", "database.write"),
    Trap("after", "database.write"),
    Trap("after", "database.put"),
    Trap("after", "partitioners.engine:Engine.snapshot"),
]
_RESTART_STEPS = [
    Trap("after", "streams.recovery:StateRestorer._apply_records", 2),
    Trap("after", "partitioners.engine:Engine.replay"),
    Trap("before", "producer.init_transactions"),
    Trap("after", "producer.init_transactions"),
    Trap("after", "state.rocksdb.store:Store.last_checkpoint"),
    Trap("after", "streams.recovery:StateRestorer._checkpoint"),
]
_REBUILD_STEPS = [
    Trap("after", "state.rocksdb.store:Store.restore_props", 2),
    Trap("before", "state.rocksdb.database:open_database", 2),
    Trap("after", "state.rocksdb.store:Store.clear", 2),
    Trap("before", "database.write"),
]


def _some_commit(trial):
    return trial.draw.randrange(2, COMMITS - 2)


def kill_in_commit(when, step, trial):
    trial.spring(Trap(when, step, _some_commit(trial)))


def kill_in_idle_work(trial):
    trial.spring(Trap("after", "streams.shard:Shard.improve"), until_idle=False)


def kill_in_checkpoint(trap, trial):
    trial.spring(trap)


def kill_in_restart(trap, trial):
    trial.spring(Trap("before", _APPEND, 2))  # which leaves a journal to replay, and parts to catch up on
    trial.spring(trap)


def kill_in_rebuild(trap, trial):
    shutil.rmtree(trial.graph.state_dir)
    trial.spring(trap)


def pause(when, step, trial):
    """An agent sleeps through a takeover, wakes beside the new owner, and in the end takes over again."""
    trial.feed()
    call = 1 if step == "producer.init_transactions" else _some_commit(trial)
    with trial.agent(Trap(when, step, call, "pause"), until_idle=False) as first:
        first.await_that(lambda: SPRUNG in first.log)
        with trial.agent(until_idle=False, state="second") as second:
            trial.await_input(second)
            trial.feed()
            first.signal(signal.SIGCONT)
            trial.await_input(second)
            second.stop()
        trial.feed()
        trial.await_input(first)
        first.stop()


def kill_beside_standby(trial):
    shutil.rmtree(trial.home / "second", ignore_errors=True)
    with trial.agent(until_idle=False) as owner:
        owner.await_that(lambda: "Resumed at" in owner.log)
        with trial.agent(until_idle=False, state="second") as standby:
            standby.await_that(lambda: REBUILDING in standby.log)
            trial.feed()
            trial.await_input(owner)
            trial.feed()
            owner.signal(signal.SIGKILL)
            trial.feed()
            trial.await_input(standby)
            standby.stop()
    assert standby.log.count(REBUILDING) == 1, standby.log


def kill_broker(when, step, trial):
    """In the middle of a transaction. The agent must go on by itself."""
    trial.feed()
    with trial.agent(Trap(when, step, _some_commit(trial), "pause")) as agent:
        agent.await_that(lambda: SPRUNG in agent.log)
        trial.rig.broker.controller.kill()
        agent.signal(signal.SIGCONT)
        trial.rig.broker.controller.start()
        assert agent.wait() == 0, agent.log


def cut_connection(request, fate, trial):
    cut = trial.rig.proxy.cuts[trial.graph.name] = Cut(request, _some_commit(trial), fate)
    trial.feed()
    with trial.agent(proxied=True) as agent:
        assert agent.wait() == 0, agent.log
    assert cut.made.is_set()


def tear_transaction(trial):
    """A commit request arrives after its retry, and commits the half transaction of a dead agent."""
    commit = _some_commit(trial)
    cut = trial.rig.proxy.cuts[trial.graph.name] = Cut("EndTxn", commit, "late")
    trial.feed(bad=0)  # rejects cannot be taken back
    with trial.agent(Trap("after", "producer.flush", commit + 1), proxied=True) as agent:
        assert agent.wait() == -signal.SIGKILL, agent.log
    cut.release.set()
    assert cut.delivered.wait(PATIENCE)
    trial.audit.expects_undoing = True
    assert "Undoing records" in trial.settle()


def fill_disk(trap, trial):
    log = trial.spring(trap)
    assert "Cannot use the state folder" in log.splitlines()[-1] and "Traceback" not in log, log


def put_back_old_folder(trial):
    _age_folder(trial)
    assert REBUILDING not in trial.settle()


def spoil_file(pattern, spoil, trial):
    trial.spring(Trap("after", _APPEND, _some_commit(trial)))
    files = sorted(path for path in trial.graph.state_dir.rglob(pattern) if path.stat().st_size)
    assert files, f"the folder has no {pattern}"
    for path in trial.draw.sample(files, min(2, len(files))):
        content = path.read_bytes()
        at = trial.draw.randrange(len(content))
        if spoil == "cut short":
            path.write_bytes(content[:at])
        elif spoil == "garbled":
            path.write_bytes(content[:at] + trial.draw.randbytes(40) + content[at + 40 :])
        else:
            path.unlink()


def take_foreign_folder(trial):
    own = trial.graph.state_dir / trial.graph.name
    shutil.rmtree(own)
    shutil.copytree(trial.rig.foreign_folder, own)
    assert REBUILDING in trial.settle()


def compact(is_folder_kept, trial):
    """The broker drops every tombstone, among them some that the folder has not seen."""
    _age_folder(trial)
    graph = trial.graph
    topics = [graph.topics.commits, *graph.topics.parts(PARTS)]
    graph.compact(*topics, until=lambda records: all(each.value() is not None for each in records))
    if not is_folder_kept:
        shutil.rmtree(graph.state_dir)
    trial.feed()
    assert REBUILDING in trial.settle()


def _age_folder(trial):
    state, backup = trial.graph.state_dir, trial.home / "backup"
    shutil.copytree(state, backup)
    trial.feed()
    trial.feed()
    trial.settle()
    shutil.rmtree(state)
    backup.rename(state)


KINDS = {
    "SIGKILL in a commit": [*(partial(kill_in_commit, *step) for step in _COMMIT_STEPS), kill_in_idle_work],
    "SIGKILL in a checkpoint": [partial(kill_in_checkpoint, trap) for trap in _CHECKPOINT_STEPS],
    "SIGKILL in a restart": [partial(kill_in_restart, trap) for trap in _RESTART_STEPS],
    "SIGKILL in a rebuild": [partial(kill_in_rebuild, trap) for trap in _REBUILD_STEPS],
    "SIGKILL beside a standby": [kill_beside_standby],
    "a pause past a takeover": [
        partial(pause, "before", step)
        for step in (
            "producer.commit_transaction",
            "producer.begin_transaction",
            "producer.init_transactions",
        )
    ],
    "a broker killed and restarted": [partial(kill_broker, *step) for step in _COMMIT_STEPS[2:4]],
    "a connection cut in a commit": [
        partial(cut_connection, request, fate)
        for request in sorted(REQUESTS, key="EndTxn".__ne__)
        for fate in ("unanswered", "lost")
    ],
    "a commit request that arrives late": [tear_transaction],
    "a full disk": [
        partial(fill_disk, trap)
        for trap in (
            Trap("before", _APPEND, 3, "fill"),
            Trap("before", "database.put", 2, "limit"),
            Trap("before", "database.write", 1, "fill"),
            Trap("after", _APPEND, 3, "limit"),
        )
    ],
    "a stale folder": [put_back_old_folder],
    "a folder cut short or damaged": [
        partial(spoil_file, pattern, spoil)
        for spoil in ("cut short", "garbled", "deleted")
        for pattern in ("0*.log", "*.sst", "MANIFEST-*")
    ],
    "another cluster's folder": [take_foreign_folder],
    "compaction that dropped tombstones": [partial(compact, True), partial(compact, False)],
}
"""Each kind's variants, with the most telling first."""

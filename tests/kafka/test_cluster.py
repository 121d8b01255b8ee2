import subprocess
import sys

import pytest

from tests.streams.graphs import ROOT

_DROPPED = """
import gc, time, psutil
from cutwater.kafka.cluster import Cluster

cluster, process = Cluster("127.0.0.1:1"), psutil.Process()
threads, held = process.num_threads(), [cluster.admin(), cluster.producer(), cluster.consumer("g")]
if {is_cycle}:
    held = [[*held]]
    held[0].append(held[0])
gc.disable()
admin = held[0][0] if {is_cycle} else held[0]
answer = admin.describe_cluster(request_timeout=1)
del admin
answer.add_done_callback(lambda _: (held.clear(), gc.collect()))
while held or process.num_threads() > threads:
    time.sleep(0.05)
"""


@pytest.mark.parametrize("is_cycle", [False, True])
def test_clients_that_are_dropped_on_librdkafkas_own_thread_are_closed_with_no_abort(is_cycle):
    script = _DROPPED.format(is_cycle=is_cycle)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "")


_OUTAGE = """
import contextlib, gc, time
from confluent_kafka import KafkaException
from cutwater.kafka.cluster import AdminClient, Cluster
from cutwater.kafka.metadata import TopicMetadata

gc.disable()
metadata = TopicMetadata(Cluster("127.0.0.1:1"))
for _ in range(5):
    with contextlib.suppress(KafkaException):
        metadata.ids_and_partitions(["a"], 0.1)
while any(type(each) is AdminClient for each in gc.get_objects()):
    time.sleep(0.05)
"""


def test_clients_that_are_replaced_in_an_outage_are_freed_with_no_garbage_collection():
    done = subprocess.run(
        [sys.executable, "-c", _OUTAGE], cwd=ROOT, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr

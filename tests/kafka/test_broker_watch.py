"""The watch's decisions. `tests/faults/cluster` has it meet real zombies."""

import threading
from types import SimpleNamespace

import pytest
from confluent_kafka import Node

from cutwater.kafka.broker_watch import BrokerWatch
from cutwater.kafka.cluster import timed_out


def nodes(*numbers):
    return [Node(number, "host", number) for number in numbers]


def look(watch, listed):
    """One round of the watch, in which the cluster lists these brokers."""
    answer = SimpleNamespace(result=lambda: SimpleNamespace(nodes=nodes(*listed)))
    stop = threading.Event()
    stop.set()
    watch._find_zombies(SimpleNamespace(describe_cluster=lambda **_: answer), stop)


def test_new_clients_start_from_the_live_brokers_and_not_from_the_given_one():
    watch = BrokerWatch("host:1", None)
    watch.learn(nodes(1, 2, 3))
    watch.learn(nodes(2, 3))
    assert watch.bootstrap == "host:2,host:3"


def test_a_single_broker_is_reached_at_the_given_address():
    watch = BrokerWatch("tunnel:9", None)
    watch.learn(nodes(1))
    assert watch.bootstrap == "tunnel:9"


@pytest.mark.parametrize(
    ("answers", "listed", "reasons"),
    [(True, (2, 3), ["broker 1 has lost its controller"]), (True, (1, 2, 3), []), (False, (2, 3), [])],
    ids=["a zombie", "back from a pause", "dead"],
)
def test_clients_are_replaced_only_for_a_broker_that_answers_from_outside(answers, listed, reasons):
    def list_topics(*_):
        if not answers:
            raise timed_out("no answer")

    watch = BrokerWatch("host:1", lambda _: SimpleNamespace(list_topics=list_topics))
    watch.learn(nodes(1, 2, 3))
    watch.learn(nodes(2, 3))
    for _ in range(2):
        look(watch, listed)
    assert watch.invalidations == reasons

import threading
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaException

from cutwater.kafka import transactions


def test_sending_offsets_fails_in_time_even_if_the_client_never_returns(monkeypatch):
    monkeypatch.setattr(transactions, "ATTEMPT_SECONDS", 0.05)
    released = threading.Event()
    stuck = SimpleNamespace(send_offsets_to_transaction=lambda *_: released.wait())
    with pytest.raises(KafkaException, match="coordinator does not answer"):
        transactions.send_offsets(stuck, [], None)
    released.set()

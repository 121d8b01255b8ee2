"""Keeps a client's failure from keeping the client, and its threads, alive."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import KafkaException


@contextmanager
def unwrapping_failures() -> Iterator[None]:
    """Raise a client's failure as a new KafkaException, that nothing else refers to.

    confluent-kafka calls delivery callbacks after raising a fatal error, which makes a SystemError. It also
    never frees an exception that was raised in a callback, and leaves that of an admin request in a cycle. A
    traceback there would keep every caller's variables: the clients with their threads, and the graph.
    """
    try:
        yield
    except (SystemError, KafkaException) as error:
        chain: list[BaseException] = [error]
        while isinstance(chain[-1], SystemError) and chain[-1].__cause__:
            chain.append(chain[-1].__cause__)
        if not isinstance(chain[-1], KafkaException):
            raise
        for each in chain:
            each.__traceback__ = None
        raise KafkaException(*chain[-1].args) from None

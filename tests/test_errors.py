import pickle

from cutwater.errors import BadArgument, CutwaterError, Overtaken, UsageError
from cutwater.producers.producer import DeliveryError, Undelivered


def test_an_error_comes_back_whole_from_another_process():
    error = DeliveryError("social.events", [Undelivered(b"{}", "timed out")])
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), copy.failures) == (DeliveryError, str(error), error.failures)


def test_one_base_catches_every_error_and_a_bad_argument_is_also_a_value_error():
    assert all(issubclass(each, CutwaterError) for each in (UsageError, DeliveryError, Overtaken))
    assert issubclass(BadArgument, UsageError) and issubclass(BadArgument, ValueError)

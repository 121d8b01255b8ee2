import pytest

from cutwater.errors import CutwaterError
from cutwater.web.listener import is_private, listen, url_of


def test_agents_that_name_no_port_do_not_clash_and_stay_on_loopback():
    with listen(port=0) as first, listen(usual=first.getsockname()[1]) as second:
        assert url_of(second) != url_of(first)
        assert url_of(second).startswith("http://127.0.0.1:")
        assert is_private(second)


def test_a_port_that_was_asked_for_is_never_swapped_for_another():
    with listen(port=0) as first, pytest.raises(CutwaterError, match=r"in use\. Give another --web-port"):
        listen(port=first.getsockname()[1])


def test_an_empty_host_does_not_mean_every_interface():
    with pytest.raises(CutwaterError, match="--web-host"):
        listen("", 0)

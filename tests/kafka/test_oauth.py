"""OAUTHBEARER with a function's tokens, on a broker that takes unsigned ones until they expire."""

import time

import pytest

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.oauth import TokenSource
from cutwater.local_kafka import LocalKafka
from cutwater.local_kafka.node import free_port
from cutwater.local_kafka.properties import HOST
from tests.streams import plain
from tests.streams.graphs import Graph, cutwater

LIFE_SECONDS = 30
"""librdkafka renews a token at 80% of its life, and logs in again at 90%, each give or take a second."""
TOKENS = f"""
import base64, json, time

def token(user):
    expiry = int(time.time()) + {LIFE_SECONDS}
    halves = {{"alg": "none"}}, {{"sub": user, "exp": expiry}}
    encoded = (base64.urlsafe_b64encode(json.dumps(half).encode()).decode().rstrip("=") for half in halves)
    return ".".join(encoded) + ".", 1000 * expiry
"""


@pytest.mark.long
def test_an_agent_outlives_its_token_and_commands_log_in_too(name, tmp_path):
    port, module = free_port(), "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
    login = f'{module} required unsecuredLoginStringClaim_sub="broker";'
    properties = {
        "listeners": f"OAUTH://{HOST}:{port}",
        "advertised.listeners": f"OAUTH://{HOST}:{port}",
        "listener.security.protocol.map": "OAUTH:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": login,
        "connections.max.reauth.ms": "60000",
    }
    (tmp_path / "tokens.py").write_text(TOKENS)
    settings = {
        "security.protocol": "SASL_PLAINTEXT",
        "sasl.mechanism": "OAUTHBEARER",
        "sasl.oauthbearer.config": "alice",
        "oauth_cb": f"{tmp_path}/tokens.py:token",
    }
    with LocalKafka(properties=properties) as broker:
        graph = Graph(broker.address, name, tmp_path)
        graph.cluster = Cluster(f"{HOST}:{port}", settings)
        with graph.running(k=2, algorithm="hash"):
            for count in range(1, 4):
                graph.send([plain.insert(count, 0)])
                graph.await_events(count)
                time.sleep((LIFE_SECONDS + 2) / 2 * (count < 3))
        flags = (f"-X{key}={value}" for key, value in settings.items())
        checked = cutwater("verify", name, "-b", f"{HOST}:{port}", *flags)
    assert checked.returncode == 0 and "3 edges" in checked.stdout, checked.stderr


@pytest.mark.parametrize(
    ("function", "words"),
    [
        ("no_such_module:token", "cannot load no_such_module:token"),
        ("os:sep", "it is no function"),
        ("os:stat", "os:stat failed: FileNotFoundError"),
        (lambda _: "secret", "must return a token"),
        (lambda _: ("secret", 1), "must return a token"),
    ],
)
def test_a_function_that_gives_no_token_is_named_and_its_answer_is_not(function, words):
    with pytest.raises(CutwaterError, match=words) as raised:
        Cluster(f"{HOST}:1", {"oauth_cb": function, "sasl.oauthbearer.config": "/absent"}).admin()
    assert "secret" not in str(raised.value)


def test_a_token_is_shared_and_serves_while_the_function_fails(caplog, monkeypatch):
    answers = [("first", (now := time.time()) + 100)]
    source = TokenSource(lambda _: answers.pop(), None)
    assert source.token() == source.token() == ("first", now + 100)
    monkeypatch.setattr(time, "time", lambda: now + 80)
    assert source.callback(None)[0] == "first" and "IndexError" in caplog.text

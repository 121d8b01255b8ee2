"""Who may ask the web server for what. It stays on loopback here, and is told that it is not."""

import base64
import json
import logging
import re
import socket
import subprocess
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect

from cutwater.cli.main import cutwater
from cutwater.errors import UsageError
from cutwater.kafka.provisioning import create_topics
from cutwater.web import server
from tests.streams import plain
from tests.streams.graphs import PATIENCE, ROOT, command
from tests.streams.web.agents import Client, serving, until

TOKEN = "0f3c:of-the-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
OPEN = "/healthz", "/readyz", "/metrics"
CLOSED = (
    *("/", "/page/page.js", "/page/figures?after=0", "/page/picture?after=0", "/page/vertex?id=alice"),
    *("/v1/status", "/v1/vertex?id=alice", "/v1/edge?src=alice&dst=bob", "/metrics/../v1/status", "/other"),
)
RECORDS = [plain.insert("alice", "bob"), b'{"op":"alice"}']


@pytest.fixture
def _beyond_loopback(monkeypatch):
    monkeypatch.setattr(server, "is_private", lambda _: False)


@pytest.mark.usefixtures("_beyond_loopback")
def test_with_no_token_only_health_and_metrics_are_served_and_they_show_no_id(graph, caplog):
    graph.send(RECORDS)
    with serving(graph, k=2, algorithm="hdrf") as client:
        client.await_ready()
        until(lambda: re.search(r"cutwater_rejects_total\S+ 1", client.request("/metrics")[1]))
        for route in CLOSED:
            status, body = client.request(route, Authorization="Bearer ")
            assert status == 403 and "CUTWATER_WEB_TOKEN" in body, route
        for route in OPEN:
            status, body = client.request(route)
            assert status == 200 and "alice" not in body
    assert "none is set" in caplog.text


@pytest.mark.usefixtures("_beyond_loopback")
def test_the_token_opens_every_route_and_reaches_no_log(graph, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.INFO, "numba")
    caplog.handler.setLevel(logging.DEBUG)
    graph.send(RECORDS)
    with serving(graph, config={"web_token": TOKEN}, k=2, algorithm="hdrf") as client:
        until(lambda: client.request("/v1/vertex?id=alice", **BEARER)[0] == 200)
        assert [client.request(route, **BEARER)[0] in (200, 204) for route in CLOSED[:4]] == [True] * 4
        assert {client.request(route)[0] for route in CLOSED} == {401}
        assert {client.request(route)[0] for route in ("/healthz", "/metrics")} == {200}
        login = base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
        assert client.request("/", Authorization=f"Basic {login}")[0] == 200
        for wrong in TOKEN, f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}0", "Bearer é", "Basic é", "Basic a":
            assert client.request("/", Authorization=wrong)[0] == 401
        with socket.create_connection(("127.0.0.1", client.port)) as raw:
            raw.sendall(b"GET / HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %b\0\r\n\r\n" % TOKEN.encode())
            assert b" 400 " in raw.recv(100)
    assert TOKEN not in caplog.text


def test_a_token_that_cannot_be_a_header_is_refused_without_being_shown():
    with pytest.raises(UsageError, match="CUTWATER_WEB_TOKEN: it must be ASCII") as refusal:
        CliRunner().invoke(
            cutwater, ["run", "g"], env={"CUTWATER_WEB_TOKEN": "very\nsecret"}, catch_exceptions=False
        )
    assert "secret" not in str(refusal.value)


@pytest.mark.long
@pytest.mark.usefixtures("_beyond_loopback")
def test_shards_forward_lookups_with_the_token_and_say_so_if_theirs_differ(graph, tmp_path):
    graph.send([plain.insert(vertex, "hub") for vertex in range(20)])

    def worker(token):
        return serving(graph, config={"web_token": token}, k=2, algorithm="hdrf", shards=2)

    def answers(client):
        found = [client.request(f"/v1/vertex?id={vertex}", **BEARER) for vertex in range(20)]
        return {(status, json.loads(body).get("shard", body)) for status, body in found}

    with worker(TOKEN) as first:
        until(lambda: answers(first) == {(200, 0), (200, 1)})
        with worker("another"):
            until(lambda: any("the same secret" in str(said) for _, said in answers(first)))
        with worker(TOKEN) as second:
            graph.await_commit_set(lambda found: second.url in {each.exchange.url for each in found.commits})
            until(lambda: answers(first) == answers(second) == {(200, 0), (200, 1)})


@pytest.mark.long
@pytest.mark.usefixtures("_beyond_loopback")
def test_the_page_works_in_a_browser_that_has_the_token_as_its_password(graph, page):
    graph.send(RECORDS)
    with serving(graph, config={"web_token": TOKEN}, k=2, algorithm="hdrf") as client:
        client.await_ready()
        page.goto(client.url.replace("//", f"//anyone:{TOKEN.replace(':', '%3A')}@"))
        expect(page.locator("#edges")).to_have_text("1")
        expect(page.locator("#rejects")).to_contain_text("unknown op 'alice'")
        page.fill("#search", "bob")
        page.keyboard.press("Enter")
        expect(page.locator("#found .id")).to_have_text("bob")
    assert not [each for each in page.trouble if "ERR_CONNECTION" not in str(each)]


@contextmanager
def with_few_files(graph, action, *words):
    """The command as a process that may open 400 files, and with the token in a variable."""
    flags = "-b", graph.bootstrap, "--state-dir", graph.state_dir, "--web-port", 0
    limited = ["sh", "-c", 'ulimit -n 400 && exec "$@"', "sh", "env", f"CUTWATER_WEB_TOKEN={TOKEN}\n"]
    arguments = [*limited, *command(action, graph.name, *words, *flags)]
    with subprocess.Popen(arguments, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = next(found[1] for line in process.stderr if (found := re.search(r"//[\d.]+:(\d+)", line)))
            yield Client(int(port))
            process.terminate()
            log = process.communicate(timeout=PATIENCE)[1]
            assert process.returncode == 0 and "Traceback" not in log, log
        finally:
            process.kill()


@pytest.mark.parametrize("action", ["run", pytest.param("ingest", marks=pytest.mark.long)])
def test_idle_connections_stop_neither_the_work_nor_a_probe(graph, action):
    if action == "run":
        topic, words, counter = graph.topics.events, ("-k", 2, "-a", "hash"), "cutwater_events_total"
    else:
        topic = f"{graph.name}-follows"
        words, counter = (topic,), "cutwater_ingest_events_total"
        create_topics(graph.cluster, {topic: {}})
    with with_few_files(graph, action, *words) as client, ExitStack() as idle:
        client.await_ready()
        for number in range(600):
            connection = idle.enter_context(closing(HTTPConnection("127.0.0.1", client.port, timeout=10)))
            connection.connect()
            if number % 3 == 1:
                connection.send(b"GET /healthz HTTP/1.1\r\nHo")
            elif number % 3 == 2:
                connection.request("GET", "/healthz")
                assert connection.getresponse().status == 200
        plain.send(graph.bootstrap, topic, [plain.insert(1, 2)])
        until(lambda: re.search(rf"{counter}\S+ 1", client.request("/metrics")[1]))
        assert client.request("/other")[0] == 401 and client.request("/other", **BEARER)[0] == 404

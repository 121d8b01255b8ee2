import base64
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import pytest

from cutwater.errors import CutwaterError
from cutwater.local_kafka.jars import KAFKA_VERSION, Jar, fetch_jars, pinned_jars

CONTENT = b"the jar's bytes"
JAR = Jar("org.example", "tiny", "1.0", hashlib.sha256(CONTENT).hexdigest())
JAR_PATH = "/org/example/tiny/1.0/tiny-1.0.jar"
PASSWORD = "s3cret@/:"


class Repository(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        login = "Basic " + base64.b64encode(f"ada:{PASSWORD}".encode()).decode()
        body = self.server.files.get(self.path)
        self.send_response(404 if body is None else 200 if self.headers["Authorization"] == login else 401)
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(monkeypatch, cache):
    """A repository on loopback that needs a password, named as the user's mirror."""
    with HTTPServer(("127.0.0.1", 0), Repository) as server:
        server.files, server.requests = {}, []
        url = f"http://ada:{quote(PASSWORD, safe='')}@127.0.0.1:{server.server_port}/"
        monkeypatch.setenv("CUTWATER_MAVEN_MIRROR", url)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_every_kafka_jar_is_pinned_to_the_one_version():
    assert {jar.version for jar in pinned_jars() if jar.group == "org.apache.kafka"} == {KAFKA_VERSION}


def test_the_download_goes_to_the_users_mirror_and_a_failure_keeps_its_password_secret(mirror):
    with pytest.raises(
        CutwaterError, match=r"could not fetch Kafka.*127.0.0.1.*CUTWATER_MAVEN_MIRROR"
    ) as failure:
        fetch_jars([JAR])
    assert mirror.requests and "s3cret" not in str(failure.value)


def test_a_jar_is_fetched_once_and_again_only_if_damaged(mirror, bare_path):
    mirror.files[JAR_PATH] = CONTENT
    [path] = fetch_jars([JAR])
    assert fetch_jars([JAR]) == [path]
    assert mirror.requests.count(JAR_PATH) == 1

    path.write_bytes(CONTENT[:3])
    assert fetch_jars([JAR])[0].read_bytes() == CONTENT


def test_a_jar_with_another_checksum_is_refused_and_not_cached(mirror, bare_path, cache):
    mirror.files[JAR_PATH] = b"something else"
    with pytest.raises(CutwaterError, match=r"tiny-1\.0\.jar does not have its pinned SHA-256"):
        fetch_jars([JAR])
    assert not (cache / f"kafka-{KAFKA_VERSION}").exists()

import base64
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from cutwater.errors import CutwaterError
from cutwater.local_kafka import jars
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


@pytest.fixture(scope="module")
def jgo():
    """Fetched before a test hides the user's home, which may hold pip's settings."""
    return jars.from_pypi(*jars.JGO)


@pytest.fixture
def mirror(tmp_path, monkeypatch, cache, jgo):
    """A repository on loopback that needs a password, named as the mirror in the user's settings."""
    with HTTPServer(("127.0.0.1", 0), Repository) as server:
        server.files, server.requests = {}, []
        (tmp_path / ".m2").mkdir()
        (tmp_path / ".m2" / "settings.xml").write_text(
            "<settings><mirrors><mirror><id>ours</id><mirrorOf>*</mirrorOf>"
            f"<url>http://127.0.0.1:{server.server_port}/</url></mirror></mirrors>"
            "<servers><server><id>ours</id><username>ada</username>"
            "<password>${env.MIRROR_PASSWORD}</password></server></servers></settings>"
        )
        monkeypatch.setenv("MIRROR_PASSWORD", PASSWORD)
        monkeypatch.setenv("HOME", str(tmp_path))
        monkeypatch.setenv("MAVEN_OPTS", f"-Duser.home={tmp_path}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(jars, "from_pypi", lambda *_: jgo)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_every_kafka_jar_is_pinned_to_the_one_version():
    assert {jar.version for jar in pinned_jars() if jar.group == "org.apache.kafka"} == {KAFKA_VERSION}


def test_the_download_goes_to_the_users_mirror_and_says_so_when_it_fails(mirror):
    with pytest.raises(CutwaterError, match=r"could not fetch Kafka.*settings\.xml"):
        fetch_jars([JAR])
    assert mirror.requests


def test_with_no_maven_a_jar_is_fetched_once_and_again_only_if_damaged(mirror, bare_path):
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


def test_the_mirrors_password_stays_out_of_the_log(mirror, bare_path, cache):
    with pytest.raises(CutwaterError, match="install Maven"):
        fetch_jars([JAR])
    [log] = cache.rglob("download.log")
    assert f"127.0.0.1:{mirror.server_port}" in log.read_text()
    assert "s3cret" not in log.read_text()

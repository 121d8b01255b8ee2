"""A schema registry, PostgreSQL, Kafka Connect with Debezium, and Neo4j."""

import json
import os
import shutil
import subprocess
import tempfile
import time
import urllib.request
import zipfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import neo4j

from cutwater.local_kafka.cache import cached
from cutwater.local_kafka.jars import KAFKA_VERSION
from cutwater.local_kafka.node import LIGHT_JVM_OPTIONS, free_port
from cutwater.local_kafka.properties import HOST, LOG4J, properties_text
from cutwater.local_kafka.tether import tethered
from tests.neighbours import maven
from tests.programs import find
from tests.streams.graphs import PATIENCE

_APICURIO = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"
_AVRO_CONVERTER = "io.apicurio:apicurio-registry-utils-converter:2.6.13.Final"
AVRO_CONVERTER_CLASS = "io.apicurio.registry.utils.converter.AvroConverter"
_CONNECT = (
    *(f"org.apache.kafka:connect-{part}:{KAFKA_VERSION}" for part in ("runtime", "json", "transforms")),
    "org.apache.logging.log4j:log4j-slf4j-impl:2.25.4",
)
_NEO4J = "org.neo4j:neo4j:5.26.0"
_JDBC = "io.debezium:debezium-connector-jdbc:3.2.0.Final"
_DEBEZIUM = "io.debezium:debezium-connector-postgres:3.7.1.Final"


@contextmanager
def schema_registry():
    """Apicurio's, in memory. Gives the URL of its Confluent API."""
    [jar], port = maven.unpacked("apicurio", _APICURIO).rglob("*-runner.jar"), free_port()
    options = f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={port}", "-Dquarkus.jaeger.enabled=false"
    url = f"http://{HOST}:{port}/apis/ccompat/v6"
    with _folder() as folder, _serving(_java(*options, "-jar", jar), folder, lambda: _ask(f"{url}/subjects")):
        yield url


class Postgres:
    def __init__(self, port):
        self.port = port

    def sql(self, statements):
        """Run them in one transaction, and return the rows of the last."""
        command = find("psql"), "-XqAt", "-h", HOST, "-p", str(self.port), "-U", "postgres", "-c", statements
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise OSError(done.stderr)
        return [tuple(line.split("|")) for line in done.stdout.splitlines()]


@contextmanager
def postgres():
    """With logical replication. It refuses to run as root."""
    server, is_root = Postgres(free_port()), os.geteuid() == 0
    user = ("setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups") if is_root else ()
    settings = f"listen_addresses={HOST}", f"port={server.port}", "unix_socket_directories="
    settings += "wal_level=logical", "fsync=off", "max_replication_slots=50", "max_wal_senders=50"
    settings += "shared_memory_type=mmap", "dynamic_shared_memory_type=mmap"
    with _folder() as folder:
        if is_root:
            shutil.chown(folder, "nobody")
        create = *user, find("initdb"), "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync", "data"
        subprocess.run(create, cwd=folder, check=True, capture_output=True)
        command = *user, find("postgres"), "-D", "data", *(f"--{each}" for each in settings)
        with _serving(command, folder, lambda: server.sql("select 1")):
            yield server


class Connect:
    def __init__(self, url, log):
        self._url, self.log = url, log

    def ask(self, path, method="GET", body=None):
        return _ask(f"{self._url}/{path}", method, body)


def debezium_source():
    return list(maven.jars("debezium", _DEBEZIUM).glob("*.jar"))


def avro_converter():
    """Apicurio's, without the libraries that Connect has itself, and with the manifest that it lacks."""

    def write_manifest(folder):
        with zipfile.ZipFile(folder / "manifest.jar", "w") as jar:
            jar.writestr("META-INF/services/org.apache.kafka.connect.storage.Converter", AVRO_CONVERTER_CLASS)

    jars = maven.jars("apicurio-converter", _AVRO_CONVERTER).glob("*.jar")
    own = [jar for jar in jars if jar.name.startswith(("apicurio-", "avro-", "commons-"))]
    return [*own, cached("apicurio-manifest", write_manifest) / "manifest.jar"]


def jdbc_sink():
    """Without its Jackson, which is older than Connect's."""
    return [jar for jar in maven.jars("jdbc", _JDBC).glob("*.jar") if not jar.name.startswith("jackson-")]


@contextmanager
def kafka_connect(bootstrap, plugin):
    """A standalone worker, with the connector that these jars make."""
    runtime, url = maven.jars("connect", *_CONNECT), f"http://{HOST}:{free_port()}"
    converter = "org.apache.kafka.connect.json.JsonConverter"
    with _folder() as folder:
        (folder / "plugins/connector").mkdir(parents=True)
        for jar in plugin:
            shutil.copy(jar, folder / "plugins/connector")
        settings = {
            "bootstrap.servers": bootstrap,
            "listeners": url,
            "key.converter": converter,
            "value.converter": converter,
            "offset.storage.file.filename": "offsets",
            "plugin.path": str(folder / "plugins"),
            "plugin.discovery": "service_load",
        }
        (folder / "worker.properties").write_text(properties_text(settings))
        (folder / "log4j2.properties").write_text(properties_text(LOG4J))
        main = "org.apache.kafka.connect.cli.ConnectStandalone", "worker.properties"
        command = _java("-Dlog4j2.configurationFile=log4j2.properties", "-cp", runtime / "*", *main)
        with _serving(command, folder, lambda: _ask(f"{url}/health")) as log:
            yield Connect(url, log)


class Neo4j:
    """Neo4j Community, with Bolt alone. It can be killed, and started again with its data."""

    PASSWORD = "not a secret"

    def __init__(self, heap="1g"):
        self.port, self._heap, self._running = free_port(), heap, ExitStack()
        self.url = f"bolt://{HOST}:{self.port}"

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="cutwater-neighbour-"))
        settings = {
            "server.bolt.listen_address": f"{HOST}:{self.port}",
            "server.http.enabled": "false",
            "server.memory.pagecache.size": "256m",
            "db.tx_log.preallocate": "false",
            "dbms.usage_report.enabled": "false",
        }
        (self._folder / "neo4j.conf").write_text(
            "".join(f"{key}={value}\n" for key, value in settings.items())
        )
        self.start()
        with self.driver("neo4j") as driver:  # the first password must be changed
            query = "ALTER CURRENT USER SET PASSWORD FROM 'neo4j' TO $new"
            driver.execute_query(query, new=self.PASSWORD, database_="system")
        return self

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self._folder)

    def start(self):
        def is_up():
            if "Started." not in (self._folder / "server.log").read_text():
                raise OSError

        (self._folder / "server.log").unlink(missing_ok=True)
        java = "java", f"-Xmx{self._heap}", "-cp", maven.jars("neo4j", _NEO4J) / "*"
        folders = f"--home-dir={self._folder}", f"--config-dir={self._folder}"
        command = *java, "org.neo4j.server.CommunityEntryPoint", *folders, "--console-mode"
        self._running.enter_context(_serving(command, self._folder, is_up))

    def kill(self):
        self._running.close()

    def driver(self, password=PASSWORD):
        return neo4j.GraphDatabase.driver(
            self.url, auth=("neo4j", password), notifications_min_severity="OFF"
        )


def _java(*words):
    return "java", "-Xmx512m", *LIGHT_JVM_OPTIONS, *words


@contextmanager
def _folder():
    with tempfile.TemporaryDirectory(prefix="cutwater-neighbour-") as folder:
        yield Path(folder)


@contextmanager
def _serving(command, folder, ask):
    """Gives the program's log, once `ask` raises no OSError."""
    log, deadline = folder / "server.log", time.monotonic() + 3 * PATIENCE
    with tethered(command, folder, log) as process:
        while True:
            with suppress(OSError):
                ask()
                break
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-3000:]
            time.sleep(0.3)
        yield log


def _ask(url, method="GET", body=None):
    content = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, content, {"Content-Type": "application/json"}, method=method)
    with urllib.request.urlopen(request, timeout=PATIENCE) as answer:
        return json.loads(answer.read() or "null")

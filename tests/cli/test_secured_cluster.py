"""A cluster as users have it: TLS, a login, and only the ACLs that docs/operations.md lists."""

import time

import pytest
import trustme
from confluent_kafka import Producer
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import COMPACTED, create_topics
from cutwater.local_kafka import LocalKafka
from cutwater.local_kafka.node import free_port
from cutwater.local_kafka.properties import HOST
from tests.streams import plain
from tests.streams.graphs import PATIENCE, Graph, cutwater, mixed_stream

USER, PASSWORD = "alice", "open-sesame"
SCRAM = "SCRAM-SHA-512"
ACLS = {
    ResourceType.TOPIC: ["READ", "WRITE", "DESCRIBE_CONFIGS"],
    ResourceType.GROUP: ["READ"],
    ResourceType.TRANSACTIONAL_ID: ["WRITE"],
}


class Secured:
    """The administrator comes in by the plain listener, and the user by the other."""

    def __init__(self, broker, port, folder):
        self.open_address, self.address, self.folder = broker.address, f"{HOST}:{port}", folder
        self.admin = Cluster(broker.address).admin()

    def settings(self, mechanism=SCRAM, password=PASSWORD):
        return {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(self.folder / "ca.pem"),
            "sasl.mechanism": mechanism,
            "sasl.username": USER,
            "sasl.password": password,
        }

    def cli(self, *arguments, **login):
        file = self.folder / "client.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in self.settings(**login).items()))
        result = cutwater(*arguments, "-b", self.address, "-F", file)
        assert login.get("password", PASSWORD) not in result.stdout + result.stderr
        return result

    def allow(self, prefix, acls):
        place = prefix, ResourcePatternType.PREFIXED, f"User:{USER}", "*"
        bindings = [
            AclBinding(kind, *place, AclOperation[operation], AclPermissionType.ALLOW)
            for kind, operations in acls.items()
            for operation in operations
        ]
        for outcome in self.admin.create_acls(bindings).values():
            outcome.result()


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, authority, port = tmp_path_factory.mktemp("tls"), trustme.CA(), free_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert(HOST)
    (folder / "broker.pem").write_bytes(_as_pkcs8(certificate) + certificate.cert_chain_pems[0].bytes())
    login = "org.apache.kafka.common.security"
    properties = {
        "listeners": f"SECURE://{HOST}:{port}",
        "advertised.listeners": f"SECURE://{HOST}:{port}",
        "listener.security.protocol.map": "SECURE:SASL_SSL",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(folder / "broker.pem"),
        "sasl.enabled.mechanisms": f"{SCRAM},PLAIN",
        f"listener.name.secure.{SCRAM.lower()}.sasl.jaas.config": f"{login}.scram.ScramLoginModule required;",
        "listener.name.secure.plain.sasl.jaas.config": (
            f'{login}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        ),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    with LocalKafka(properties=properties) as broker:
        secured = Secured(broker, port, folder)
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_512, 4096)
        user = UserScramCredentialUpsertion(USER, scram, PASSWORD.encode())
        secured.admin.alter_user_scram_credentials([user])[USER].result()
        deadline = time.monotonic() + PATIENCE
        while True:  # the broker learns of the user a moment after the controller does
            try:
                Cluster(secured.address, secured.settings()).check()
                break
            except CutwaterError:
                assert time.monotonic() < deadline
        yield secured


def _as_pkcs8(certificate):
    """The only form of key that Kafka reads from PEM."""
    from cryptography.hazmat.primitives import serialization as forms

    key = forms.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())


@pytest.mark.long
def test_tls_logins_and_acls(secured, name, tmp_path):
    """One test, so that a parallel run starts one such broker."""
    for step in _every_command_works, _an_administrators_topics_are_enough, _each_refusal_is_one_line:
        step(secured, f"{name}-{step.__name__[1:6]}", tmp_path)


def _every_command_works(secured, name, folder):
    secured.allow(name, ACLS | {ResourceType.TOPIC: [*ACLS[ResourceType.TOPIC], "CREATE"]})
    (folder / "edges.txt").write_text("1 2\n2 3\n3 1\n")
    for arguments in (
        ("replay", name, folder / "edges.txt"),
        ("run", name, "-k", 2, "-a", "hdrf", "--until-idle", "--state-dir", folder / "state"),
        ("verify", name),
        ("export", name, folder / "out.tsv"),
    ):
        result = secured.cli(*arguments)
        assert result.returncode == 0, result.stderr
    assert len((folder / "out.tsv").read_text().splitlines()) == 3
    written = [path.read_bytes() for path in (folder / "state").rglob("*") if path.is_file()]
    written += [each.value() for each in plain.read(secured.open_address, [f"{name}.commits"]).popitem()[1]]
    assert not any(PASSWORD.encode() in content for content in written)


def _an_administrators_topics_are_enough(secured, name, folder):
    graph = Graph(secured.open_address, name, folder)
    create_topics(graph.cluster, dict.fromkeys(graph.topics.parts(2), COMPACTED))
    secured.allow(name, ACLS)
    for seed, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        producer = Producer({"bootstrap.servers": graph.bootstrap, "compression.type": codec})
        producer.list_topics(graph.topics.events, PATIENCE)
        for value in mixed_stream(300, seed=seed):
            producer.produce(graph.topics.events, value)
        assert producer.flush(PATIENCE) == 0
    flags = "-k", 2, "-a", "hdrf", "--until-idle", "--state-dir", folder
    result = secured.cli("run", name, *flags, mechanism="PLAIN")
    assert result.returncode == 0, result.stderr
    assert graph.check()[-1]["input_offsets"] == [1200]


def _each_refusal_is_one_line(secured, name, folder):
    run = "run", name, "-a", "hdrf", "--until-idle", "--state-dir", folder
    for login, words in (
        ({"password": "not-the-password"}, "refused the login"),
        ({"password": "not-the-password", "mechanism": "PLAIN"}, "refused the login"),
        ({}, "ACLs"),
    ):
        result = secured.cli(*run, **login)
        [line] = result.stderr.splitlines()
        assert (result.returncode, words in line) == (1, True), line

"""Records of a registry that only hands out schemas, and the secrets among its client's settings."""

import base64
import http.server
import json
import logging
import threading
import uuid
from io import BytesIO

import fastavro
import pytest

from cutwater.cli.terminal.logs import start_log
from cutwater.errors import CutwaterError, UsageError
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.decoding.readers import RegistryUnavailable
from cutwater.producers.live.decoding.registry import Registry
from cutwater.producers.live.ingest.events import LearnedFields
from cutwater.producers.live.ingest.mapper import Mapper
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.schemas.records.foreign_formats import ingest_advice
from tests.producers.live.ingest.test_mapper import outcomes, record
from tests.producers.live.test_decoding import record_type

START, EDGE = b"\0\0\0\0\1", {"op": "insert", "src": "1", "dst": "2"}
ENDS_IN_PROTOBUF = b"\x08\1\x10\2"
SECRET = "hunter2"
BEARER = {"bearer.auth.logical.cluster": "a", "bearer.auth.identity.pool.id": "b"}
TOKEN = BEARER | {"bearer.auth.credentials.source": "STATIC_TOKEN"}


@pytest.fixture
def server():
    """It answers a GET with `schema`, and a request for a token with `token`."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.logins.append(self.headers["Authorization"])
            self.answer(server.schema)

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.answer(server.token)

        def answer(self, document):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(document).encode())

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.host, server.logins, server.schema = (
            f"127.0.0.1:{server.server_port}",
            [],
            {"schema": '"long"'},
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def events(server):
    """What the payloads of a schema become, in one batch."""

    def read(kind, schema, *payloads, **mapping):
        server.schema = {"schemaType": kind, "schema": schema if kind == "PROTOBUF" else json.dumps(schema)}
        decoder = Decoder(Registry(f"http://{server.host}", {}))
        mapper = Mapper(TopicMapping(**mapping), decoder, LearnedFields(), lambda _: None)
        found = mapper.map([record(START + each) for each in payloads])
        return [found.reasons.get(row) or json.loads(value) for row, value in enumerate(found.values)]

    return read


def avro(schema, datum):
    fastavro.schemaless_writer(stream := BytesIO(), schema, datum)
    return stream.getvalue()


def field(number, content):
    return bytes([number << 3 | 2, len(content)]) + content


@pytest.mark.parametrize("label", ["", "optional "])
def test_a_protobuf_map_as_java_registers_it(events, label):
    text = f"""syntax = "proto3"; package social;
    message Follow {{
      int64 src = 1; int64 dst = 2; repeated .social.Follow.TagsEntry tags = 3;
      message TagsEntry {{
        option map_entry = true;
        {label}string key = 1; {label}string value = 2;
      }}
    }}"""
    payload = b"\0" + ENDS_IN_PROTOBUF + field(3, field(1, b"a") + field(2, b"b"))
    assert events("PROTOBUF", text, payload, props=("tags",)) == [EDGE | {"props": {"tags": {"a": "b"}}}]


def test_a_protobuf_map_does_not_count_among_nested_messages(events):
    text = """syntax = "proto3";
    message Events { map<string, string> tags = 1; message Follow { int64 src = 1; int64 dst = 2; } }"""
    assert events("PROTOBUF", text, b"\4\0\0" + ENDS_IN_PROTOBUF) == [EDGE]


def test_protobuf_fields_with_no_json_form_cost_nothing_else(events):
    text = """syntax = "proto3"; import "google/protobuf/any.proto"; import "google/protobuf/timestamp.proto";
    message Follow {
      int64 src = 1; int64 dst = 2; google.protobuf.Any extra = 3; google.protobuf.Timestamp until = 4;
      repeated google.protobuf.Any more = 5; map<string, google.protobuf.Any> named = 6;
    }"""
    unknown, never = field(1, b"x/other.Thing") + field(2, b"\x08\1"), b"\x08" + b"\xff" * 8 + b"\x7f"
    others = (
        field(3, unknown),
        field(4, never),
        field(5, unknown),
        field(6, field(1, b"a") + field(2, unknown)),
    )
    payloads = [b"\0" + ENDS_IN_PROTOBUF + each for each in others]
    assert events("PROTOBUF", text, *payloads) == [EDGE] * 4
    [event] = events("PROTOBUF", text, payloads[0], props=("extra",))
    assert event["props"] == {"extra": {"@type": "x/other.Thing", "value": "CAE="}}
    assert "cannot read the time" in events("PROTOBUF", text, payloads[1], time="until")[0]


@pytest.mark.parametrize(
    ("kind", "logical", "value"),
    [
        ("long", "timestamp-millis", 2**63 - 1),
        ("long", "local-timestamp-micros", -(2**63)),
        ("int", "date", 2**31 - 1),
        ("int", "time-millis", 86_400_000),
        ("string", "uuid", ""),
    ],
)
def test_an_unread_avro_field_that_python_cannot_hold_costs_nothing(events, kind, logical, value):
    schema = record_type("Follow", src="long", dst="long", until={"type": kind, "logicalType": logical})
    payload = b"\2\4" + avro(kind, value)
    assert events("AVRO", schema, payload) + events("AVRO", schema, payload, payload) == [EDGE] * 3
    assert "cannot read the time" in events("AVRO", schema, payload, time="until")[0]


@pytest.mark.parametrize("logical", [{}, {"logicalType": "uuid"}])
def test_a_uuid_may_be_sixteen_fixed_bytes(events, logical):
    schema = record_type("Follow", src={"type": "fixed", "name": "Id", "size": 16} | logical, dst="Id")
    src, dst = uuid.UUID(int=1), uuid.UUID(int=2**127)
    expected = {"op": "insert", "src": str(src), "dst": str(dst)}
    assert events("AVRO", schema, *[src.bytes + dst.bytes] * 2) == [expected] * 2


def test_a_union_beside_the_ends_is_the_op_and_one_that_is_an_end_is_not(events):
    ends = [record_type(name, id="long") for name in ("User", "DeletedUser")]
    schema = record_type("Change", src=ends, dst="long", how=[record_type("Added"), record_type("Removed")])
    assert events("AVRO", schema, b"\2\2\4\0", b"\0\2\4\2") == [EDGE, EDGE | {"op": "delete"}]


def test_a_json_schemas_union_gives_the_op_only_if_one_branch_fits(events):
    branches = {name: {"required": [f"{name.lower()}_on"]} for name in ("Followed", "Unfollowed")}
    schema = {"oneOf": [{"$ref": f"#/definitions/{name}"} for name in branches], "definitions": branches}
    marks = {"followed_on": 0}, {"unfollowed_on": 0}, {}
    found = events("JSON", schema, *(json.dumps({"src": 1, "dst": 2} | each).encode() for each in marks))
    assert found[:2] == [EDGE, EDGE | {"op": "delete"}] and "'Followed or Unfollowed'" in found[2]


@pytest.mark.parametrize(
    ("payload", "name"),
    [(b"\3\0" + bytes(range(16)) + b"\2\4", "AWS Glue's"), ((7).to_bytes(9) + b"\2\4", "Apicurio's own")],
)
def test_another_registrys_framing_is_named(payload, name):
    assert all(name in each for each in (*outcomes(payload, record(None, payload)), ingest_advice(payload)))


def test_apicurios_headers_are_named_unless_the_value_is_json():
    headers = [("apicurio.value.globalId", (7).to_bytes(8))]
    reason, event = outcomes(record(b"\2\4", headers=headers), record({"src": 1, "dst": 2}, headers=headers))
    assert "Apicurio's own framing" in reason and event == EDGE


@pytest.fixture
def said(capsys, monkeypatch):
    """All that is logged at the debug level, and raised, while a schema is fetched."""

    def fetch(url, settings):
        root, ours = logging.root, logging.getLogger("cutwater")
        levels = root.level, ours.level
        for logger in root, ours:
            monkeypatch.setattr(logger, "handlers", [])
        start_log("debug")
        try:
            Registry(url, settings).schema(START)
        except (CutwaterError, RegistryUnavailable) as error:
            return f"{capsys.readouterr().err}{type(error).__name__}: {error}"
        finally:
            root.setLevel(levels[0])
            ours.setLevel(levels[1])
        return capsys.readouterr().err

    return fetch


@pytest.mark.parametrize(
    ("login", "settings", "sent"),
    [
        ("", TOKEN | {"bearer.auth.token": f"{SECRET}\r\n"}, f"Bearer {SECRET}"),
        ("", {"basic.auth.user.info": f"ann:{SECRET}\n"}, f"ann:{SECRET}"),
        (f"ann:{SECRET}@", {}, f"ann:{SECRET}"),
        (f"ann:{SECRET},@%2F@", {}, f"ann:{SECRET},@/"),
        (f"{SECRET}@", {}, f"{SECRET}:"),
    ],
)
def test_a_login_is_sent_and_not_logged(server, said, login, settings, sent):
    assert SECRET not in said(f"http://{login}{server.host}", settings)
    assert server.logins == [
        sent if "Bearer" in sent else f"Basic {base64.b64encode(sent.encode()).decode()}"
    ]


@pytest.mark.parametrize(
    ("url", "settings"),
    [
        ("http://{}", TOKEN | {"bearer.auth.token": f"{SECRET}\n{SECRET}"}),
        ("http://{}", TOKEN | {"bearer.auth.token": f"{SECRET}é"}),
        ("http://{}", {"timeout": SECRET}),
        ("http://{}", {SECRET: "="}),
        ("http://{}", {"proxy": f"ftp://{SECRET}@127.0.0.1"}),
        ("http://{}", {"proxy": f"http://ann:{SECRET}/x@127.0.0.1"}),
        (f"http://ann:{SECRET}/x@{{}}", {}),
        (f"http://{{}}?token={SECRET}", {}),
    ],
)
def test_a_wrong_setting_is_refused_without_its_value(url, settings, server):
    with pytest.raises(UsageError) as refusal:
        Registry(url.format(server.host), settings)
    assert SECRET not in str(refusal.value)


@pytest.mark.parametrize(
    ("answer", "outcome"),
    [
        ({"access_token": f"{SECRET}\n", "expires_in": 60}, "RegistryUnavailable"),
        ({"error": "invalid_client", "error_description": f"{SECRET} is wrong"}, "invalid_client"),
    ],
)
def test_nothing_that_a_tokens_issuer_is_told_or_says_is_shown(server, said, answer, outcome):
    server.token = answer
    settings = BEARER | {
        "bearer.auth.credentials.source": "OAUTHBEARER",
        "bearer.auth.client.id": "ann",
        "bearer.auth.client.secret": SECRET,
        "bearer.auth.scope": "read",
        "bearer.auth.issuer.endpoint.url": f"http://{server.host}/token?key={SECRET}",
    }
    text = said(f"http://{server.host}", settings)
    assert outcome in text and SECRET not in text

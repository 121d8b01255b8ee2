"""Fetches schemas from a registry with Confluent's API. It needs the extra `registry`."""

import re
import ssl
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.error import OAuthTokenError, SchemaRegistryError

from cutwater.errors import CutwaterError
from cutwater.producers.live.decoding.avro import avro_reader
from cutwater.producers.live.decoding.json_schema import json_schema_reader
from cutwater.producers.live.decoding.protobuf import protobuf_reader
from cutwater.producers.live.decoding.readers import RegistryUnavailable, SchemaReader
from cutwater.producers.live.decoding.registry_settings import client_of
from cutwater.schemas.records.event_record import BadRecord
from cutwater.schemas.records.foreign_formats import ID_BYTES

_NO_SCHEMA, _LARGEST_ID = 40403, 2**31 - 1
_TRY_LATER = {408, 425, 429}
_OAUTH_REFUSAL = re.compile(
    "invalid_(?:client|grant|request|scope)|unauthorized_client|unsupported_grant_type"
)
_READERS = {"AVRO": avro_reader, "PROTOBUF": protobuf_reader, "JSON": json_schema_reader}
_ADVICE = {
    401: "Give its login with -R basic.auth.user.info=USER:PASSWORD, or in the [registry] table.",
    403: "Have its administrator let this login read schemas.",
}


class Registry:
    """A cache of a registry's schemas. `settings` are those of confluent-kafka's SchemaRegistryClient."""

    def __init__(self, url: str, settings: Mapping[str, str]) -> None:
        self._client, bare_url = client_of(url, settings)
        self._name = f"The schema registry at {bare_url}"
        self._readers: dict[bytes, SchemaReader] = {}

    def schema(self, schema_id: bytes) -> SchemaReader:
        """How to read the records that start so. Raises BadRecord, RegistryUnavailable or CutwaterError."""
        if schema_id not in self._readers:
            self._readers[schema_id] = self._fetch_reader(schema_id)
        return self._readers[schema_id]

    def _fetch_reader(self, schema_id: bytes) -> SchemaReader:
        is_guid = len(schema_id) > ID_BYTES[0]
        name: Any = str(uuid.UUID(bytes=schema_id[1:])) if is_guid else int.from_bytes(schema_id[1:])
        unknown = BadRecord(f"names the schema {name}, which the registry lacks: check --schema-registry")
        if not is_guid and name > _LARGEST_ID:
            raise unknown
        get: Any = self._client.get_schema_by_guid if is_guid else self._client.get_schema
        with self._asking(unknown, any_404=is_guid):
            schema = get(name)
        lacking = BadRecord(f"has the schema {name}, which refers to one that the registry lacks")
        with self._asking(lacking, any_404=True):
            references = self._references(schema, {})
        kind, text = schema.schema_type or "AVRO", schema.schema_str or ""
        try:
            return _READERS[kind](text, references)
        except Exception as error:  # the libraries raise many kinds
            raise CutwaterError(
                f"{self._name} has a {kind} schema {name} that cannot be used: {error}"
            ) from None

    def _references(self, schema: Schema, found: dict[str, str]) -> dict[str, str]:
        """The text of each schema that this one needs, after those that it needs in turn."""
        for reference in schema.references or ():
            if reference.name and reference.subject and reference.version and reference.name not in found:
                other = self._client.get_version(reference.subject, reference.version, deleted=True).schema
                self._references(other, found)
                found[reference.name] = other.schema_str or ""
        return found

    @contextmanager
    def _asking(self, missing: BadRecord, any_404: bool) -> Iterator[None]:
        try:
            yield
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status == 404 and (any_404 or error.error_code == _NO_SCHEMA):
                raise missing from None
            if status >= 500 or status in _TRY_LATER:
                raise RegistryUnavailable(f"{self._name} answered HTTP {status}.") from None
            advice = _ADVICE.get(
                status, "Check --schema-registry. Apicurio's ends in /apis/ccompat/v6, or v7."
            )
            raise CutwaterError(f"{self._name} answered HTTP {status}. {advice}") from None
        except OAuthTokenError as error:
            if code := _OAUTH_REFUSAL.search(str(error)):
                raise CutwaterError(
                    f"{self._name} needs a token, whose issuer answers {code[0]}. Check the bearer.auth keys."
                ) from None
            raise RegistryUnavailable(
                f"{self._name} needs a token, and bearer.auth.issuer.endpoint.url gives none."
            ) from None
        except (ValueError, TypeError, KeyError, AttributeError):
            raise CutwaterError(f"{self._name} answers with no schema. Check --schema-registry.") from None
        except Exception as error:  # of whichever HTTP client confluent-kafka has chosen
            if refusal := _tls_refusal(error):
                raise CutwaterError(
                    f"{self._name} failed in TLS: {refusal}. Check -R ssl.ca.location, and "
                    "ssl.certificate.location if it asks for a certificate."
                ) from None
            raise RegistryUnavailable(f"{self._name} does not answer: {_failure_of(error)}.") from None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _failure_of(error: Exception) -> str:
    """The system's words for it, or else its class. An HTTP client's own words may quote a header."""
    words = (each.strerror for each in _causes(error) if isinstance(each, OSError))
    return next(filter(None, words), type(error).__name__)


def _tls_refusal(failure: Exception) -> str | None:
    """Why TLS failed, unless only because the connection ended."""
    error = next((each for each in _causes(failure) if isinstance(each, ssl.SSLError)), None)
    is_refusal = type(error) in (ssl.SSLError, ssl.SSLCertVerificationError) and "EOF" not in str(error)
    return getattr(error, "verify_message", None) or getattr(error, "reason", None) if is_refusal else None

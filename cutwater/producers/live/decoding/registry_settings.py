"""Makes a schema registry's client, so that no secret among its settings can show in a log or an error."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from confluent_kafka.schema_registry import SchemaRegistryClient

from cutwater.errors import UsageError

_TUNING = {"timeout": 10, "max.retries": 0}  # the source waits, so that it can commit and stop meanwhile
_NUMBERS = re.compile(r"timeout|max\.retries|retries\.[a-z.]+|cache\.[a-z.]+")
_SETTING = re.compile(r"timeout|proxy|[a-z]+(?:\.[a-z]+)+")
_IN_HEADERS = re.compile(r"bearer\.auth\.(?:token|logical\.cluster|identity\.pool\.id)")
_URL = re.compile(r"(https?://)(?:([^/?#]*)@)?((?:[\w.-]+|\[[\w:.%]+\])(?::\d+)?(?:/[^\s@?#]*)?)")
_LOGIN = "basic.auth.user.info"


def client_of(url: str, settings: Mapping[str, str]) -> tuple[SchemaRegistryClient, str]:
    """The client, and its URL without the login. Raises UsageError."""
    given = {key: _value_of(key, text) for key, text in settings.items()}
    bare_url, logins = _without_logins(url)
    if len(logins := logins | ({given[_LOGIN]} if _LOGIN in given else set())) > 1:
        raise UsageError(f"The schema registry has several logins. Give one: in its URL, or as {_LOGIN}.")
    try:
        login = {_LOGIN: logins.pop()} if logins else {}
        return SchemaRegistryClient({**_TUNING, **given, **login, "url": bare_url}), bare_url
    except Exception as error:  # of whichever HTTP client confluent-kafka has chosen
        cause = re.sub(r"""['"].*['"]""", "...", str(error), flags=re.DOTALL)  # a value is always quoted
        raise UsageError(f"A setting of the schema registry is wrong: {cause}.") from None


def _value_of(key: str, text: str) -> Any:
    """Check and convert a setting. A secret from a file ends in a line break, which is no part of it."""
    if not _SETTING.fullmatch(key):  # it may be a secret that has lost its key
        raise UsageError("A setting of the schema registry has a key that is not like ssl.ca.location.")
    if _NUMBERS.fullmatch(key):
        try:
            return float(text)
        except ValueError:
            raise UsageError(f"The schema registry's setting {key} must be a number.") from None
    if not _IN_HEADERS.fullmatch(key):
        return text.strip("\r\n")
    if not (text.isascii() and text.strip().isprintable()):
        raise UsageError(f"The schema registry's setting {key} must be one line of printable ASCII.")
    return text.strip()


def _without_logins(urls: str) -> tuple[str, set[str]]:
    """The HTTP client logs each URL that it asks, and puts it in its errors."""
    bare, logins = [], set()
    for url in re.split(r",\s*(?=https?://)", urls.strip()):
        if not (found := _URL.fullmatch(url.strip())):
            raise UsageError(
                "--schema-registry must be a URL that starts with http:// or https://, and has no query. "
                f"Give a login that has /, ? or # in it with -R {_LOGIN}=USER:PASSWORD."
            )
        bare.append(found[1] + found[3])
        if found[2]:
            user, _, password = found[2].partition(":")
            logins.add(f"{unquote(user)}:{unquote(password)}")
    return ",".join(bare), logins

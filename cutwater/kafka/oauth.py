"""OAUTHBEARER tokens from a function that the user names in the setting `oauth_cb`."""

import functools
import logging
import pkgutil
import runpy
import threading
import time
from collections.abc import Callable
from typing import Any

from cutwater.errors import CutwaterError, UsageError

log = logging.getLogger(__name__)

SETTING = "oauth_cb"
_EARLIEST_MILLISECONDS = 1e11
"""An expiry from here up is in milliseconds, as AWS gives it. In seconds it would be after the year 5000."""
_FRESH_SHARE = 0.5
"""A token is shared for so much of its life. librdkafka asks for a new one after 0.8 of it."""


class TokenSource:
    """Calls the user's function with `sasl.oauthbearer.config`. A cluster's clients share its token."""

    def __init__(self, function: str | Callable[..., Any], argument: str | None) -> None:
        self._name, self._argument = function if isinstance(function, str) else "the function", argument
        self._function = _find(function) if isinstance(function, str) else function
        self._lock, self._fresh_until = threading.Lock(), 0.0
        self._token: tuple[Any, ...] = ()

    def token(self) -> tuple[Any, ...]:
        """The token, its expiry in seconds, and any principal and extensions. Raises CutwaterError."""
        with self._lock:
            if time.time() >= self._fresh_until:
                self._token = self._fetch()
                self._fresh_until = time.time() + _FRESH_SHARE * (self._token[1] - time.time())
            return self._token

    def callback(self, _: str | None) -> tuple[Any, ...]:
        """Give librdkafka's thread a token. If the function fails, the last one serves while it lasts."""
        try:
            return self.token()
        except CutwaterError as failure:
            log.warning("%s", failure)
            return self._token

    def _fetch(self) -> tuple[Any, ...]:
        try:
            answer = self._function(self._argument)
        except Exception as failure:
            raise CutwaterError(
                f"{SETTING}: {self._name} failed: {type(failure).__name__}: {failure}"
            ) from None
        match answer:
            case [str(token), int(expiry) | float(expiry), *others] if token and len(others) <= 2:
                expiry = expiry / 1000 if expiry >= _EARLIEST_MILLISECONDS else float(expiry)
                if expiry > time.time():
                    return token, expiry, *others
        # The answer is not repeated: it may be a token.
        raise CutwaterError(
            f"{SETTING}: {self._name} must return a token, and a later Unix time at which it expires."
        )


@functools.cache
def _find(name: str) -> Callable[..., Any]:
    where, _, attribute = name.rpartition(":")
    try:
        found = runpy.run_path(where)[attribute] if where.endswith(".py") else pkgutil.resolve_name(name)
        if callable(found):
            return found
        cause = "it is no function"
    except Exception as failure:
        cause = f"{type(failure).__name__}: {failure}"
    raise UsageError(
        f"{SETTING}: cannot load {name} ({cause}). Name a function as MODULE:NAME or FILE.py:NAME."
    )

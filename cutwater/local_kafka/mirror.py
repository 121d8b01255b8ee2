"""Reads the user's mirror of Maven Central from Maven's settings, for a machine that has no Maven."""

import os
import re
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

from cutwater.errors import CutwaterError

_MATCHES_CENTRAL = {"central", "*", "external:*"}


def central_mirror(path: Path) -> str | None:
    """The URL of the mirror that Maven would choose, with the user name and password of its server."""
    try:
        settings = ElementTree.parse(path).getroot()
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        raise CutwaterError(f"cannot read Maven's settings in {path}: {error}. Repair the file.") from error

    mirrors = [mirror for mirror in settings.findall("{*}mirrors/{*}mirror") if _stands_for_central(mirror)]
    if not mirrors:
        return None
    # One that names Central alone wins over any pattern; after that, the first does.
    mirror = min(mirrors, key=lambda each: _text(each, "mirrorOf") != "central")
    url = _text(mirror, "url").rstrip("/")
    if not url:
        raise CutwaterError(f"{path}: the mirror of Maven Central has no <url>. Add one.")
    for server in settings.findall("{*}servers/{*}server"):
        if _text(server, "id") == _text(mirror, "id") and _text(server, "username"):
            login = ":".join(quote(_text(server, field), safe="") for field in ("username", "password"))
            return url.replace("://", f"://{login}@", 1)
    return url


def _stands_for_central(mirror: ElementTree.Element) -> bool:
    patterns = {pattern.strip() for pattern in _text(mirror, "mirrorOf").split(",")}
    return "!central" not in patterns and not patterns.isdisjoint(_MATCHES_CENTRAL)


def _text(element: ElementTree.Element, child: str) -> str:
    text = element.findtext(f"{{*}}{child}", "").strip()
    return re.sub(r"\$\{env\.(\w+)\}", lambda variable: os.environ.get(variable[1], variable[0]), text)

"""Kafka's jars: pinned in jars.txt, fetched once by jgo, and checked against their SHA-256 at every start."""

import hashlib
import os
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from cutwater.errors import CutwaterError
from cutwater.local_kafka.cache import cached

KAFKA_VERSION = "4.3.1"
_MIRROR = "CUTWATER_MAVEN_MIRROR"
_TIMEOUT_SECONDS = 60
"""A mirror may fetch a jar itself before it answers."""


class Jar(NamedTuple):
    group: str
    artifact: str
    version: str
    sha256: str

    @property
    def filename(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    def is_intact(self, folder: Path) -> bool:
        path = folder / self.filename
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


def pinned_jars() -> list[Jar]:
    lines = resources.files(__package__).joinpath("jars.txt").read_text().splitlines()
    return [Jar(*line.replace(":", " ").split()) for line in lines if not line.startswith("#")]


def fetch_jars(jars: Sequence[Jar]) -> list[Path]:
    """Return the paths of these jars in the cache. Missing or damaged ones are fetched first."""
    folder = cached(
        f"kafka-{KAFKA_VERSION}",
        fill=lambda empty: _download(jars, empty),
        is_sound=lambda entry: all(jar.is_intact(entry) for jar in jars),
    )
    return [folder / jar.filename for jar in jars]


def _download(jars: Sequence[Jar], folder: Path) -> None:
    from jgo.maven import MavenContext

    mirror = {"central": url.rstrip("/")} if (url := os.environ.get(_MIRROR)) else None
    maven = MavenContext(repo_cache=folder / "m2", remote_repos=mirror, timeout=_TIMEOUT_SECONDS)
    advice = f"Check the network, or set {_MIRROR} to the URL of a mirror of Maven Central."
    for jar in jars:
        try:
            path = maven.project(jar.group, jar.artifact).at_version(jar.version).artifact().resolve()
        except (OSError, RuntimeError, ValueError) as error:
            cause = re.sub(r"[^\s/'\"]*@", "", str(error))  # the mirror's URL may hold a password
            raise CutwaterError(f"could not fetch Kafka {KAFKA_VERSION}: {cause}. {advice}") from None
        path.rename(folder / jar.filename)
        if not jar.is_intact(folder):
            raise CutwaterError(f"{jar.filename} does not have its pinned SHA-256, and is not run. {advice}")

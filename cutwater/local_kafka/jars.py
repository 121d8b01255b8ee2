"""Kafka's jars: pinned in jars.txt, fetched once, and checked against their SHA-256 at every start.

Maven does the fetching, so that the user's mirrors, proxies and credentials apply as they do to any build.
Where there is no Maven, jgo from PyPI stands in for it, and is told of the user's mirror.
"""

import hashlib
import sys
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from cutwater.errors import CutwaterError
from cutwater.local_kafka.cache import cached
from cutwater.local_kafka.mirror import central_mirror
from cutwater.local_kafka.tether import tethered
from cutwater.local_kafka.toolchain import find_maven, from_pypi

KAFKA_VERSION = "4.3.1"
JGO = ("jgo", "3.2.0")

_POM = """\
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>cutwater</groupId><artifactId>local-kafka</artifactId><version>1</version>
  <packaging>pom</packaging>
  <build><plugins><plugin>
    <artifactId>maven-dependency-plugin</artifactId><version>3.8.1</version>
    <configuration><outputDirectory>.</outputDirectory><artifactItems>{}</artifactItems></configuration>
  </plugin></plugins></build>
</project>
"""
_POM_ITEM = (
    "<artifactItem>"
    "<groupId>{0.group}</groupId><artifactId>{0.artifact}</artifactId><version>{0.version}</version>"
    "</artifactItem>"
)

# The mirror's URL may hold a password, so it comes in the environment and is kept out of the log.
_JGO_SCRIPT = """\
import os, pathlib, re, sys
from jgo.maven import MavenContext

mirror = os.environ["CUTWATER_MAVEN_MIRROR"]
maven = MavenContext(repo_cache=pathlib.Path("m2"), remote_repos={"central": mirror} if mirror else None)
for group, artifact, version in (coordinate.split(":") for coordinate in sys.argv[1:]):
    try:
        jar = maven.project(group, artifact).at_version(version).artifact().resolve()
    except Exception as error:
        sys.exit(re.sub(r"://[^/@]*@", "://", str(error)))
    jar.rename(jar.name)
"""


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
    """The paths of these jars in the cache. Missing or damaged ones are fetched first."""
    folder = cached(
        f"kafka-{KAFKA_VERSION}",
        fill=lambda empty: _download(jars, empty),
        is_sound=lambda entry: all(jar.is_intact(entry) for jar in jars),
    )
    return [folder / jar.filename for jar in jars]


def _download(jars: Sequence[Jar], folder: Path) -> None:
    log = folder / "download.log"
    if maven := find_maven():
        (folder / "pom.xml").write_text(_POM.format("".join(map(_POM_ITEM.format, jars))))
        download = tethered([maven, "--batch-mode", "dependency:copy"], folder, log)
    else:
        environment = {
            "CUTWATER_MAVEN_MIRROR": central_mirror(Path.home() / ".m2" / "settings.xml") or "",
            "PYTHONPATH": str(from_pypi(*JGO)),
        }
        coordinates = [f"{jar.group}:{jar.artifact}:{jar.version}" for jar in jars]
        download = tethered([sys.executable, "-c", _JGO_SCRIPT, *coordinates], folder, log, environment)
    with download as process:
        if process.wait() != 0:
            raise CutwaterError(
                f"could not fetch Kafka {KAFKA_VERSION}; see {log}. Check the network and the mirrors in "
                f"~/.m2/settings.xml{'' if maven else ', or install Maven, which reads all of that file'}."
            )
    for jar in jars:
        if not jar.is_intact(folder):
            raise CutwaterError(
                f"{jar.filename} does not have its pinned SHA-256, so it will not be run. Delete any copy in "
                "~/.m2/repository and try again; if that fails, check the mirrors in ~/.m2/settings.xml."
            )

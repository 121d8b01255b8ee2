"""Java programs from Maven Central, kept in the user's cache."""

import hashlib
import shutil

from cutwater.local_kafka.cache import cached
from cutwater.local_kafka.tether import tethered

_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>cutwater</groupId><artifactId>neighbour</artifactId><version>1</version>
<dependencies>{}</dependencies></project>"""
_DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"


def jars(name, *coordinates):
    """A folder with these jars, and all that they need to run."""

    def fill(folder):
        wanted = "".join(_DEPENDENCY.format(*each.split(":")) for each in coordinates)
        (folder / "pom.xml").write_text(_POM.format(wanted))
        _maven(folder, f"{_PLUGIN}:copy-dependencies", "-DincludeScope=runtime")

    return cached(_entry(name, coordinates), fill)


def unpacked(name, coordinates):
    """A folder with the content of an archive."""

    def fill(folder):
        _maven(folder, f"{_PLUGIN}:copy", f"-Dartifact={coordinates}")
        [archive] = folder.glob("*.tar.gz")
        shutil.unpack_archive(archive, folder, filter="data")
        archive.unlink()

    return cached(_entry(name, coordinates), fill)


def _entry(name, coordinates):
    return f"{name}-{hashlib.sha256(repr(coordinates).encode()).hexdigest()[:8]}"


def _maven(folder, *words):
    log = folder / "download.log"
    with tethered(["mvn", "--batch-mode", *words, "-DoutputDirectory=."], folder, log) as process:
        assert process.wait() == 0, log.read_text()[-3000:]

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from cutwater.local_kafka.jars import KAFKA_VERSION

ROOT = Path(__file__).parents[1]


def test_the_lock_pins_every_dependency_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    extras = [each for extra in project["project"]["optional-dependencies"].values() for each in extra]
    for wanted in map(
        Requirement, project["project"]["dependencies"] + extras + project["dependency-groups"]["dev"]
    ):
        versions = [
            exact.version
            for pin in pins
            if pin.name == canonicalize_name(wanted.name)
            for exact in pin.specifier
        ]
        assert versions and all(version in wanted.specifier for version in versions), (
            f"{wanted}: run `make lock`"
        )


def test_compose_runs_the_kafka_version_that_the_tests_do():
    assert f"image: apache/kafka:{KAFKA_VERSION}\n" in (ROOT / "docker-compose.yml").read_text()

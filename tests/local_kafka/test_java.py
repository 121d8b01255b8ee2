import pytest

from cutwater.errors import CutwaterError
from cutwater.local_kafka import java


def program(path, answer):
    path.write_text(f"#!/bin/sh\necho '{answer}' >&2\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize(
    ("answer", "is_used"),
    [
        ('openjdk version "17.0.15" 2025-04-15', True),
        ('Picked up JAVA_TOOL_OPTIONS: -Xmx1g\njava version "21" 2023-09-19', True),
        ('openjdk version "11.0.2"', False),
        ('java version "1.8.0_402"', False),
        ("Unable to locate a Java Runtime.", False),
    ],
)
def test_the_java_on_path_is_used_only_if_kafka_runs_on_it(bare_path, monkeypatch, answer, is_used):
    monkeypatch.setattr(java, "cached", lambda *_: bare_path / "wheel")
    on_path = program(bare_path / "java", answer)
    assert (java.find_java() == on_path) == is_used


def test_with_no_java_and_no_pypi_one_line_says_what_to_install(bare_path, cache, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(bare_path))
    with pytest.raises(CutwaterError, match=r"^[^\n]*Java 17 or later[^\n]*apt install[^\n]*$"):
        java.find_java()

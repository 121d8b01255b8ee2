import pytest

from cutwater.graph_io import ReadOptions, read_events


@pytest.fixture(scope="session")
def opened(tmp_path_factory):
    """Saves text or bytes under a name, and recognises the file."""
    folder = tmp_path_factory.mktemp("files")

    def open_(content, name="edges", timed=False, **options):
        path = folder / name
        path.unlink(missing_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_events(path, ReadOptions(**options), timed=timed)

    return open_


@pytest.fixture(scope="session")
def read(opened):
    """The events in some content, each spelled as `a>b`, `-a>b`, `a>b:label`, or `-a` for a vertex delete."""

    def write_text(op, src, dst, label, _props):
        return "-" * bool(op) + src + (dst and f">{dst}") + (label and f":{label}")

    return lambda *content, **options: [
        write_text(*event) for batch in opened(*content, **options) for event in batch.events()
    ]

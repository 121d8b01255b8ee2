"""Users' text cannot drive a terminal, and reaches a file or a pipe unchanged."""

import os
import pty
import subprocess
from contextlib import suppress

from tests.streams import plain
from tests.streams.graphs import ROOT, command

ESCAPES = "\x1b]0;title\x07\x9b2J\u202eé"
SHOWN = r"\x1b]0;title\x07\x9b2J\u202eé"


def on_terminal(*arguments):
    """What a command writes to a terminal that is its standard output and error."""
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(command(*arguments), cwd=ROOT, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with suppress(OSError):  # Linux tells of the end this way
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    return shown.decode()


def test_an_export_escapes_ids_on_a_terminal_only(graph):
    graph.send([plain.insert(ESCAPES, "b", label=ESCAPES)])
    graph.run(k=1, algorithm="hash")
    shown = on_terminal("export", graph.name, "-", "-b", graph.bootstrap)
    assert f"{SHOWN}\tb\t0\t{SHOWN}" in shown and "\x07" not in shown
    assert graph.cli("export", "-").stdout == f"{ESCAPES}\tb\t0\t{ESCAPES}\n"


def test_a_partition_and_an_error_escape_the_text_of_a_file(tmp_path):
    (path := tmp_path / f"{ESCAPES}.csv").write_text(f"src,dst\n{ESCAPES},b\n")
    shown = on_terminal("partition", path, "-k", 1, "-a", "hash", "-o", "-")
    assert f"{SHOWN}\tb\t0" in shown and "\x07" not in shown
    shown = on_terminal("partition", tmp_path / f"{ESCAPES}.absent")
    assert f"{SHOWN}.absent" in shown and "\x07" not in shown

"""Finds what the user docs show: their code blocks, their inline code, and the columns of their tables."""

import re

from tests.streams.graphs import ROOT

MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
"""Every page but the changelog, which also names what is gone."""
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(text, *kinds):
    return [code for kind, code in BLOCK.findall(text) if kind in kinds]


def spans(text):
    """The inline code outside the blocks. A span may run over the end of a line."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", BLOCK.sub("", text))]


def table(page, title):
    """The cells of the table whose first column has this title, as a list for each row."""
    [rows] = re.findall(rf"^\| {re.escape(title)} \|.*\n.*\n((?:\|.*\n)+)", text_of(page), re.MULTILINE)[:1]
    return [row.split("|")[1:-1] for row in rows.splitlines()]


def first_column(page, title):
    """The inline code in that table's first column."""
    return [span for first, *_ in table(page, title) for span in spans(first)]


def section(page, heading):
    return text_of(page).split(f"# {heading}\n")[1].split("\n#")[0]


def text_of(page):
    return (ROOT / "docs" / page).read_text()

"""An adjacency list: each line has a vertex and then its neighbours, as in `1 2 3` or `ann: ben, cy`.

In Cytoscape's SIF a relation stands between them, and is the label of the line's edges.
"""

import re

import numpy as np

from cutwater.graph_io.chunk import Chunk, Ids, Reading, excerpt
from cutwater.graph_io.graph_formats.id_lines import BRACKETS, PADDING, SEPARATORS, split_ids
from cutwater.graph_io.tables.dialect import recognise_delimiter
from cutwater.graph_io.text import InputFile, Lines, nearly_all, parse_lines, require_utf8
from cutwater.schemas.encoded_ids import span_length
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.packed import trimmed

_HEAD_MARKS = "->", ":"
_HEADER = re.compile(
    r".*[\s,;|\"](?:neighbou?r|adjacen|target|friends|follow[es]|children|links)", re.IGNORECASE
)
_SIF_HEADER = re.compile(r"(?i)[\s,;]((?:interaction|relation(?:ship)?)(?:.?type)?)[\s,;]")
_NUMBERS = re.compile(r"""[0-9\s,;|:>\[\]{}"'-]+""")


def read_adjacency(file: InputFile, is_sif: bool = False) -> Reading:
    content, options = file.sample.content(), file.options
    texts = [line.strip() for _, line in content]
    is_numeric = not is_sif and nearly_all(_NUMBERS, texts[1:] or texts)
    has_header = options.header
    if has_header is None and texts and is_sif:
        has_header = bool((name := _SIF_HEADER.search(texts[0])) and name[1] not in " ".join(texts[1:]))
    elif has_header is None and texts:
        has_header = not _NUMBERS.fullmatch(texts[0]) and (is_numeric or bool(_HEADER.match(texts[0])))
    skip = content[0][0] + bool(has_header) if content and (has_header or options.comments is None) else 0
    body = texts[bool(has_header) :]
    if is_sif:  # names may have spaces if tabs part them
        mark, separators = "", recognise_delimiter([line for line in body if "\t" in line] or body)
    else:
        mark = next((mark for mark in _HEAD_MARKS if {line.count(mark) for line in body} == {1}), "")
        separators = SEPARATORS + " " * (is_numeric or not re.search("[,;|]", "".join(body)))
    separators, padding = (options.delimiter or separators) + "\t", PADDING + BRACKETS * (not is_sif)
    comments = "#%" if options.comments is None else options.comments
    lone: dict[int, Ids] = {}

    def parse(lines: Lines) -> tuple[Chunk, int]:
        data = lines.text.tobytes().replace(mark.encode(), b"\t") if mark else lines.text.tobytes()
        found = split_ids(data, lines.first, separators, comments, padding)
        if is_numeric:
            found = found.without(found.ids < 0, "expected only integers, as on the first lines")
        else:
            is_bad = (found.ids < 0) & (span_length(found.ids) > MAX_ID_BYTES)
            require_utf8(bytearray(found.text), lines.first)
            if b"\0" in data:
                is_bad |= np.array([b"\0" in line for line in data.split(b"\n")])[found.lines]
            found = found.without(is_bad, "an id is too long, or is not text in this encoding")
            if options.comments is None:
                found = found._replace(faults=sorted(found.faults + _doubtful_comments(data, lines.first)))
        if is_sif:
            found = found.without(found.widths == 2, "expected a target after the relation")
        [ids], text = trimmed([found.ids[found.widths == 1]], found.text)
        lone[lines.first] = Ids(ids, text)
        return found.edges(is_sif), len(lines.text)

    kind, title = ("sif", "SIF") if is_sif else ("adjacency", "adjacency list")
    facts = [title, f"header {excerpt(texts[0])}" if has_header and texts else "no header"]
    return Reading(kind, facts, lambda: parse_lines(file.blocks(), parse, skip), lone=lone.values)


def _doubtful_comments(data: bytes, first: int) -> list[tuple[int, str]]:
    cause = "may be a comment or a vertex. Pass --comments '#%' or --comments ''"
    lines = enumerate(data.split(b"\n") if b"#" in data or b"%" in data else (), first)
    return [(at, f"{excerpt(line)} {cause}") for at, line in lines if re.match(rb"[ \t]*[#%]\w", line)]

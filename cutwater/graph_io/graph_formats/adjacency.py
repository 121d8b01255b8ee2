"""An adjacency list: each line has a vertex and then its neighbours, as in `1 2 3` or `ann: ben, cy`.

In Cytoscape's SIF a relation stands between them, and is the label of the line's edges.
"""

import re
from collections.abc import Callable, Iterator

from cutwater.graph_io.chunk import Chunk, Ids, Reading, excerpt, joined_ids
from cutwater.graph_io.graph_formats.id_lines import SEPARATORS, split_ids
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.dialect import recognise_delimiter
from cutwater.graph_io.tables.values import nearly_all
from cutwater.graph_io.text import FirstLines, Lines, parse_lines

_HEAD_MARKS = "->", ":"
_HEADER = re.compile(
    r".*[\s,;|\"](?:neighbou?r|adjacen|target|friends|follow[es]|children|links)", re.IGNORECASE
)
_SIF_HEADER = re.compile(r"(?i)[\s,;]((?:interaction|relation(?:ship)?)(?:.?type)?)[\s,;]")
_NUMBERS = re.compile(r"""[0-9\s,;|:>\[\]{}"'-]+""")


def read_adjacency(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, options: ReadOptions, is_sif: bool = False
) -> Reading:
    content = sample.content()
    texts = [line.strip() for _, line in content]
    is_numeric = not is_sif and nearly_all(_NUMBERS, texts[1:] or texts)
    has_header = options.header
    if has_header is None and texts and is_sif:
        has_header = bool((name := _SIF_HEADER.search(texts[0])) and name[1] not in " ".join(texts[1:]))
    elif has_header is None and texts:
        has_header = not _NUMBERS.fullmatch(texts[0]) and (is_numeric or bool(_HEADER.match(texts[0])))
    skip = content[0][0] + bool(has_header) if content and (has_header or options.comments is None) else 0
    body = texts[bool(has_header) :]
    mark = next((mark for mark in _HEAD_MARKS if body and all(line.count(mark) == 1 for line in body)), "")
    has_commas = any(re.search("[,;|]", line) for line in body)
    separators = options.delimiter or SEPARATORS + " " * (is_numeric or not has_commas)
    if is_sif:  # names may have spaces if tabs part them
        mark, separators = (
            "",
            options.delimiter or recognise_delimiter([line for line in body if "\t" in line] or body),
        )
    marks = re.escape("#%" if options.comments is None else options.comments).encode()
    comment = re.compile(rb"(?m)^[ \t]*[%s].*" % marks if marks else rb"(?!)")
    lone: list[Ids] = []

    def parse(lines: Lines) -> tuple[Chunk, int]:
        data = lines.text.tobytes()
        doubts = [] if is_numeric or options.comments is not None else _doubtful_comments(data, lines.first)
        data = comment.sub(b"", data)
        found = split_ids(data.replace(mark.encode(), b"\t") if mark else data, separators + "\t", not is_sif)
        found, faults = found.checked(lines.first, is_numeric)
        if is_sif:
            found, short = found.without(
                found.widths == 2, lines.first, "expected a target after the relation"
            )
            faults += short
        if (is_lone := found.widths == 1).any():
            lone.append(Ids(found.ids[is_lone], found.text).trimmed())
        return found.edges(sorted(faults + doubts), is_sif), len(lines.text)

    def chunks() -> Iterator[Chunk]:
        lone.clear()
        return parse_lines(blocks(), parse, skip)

    facts = [
        "SIF" if is_sif else "adjacency list",
        f"header {excerpt(texts[0])}" if has_header and texts else "no header",
    ]
    return Reading("sif" if is_sif else "adjacency", facts, chunks, vertices=lambda: joined_ids(lone))


def _doubtful_comments(data: bytes, first: int) -> list[tuple[int, str]]:
    cause = "may be a comment or a vertex. Pass --comments '#%' or --comments ''"
    lines = enumerate(data.split(b"\n") if b"#" in data or b"%" in data else (), first)
    return [(at, f"{excerpt(line)} {cause}") for at, line in lines if re.match(rb"[ \t]*[#%]\w", line)]

"""GraphML, GEXF, GML and node-link JSON. NetworkX reads each whole, so these are for graphs that fit it."""

import io
import json
import re
from typing import Any

from cutwater.errors import missing_extra
from cutwater.graph_io.chunk import Reading, reading_as
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.text import InputFile, require_utf8

NAMES = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML", "node-link": "node-link JSON"}
_STARTS = {
    "graphml": r"(?s)\s*(?:<[?!].*?>\s*)?<graphml[\s>]",
    "gexf": r"(?s)\s*(?:<[?!].*?>\s*)?<gexf[\s>]",
    "gml": r"(?i)\s*(?:(?:#|Creator |Version ).*\n\s*)*graph\s*\[",
    "node-link": r'(?s)\s*\{(?!\s*"(?:op|src|source|from)").*?"(?:nodes|links|edges)"\s*:\s*\[\s*[{\]]',
}
_HEAD_CHARACTERS = 1 << 14


def document_format(head: bytes, encoding: str) -> str | None:
    start = head[:_HEAD_CHARACTERS].decode(encoding, "replace").removeprefix("\ufeff")
    kind = next((kind for kind, pattern in _STARTS.items() if re.match(pattern, start)), None)
    return None if kind == "node-link" and re.match(r".*\}\s*\n\{", start.strip()) else kind


def read_document(kind: str, file: InputFile) -> Reading:
    try:
        import networkx
    except ImportError as error:
        raise missing_extra(f"Reading {NAMES[kind]}", "networkx", error) from None
    from cutwater.graph_io.objects import held_graph

    if (parse := {"gml": _gml, "node-link": _node_link}.get(kind, _xml)) is _xml:
        data = b"".join(file.source.blocks())  # XML names its own encoding
    else:
        require_utf8(data := file.whole())
    with reading_as(NAMES[kind], "Save it as one flat graph, in which each edge has an id of its own."):
        graph, listed = parse(networkx, kind, data)
        if listed not in (None, edges := graph.number_of_edges()):
            raise ValueError(f"it lists {listed:,} edges, but NetworkX reads {edges:,}")
        held = held_graph(graph, by_text=True)
        chunks = list(held.reading(held.schema(ReadOptions(), False), "").chunks())
    facts = [f"{NAMES[kind]}, {len(graph):,} vertices and {edges:,} edges"]
    return Reading(kind, facts, lambda: iter(chunks), not graph.is_directed(), "edge", held.declared)


def _xml(networkx: Any, kind: str, data: bytes) -> tuple[Any, int | None]:
    from xml.etree import ElementTree

    elements = (element for _, element in ElementTree.iterparse(io.BytesIO(data)))
    edges = [element.get("type") for element in elements if element.tag.rpartition("}")[2] == "edge"]
    if kind == "gexf":
        return networkx.read_gexf(io.BytesIO(data)), len(edges) + edges.count("mutual")
    return networkx.read_graphml(io.BytesIO(data), force_multigraph=True), len(edges)


def _gml(networkx: Any, _kind: str, data: bytes) -> tuple[Any, int | None]:
    """Parse GML. A vertex goes by its label if each has its own, and otherwise by its id."""
    text = data.decode().encode("ascii", "xmlcharrefreplace").decode()
    if not re.search(r"\bmultigraph\s", text):  # or a repeated edge is an error
        text = re.sub(r"(?im)^\s*graph\s*\[", "graph [ multigraph 1", text, count=1)
    graph = networkx.parse_gml(text, label="id")
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label not in (None, "")}
    return networkx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph, None


def _node_link(networkx: Any, _kind: str, data: bytes) -> tuple[Any, int | None]:
    document = json.loads(data)
    if not (key := next((key for key in ("links", "edges") if key in document), None)):
        raise ValueError("it has neither `links` nor `edges`")
    document = {"nodes": []} | document | {"multigraph": True, "graph": {}}
    graph = networkx.node_link_graph(document, directed=True, edges=key)
    if document["nodes"] and len(graph) > len(document["nodes"]):
        raise ValueError("an edge has an end that is not among its `nodes`")
    return graph, len(document[key])

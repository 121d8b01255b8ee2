"""A part's edges as an Arrow table."""

import io

import pyarrow as pa
import pyarrow.json

from cutwater.schemas.part_records import props_of

SCHEMA = pa.schema([(name, pa.string()) for name in ("src", "dst", "label", "props")])
_KEY_FIELDS = pyarrow.json.ParseOptions(pa.schema(list(SCHEMA)[:3]))


def table_of(edges: dict[bytes, bytes]) -> pa.Table:
    """Build the table from part records. Props are JSON text. A label or props that an edge lacks is null."""
    if not edges:
        return SCHEMA.empty_table()
    table = pyarrow.json.read_json(io.BytesIO(b"\n".join(edges)), parse_options=_KEY_FIELDS)
    props = [None if value == key else props_of(key, value) for key, value in edges.items()]
    return table.append_column("props", pa.array(props, pa.string()))

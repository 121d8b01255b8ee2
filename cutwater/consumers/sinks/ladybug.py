"""LadybugDB, an embedded database in one file. The file's lock keeps every other process out."""

import os
from pathlib import Path
from typing import Any

import ladybug
import pyarrow as pa

from cutwater.consumers.sinks.base import Sink, Transaction, short_cause
from cutwater.errors import CutwaterError, UsageError

_TABLES = (
    "CREATE NODE TABLE IF NOT EXISTS Cutwater(id INT64 PRIMARY KEY, `commit` INT64, state STRING)",
    "CREATE NODE TABLE IF NOT EXISTS Vertex(id STRING PRIMARY KEY, master INT16)",
    "CREATE REL TABLE IF NOT EXISTS EDGE(FROM Vertex TO Vertex, label STRING, part INT16, props STRING)",
)
# COPY would be faster, but bypasses the write-ahead log: a kill can keep its transaction and lose its rows.
# Matching both ends of a new edge in one clause would join every vertex with every other.
_STEPS = {
    "removed": """MATCH (:Vertex {id: src})-[e:EDGE]->(:Vertex {id: dst})
        WHERE e.part = part AND coalesce(e.label, '') = coalesce(label, '') DELETE e""",
    "ends": "MERGE (v:Vertex {id: id}) ON CREATE SET v.master = master",
    "masters": "MATCH (v:Vertex {id: id}) SET v.master = master",
    "added": """MATCH (a:Vertex {id: src}) WITH a, dst, label, part, props MATCH (b:Vertex {id: dst})
        CREATE (a)-[:EDGE {label: label, part: part, props: props}]->(b) RETURN count(*)""",
    "left": "MATCH (v:Vertex {id: id}) WHERE NOT EXISTS {MATCH (v)-[]-()} DELETE v",
}
_STORE = "MERGE (c:Cutwater {id: 0}) SET c.`commit` = number, c.state = state"


class Ladybug(Sink):
    def __init__(self, url: str) -> None:
        if not (path := url.partition(":")[2].removeprefix("//")):
            raise UsageError("Name the database's file, as in ladybug:graph.lbug.")
        self.name, file = f"LadybugDB at {path}", Path(path).absolute()
        # Its log is a new file after each checkpoint, and must be no more open than the database.
        self._umask = os.umask(0o077)
        os.umask(self._umask | (~file.stat().st_mode & 0o066 if file.is_file() else 0))
        try:
            # A kill can leave half a transaction at the end of the log, which is to be dropped.
            self._database = ladybug.Database(file, throw_on_wal_replay_failure=False)
        except RuntimeError as error:
            os.umask(self._umask)
            advice = " Close it in any other process." * ("lock" in str(error))
            raise CutwaterError(f"Cannot open {self.name}: {short_cause(error)}.{advice}") from None
        self._connection = ladybug.Connection(self._database)

    def state(self) -> str | None:
        rows = self._has_table("Cutwater") and self._ask("MATCH (c:Cutwater) RETURN c.state").get_all()
        return rows[0][0] if rows else None

    def has_vertices(self) -> bool:
        return self._has_table("Vertex") and super().has_vertices()

    def take_over(self) -> None:
        for statement in _TABLES:
            self._ask(statement)

    def query(self, text: str, schema: pa.Schema, **parameters: Any) -> pa.Table:
        return self._ask(text, **parameters).get_as_arrow().rename_columns(schema.names)

    def write(self, batch: Transaction) -> None:
        self._ask("BEGIN TRANSACTION")  # a statement that fails rolls it back
        for name, step in _STEPS.items():
            if len(rows := getattr(batch, name)):
                # In one chunk, since LadybugDB takes an empty one for the table's end.
                answer = self._ask(f"LOAD FROM $rows {step}", rows=rows.combine_chunks())
                if name == "added":
                    self.require_created(answer.get_next()[0], batch)
        stored = pa.table({"number": pa.array([batch.commit], pa.int64()), "state": [batch.state]})
        self._ask(f"LOAD FROM $rows {_STORE}", rows=stored)
        self._ask("COMMIT")

    def __exit__(self, *_: object) -> None:
        self._connection.close()
        self._database.close()
        os.umask(self._umask)

    def _has_table(self, name: str) -> bool:
        return [name] in self._ask("CALL show_tables() RETURN name").get_all()

    def _ask(self, query: str, **parameters: object) -> Any:
        try:
            return self._connection.execute(query, parameters)
        except RuntimeError as error:
            raise CutwaterError(f"{self.name} failed: {short_cause(error)}.") from None

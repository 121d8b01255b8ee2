"""A sheet of an Excel or OpenDocument workbook, as the text that a table of edges is read from."""

import csv
import io
from typing import IO

from cutwater.errors import missing_extra
from cutwater.graph_io.chunk import reading_as
from cutwater.graph_io.members import choose_member

_EXACT_IN_A_CELL = 10**15
"""A spreadsheet keeps 15 digits. A larger id has lost some, and stays a float so that it is refused."""


def sheet_as_text(file: IO[bytes], member: str | None) -> tuple[str, bytes]:
    """Return the name of the one sheet that has cells, or of the one asked for, and its rows with tabs."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError as error:
        raise missing_extra("Reading a workbook", "workbook", error) from None
    file.seek(0)
    with reading_as("a workbook", "Save the sheet as CSV."):
        book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    name = choose_member([name for name, sheet in sheets.items() if sheet.height], member, "sheets")
    text, sheet = io.StringIO(), sheets[name]
    text.write("\n" * (sheet.start or (0, 0))[0])  # so that a line's number is its row's
    csv.writer(text, "excel-tab").writerows(map(_text, row) for row in sheet.to_python())
    return name, text.getvalue().encode()


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell)) if abs(cell) < _EXACT_IN_A_CELL else f"{cell:.14E}"
    return str(cell)

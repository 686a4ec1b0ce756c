"""Cut a table's lines into cells.

In BIDS, a cell ends at a tab and a row at a line's end, and a quotation mark is text, as in 5'11".
Spreadsheets put marks around a cell that holds a mark, a delimiter or a line break. Both are read.
"""

import csv
import re
from collections.abc import Iterator

_QUOTED = re.compile(r'"((?:[^"]|"")*)"')


def _delimiter_of(line: str) -> str:
    """A tab, or else the commoner of the semicolon and the comma."""
    return "\t" if "\t" in line else max("\t;,", key=line.count)


def rows_from(lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and trimmed cells. The row at `start` is the header."""
    delimiter, width = _delimiter_of(lines[start]), None
    while start < len(lines):
        cells, length = _quoted_row(lines, start, delimiter, width) or (
            [_unquoted(cell.strip()) for cell in lines[start].split(delimiter)],
            1,
        )
        yield start + 1, [cell.strip() for cell in cells]
        start, width = start + length, width or len(cells)


def _unquoted(cell: str) -> str:
    return match[1].replace('""', '"') if (match := _QUOTED.fullmatch(cell)) else cell


def _quoted_row(
    lines: list[str], start: int, delimiter: str, width: int | None
) -> tuple[list[str], int] | None:
    """The row as a spreadsheet means it, and its number of lines.

    None if it has no marks, or if they are stray ones, which would swallow other cells or rows.
    """
    if '"' not in lines[start]:
        return None
    rest = (f"{lines[index]}\n" for index in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    width = width or len(cells)
    plain = lines[start].split(delimiter)
    if '"' in plain and len(cells) < len(plain) == width:  # ditto marks in one line
        return None
    # Text seldom holds a tab, but it may hold commas, though hardly as many as a row.
    of_a_row = 1 if delimiter == "\t" else width - 1
    for cell in cells:
        between_dittos = cell in (delimiter, "\n")
        swallows_row = "\n" in cell and (cell.count(delimiter) >= of_a_row or any(cells[width:]))
        swallows_cell = delimiter == "\t" and "\t" in cell and len(cells) != width
        if between_dittos or swallows_row or swallows_cell:
            return None
    return cells, reader.line_num

"""A table's rows, a block at a time, without a last one that is cut off; and their numbers."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, Row
from truckagent.recordings.formats.tally import NoFramesError, ReadCounts

BLOCK_ROWS = 4096


def row_blocks(
    table: CsvFile, used: Collection[int], tally: ReadCounts, count: int = BLOCK_ROWS
) -> Iterator[list[Row]]:
    """`used` are the columns in which a lost digit would matter."""
    reader = table.rows()
    rows = list(islice(reader, count))
    if not rows:
        raise NoFramesError(f"{table.path}: the table has a header but no rows")
    while rows:
        following = list(islice(reader, count))
        if len(following) < count:
            rows, following = rows + following, []
            if table.file.truncated:
                tally.cut_off()
            if not table.ends_in_newline and _last_is_cut(table, rows, used):
                tally.cut_off()
                del rows[-1]
        yield rows
        rows = following


def _last_is_cut(table: CsvFile, rows: list[Row], used: Collection[int]) -> bool:
    """Without a final newline, a last row is suspect if it is shorter than those above."""
    above, last = [row.cells for row in rows[-101:-1]], rows[-1].cells
    if not above:
        return False
    if table.file.truncated or len(last) < min(map(len, above)):
        return True
    end = len(last) - 1
    usual = [_precision(cells[end]) for cells in above if len(cells) > end]
    return end in used and _precision(last[end]) < min(usual, default=0)


def _precision(cell: str) -> int:
    """-1 for an empty cell, 0 for a whole number, else one more than its decimals."""
    parts = re.split("[.,]", cell.strip())
    return len(parts[-1]) + 1 if len(parts) > 1 else min(len(parts[0]), 1) - 1


def column_numbers(
    table: CsvFile,
    rows: Sequence[Row],
    column: int,
    otherwise: Callable[[str], float | None] = lambda _: None,
) -> tuple[NDArray[np.float64], list[InputError]]:
    """As `CsvFile.number`, with NaN and an error for each cell that `otherwise` rejects."""
    try:
        cells = [row.cells[column] for row in rows]
    except IndexError:
        cells = [cells[column] if column < len(cells) else "" for _, cells in rows]
    try:
        plain = [cell or "nan" for cell in cells] if "" in cells else cells
        if table.decimal_mark == ",":  # a point may be a thousands separator here
            plain = [cell.replace(".", "?").replace(",", ".") for cell in plain]
        values = np.fromiter(map(float, plain), np.float64, len(plain))
        if not np.isinf(values).any():
            return values, []
    except ValueError:
        pass
    known: dict[str, float] = {}
    problems = []
    for row, cell in zip(rows, cells, strict=True):
        if cell not in known:
            try:
                known[cell] = table.number(row, column)
            except InputError as error:
                if (value := otherwise(cell)) is None:
                    problems.append(error)
                else:
                    known[cell] = value
    return np.array([known.get(cell, math.nan) for cell in cells]), problems

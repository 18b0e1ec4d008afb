"""The worksheets of an .xlsx file as sheets."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import InputError, quoted
from twin.readings.remarks import Remarks
from twin.readings.sheet import HEAD_ROWS, Block, Exact, Progress, Row

LARGEST_UNPACKED = 2_000_000_000  # bytes; a full sheet of 30 columns has about half of it
MOST_ROWS = 1_048_576  # as in Excel
EMPTY_CELLS = 2_000_000  # that a sheet may span, beyond two for each of its bytes
_BLOCK_ROWS = 20_000


@contextmanager
def worksheets(path: Path) -> Iterator[dict[str, "Worksheet"]]:
    """The visible worksheets by name."""
    import openpyxl  # slow to import, and seldom needed

    with path.open("rb") as file:
        with _explained(path):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if unpacked > LARGEST_UNPACKED:
                raise InputError(f"{path} unpacks to more than {LARGEST_UNPACKED / 1e9:g} GB. Save it as CSV.")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        most_cells = EMPTY_CELLS + 2 * unpacked
        yield {
            sheet.title: Worksheet(path, sheet, most_cells)
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        }


class Worksheet:
    separator: str | None = None

    def __init__(self, path: Path, sheet: Any, most_cells: int) -> None:
        self._path, self._sheet, self._most_cells = path, sheet, most_cells
        self._length = sheet.max_row or 1
        sheet.reset_dimensions()  # some writers state them wrongly
        self.remarks = Remarks(f"{path}, sheet {quoted(sheet.title)}", "row")
        with _explained(path):
            self.head = list(islice(self._rows(0), HEAD_ROWS))

    def blocks(self, after: int, width: int, needed: int, progress: Progress) -> Iterator[Block]:
        rows = self._rows(after)
        while True:
            with _explained(self._path):
                batch = list(islice(rows, _BLOCK_ROWS))
            if not batch:
                return
            columns = list(zip(*((row.cells + [""] * width)[:width] for row in batch), strict=True))
            yield Block(np.array([row.line for row in batch]), columns)
            progress(min(batch[-1].line / self._length, 1.0))

    def _rows(self, after: int) -> Iterator[Row]:
        spanned = 0
        for line, values in enumerate(self._sheet.iter_rows(min_row=after + 1, values_only=True), after + 1):
            spanned += len(values)
            if line > MOST_ROWS or spanned > self._most_cells:
                limit = f"row {MOST_ROWS:,}" if line > MOST_ROWS else f"the limit of {EMPTY_CELLS:,} empty cells"
                raise self.remarks.error(None, f"reaches past {limit}. Delete the stray cells, or save it as CSV.")
            cells = [_text(value) for value in values]
            if "".join(cells).strip():
                yield Row(line, cells)


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, float):
        return Exact(value)
    return "" if value is None else str(value)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no readings
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever zipfile or the XML parser meets
        raise InputError(
            f"{path} is a ZIP archive, but not an .xlsx workbook that can be read ({quoted(error)}). "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None

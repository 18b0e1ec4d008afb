"""Cells as numbers. Whether 1,024 is about one or about a thousand is left open until the whole file is read."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from twin.arrays import Floats, Ints
from twin.errors import quoted
from twin.readings.remarks import Remarks
from twin.readings.sheet import Exact
from twin.text import plain
from twin.units import Unit, find_unit

_NO_READING = re.compile(
    r"[-+]?(nan|inf|infinity|ovf)|n/?a|n\.a\.|null|none|nil|missing|unavailable|unknown|-+|\u2014|\?|#[\w/]+[!?]?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"'?([+-]?) ?([.,]?[0-9](?:[0-9.,']| [0-9])*)(e[+-]?[0-9]+)? ?(.*)", re.IGNORECASE)
_SPACED = re.compile(r"\d{1,3}([ ']\d{3})+([.,]\d*)?")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SIMPLE = re.compile(r"\d*([.,]?)\d*")
_GROUPED = {".": re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?"), ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?")}
_PERSIAN_DECIMAL = re.compile(r"(?<=[\u0660-\u0669\u06f0-\u06f9])/|\u066b")


class Number(NamedTuple):
    value: float  # infinite where the cell says that there is no reading
    mark: str = ""  # the decimal mark that the cell shows
    doubtful: bool = False  # its `mark` may also group thousands
    rest: str = ""  # what follows the number


@lru_cache(maxsize=20_000)
def number_in(cell: str) -> Number | None:
    """The number at the start of a cell."""
    text = plain(cell if cell.isascii() else _PERSIAN_DECIMAL.sub(".", cell))
    found = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if found is None:
        return Number(np.inf) if _NO_READING.fullmatch(text) else None
    sign, digits, exponent, rest = found.groups("")
    doubtful = bool(not exponent and _DOUBTFUL.fullmatch(digits)) and not _PERSIAN_DECIMAL.search(cell)
    if _SPACED.fullmatch(digits):
        digits = digits.replace(" ", "").replace("'", "")
    if simple := _SIMPLE.fullmatch(digits):
        return Number(float(sign + digits.replace(",", ".") + exponent), simple[1], doubtful, rest)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(digits):
            whole, _, fraction = digits.partition(mark)
            return Number(float(f"{sign}{re.sub('[.,]', '', whole)}.{fraction}{exponent}"), mark, False, rest)
    return None


class Numbers:
    """One column of numbers. Empty and unreadable cells become NaN."""

    def __init__(self, unit: Unit | None = None, words: Mapping[str, float] | None = None) -> None:
        self._unit, self._words = unit, words or {}
        self._values: list[Floats] = []
        self._ambiguous: list[dict[str, Ints]] = []  # for each block, the rows in which each mark is doubtful
        self._first_doubt: dict[str, tuple[int, str]] = {}
        self.marks: set[str] = set()  # the decimal marks that cells show beyond doubt
        self.unreadable = 0
        self.first_unreadable = (0, "")  # line and text

    def add(self, cells: Sequence[str], lines: Ints, no_commas: bool) -> Floats:
        """Take the next cells. Returns their values so far as they are known."""
        codes, distinct = pd.factorize(np.array(cells, dtype=object))  # an instrument has few different readings
        ambiguous: dict[str, Ints] = {}
        if no_commas and (plain_values := self._at_once(distinct.tolist())) is not None:
            values = plain_values[codes]
        else:
            numbers = [self._number(cell) for cell in distinct]
            values = np.array([np.nan if number is None else number.value for number in numbers])[codes]
            unreadable = np.flatnonzero(np.array([number is None for number in numbers], dtype=bool)[codes])
            if len(unreadable) and not self.unreadable:
                self.first_unreadable = int(lines[unreadable[0]]), cells[unreadable[0]]
            self.unreadable += len(unreadable)
            for mark, doubtful in {(number.mark, number.doubtful) for number in numbers if number and number.mark}:
                if doubtful and not no_commas:
                    alike = np.array([bool(number and number[1:3] == (mark, True)) for number in numbers])
                    rows = ambiguous[mark] = np.flatnonzero(alike[codes])
                    self._first_doubt.setdefault(mark, (int(lines[rows[0]]), cells[rows[0]]))
                else:
                    self.marks.add(mark)
        self._values.append(values)
        self._ambiguous.append(ambiguous)
        return values

    def settled(self, decimal: str | None, in_file: set[str], separator: str | None, remarks: Remarks) -> Floats:
        """All the values, once. `decimal` is the site's option, and `in_file` the `marks` of all columns."""
        shown = self.marks or in_file
        for mark, (line, text) in self._first_doubt.items():
            usual = mark == "." and separator in (",", " ")
            meant = decimal or ("".join(shown) if len(shown) == 1 else "." if usual else None)
            if meant is None:
                size = abs((number_in(text) or Number(0)).value)
                raise remarks.error(
                    line,
                    f"{quoted(text)} may be {size:g} or {size * 1000:.0f}, and the rest of the file does not settle "
                    'it. Set the decimal mark in the site file: `decimal = "."` or `decimal = ","` under [readings].',
                )
            for values, ambiguous in zip(self._values, self._ambiguous, strict=True):
                if meant != mark and mark in ambiguous:
                    values[ambiguous[mark]] = np.round(values[ambiguous[mark]] * 1000)
        values, self._values = np.concatenate([np.empty(0), *self._values]), []
        return values

    def _at_once(self, cells: Sequence[str]) -> Floats | None:
        text = "".join(cells)
        if "_" not in text and "n" not in text and "N" not in text:  # Python's float takes 1_000, nan and inf
            with suppress(ValueError):
                given = [cell or "nan" for cell in cells] if "" in cells else cells
                values = np.fromiter(map(float, given), float, len(cells))
                self.marks.update("." if "." in text else "")
                return values
        return None

    def _number(self, cell: str) -> Number | None:
        if isinstance(cell, Exact):
            return Number(float(cell))
        word = plain(cell).casefold()
        if not word or word in self._words:
            return Number(self._words.get(word, np.nan))
        number = number_in(cell)
        if number and number.rest and (self._unit is None or find_unit(number.rest) != self._unit):
            return None
        return number

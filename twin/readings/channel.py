"""One sensor's cells in a file: their unit, and those that hold no reading."""

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import quoted
from twin.readings.numbers import Numbers
from twin.readings.reading import LARGEST_VALUE, STATES
from twin.readings.remarks import Remarks
from twin.readings.sheet import Sheet
from twin.site.file import Site
from twin.units import find_unit


class Channel:
    def __init__(self, name: str, stated_unit: str, site: Site, remarks: Remarks, *, is_raw: bool) -> None:
        """The numbers of a file that `is_raw` are the logger's, to which `file_scale` and `file_offset` apply."""
        self.name, self._site, self._sensor = name, site, site.sensors[name]
        own = self._sensor.scale_unit
        self._map = (self._sensor.file_scale, self._sensor.file_offset) if is_raw else (1.0, 0.0)
        is_stated = stated_unit and self._sensor.measures != "status" and self._map == (1.0, 0.0)
        unit = find_unit(stated_unit, of_volume=True) if is_stated else own
        if unit is None or not self._sensor.converts_from(unit):
            cause = "is not a known unit" if unit is None else f"is a unit of {unit.quantity}"
            raise remarks.error(
                None,
                f"the file gives {name} in {quoted(stated_unit)}, which {cause}, and the site file has it in "
                f"{quoted(own.name)}. Correct one of them, or set the sensor's `column` to the whole header cell.",
            )
        self._unit = unit
        self.numbers = Numbers(unit, STATES if self._sensor.measures == "status" else None)

    def values(self, marks: set[str], sheet: Sheet, lines: Ints) -> Floats:
        """In the sensor's unit, with NaN for no reading. `marks` are the decimal marks of the whole file."""
        remarks, numbers, own = sheet.remarks, self.numbers, self._sensor.scale_unit
        values = numbers.settled(self._site.readings.decimal, marks, sheet.separator, remarks)
        if numbers.unreadable:
            line, text = numbers.first_unreadable
            problem = f"{quoted(text)} is not a number" + (f" in {self._unit.name}" if self._unit.name else "")
            if numbers.unreadable > max(2, int((~np.isnan(values)).sum())):
                raise remarks.error(line, f"{problem}, nor are most cells of {self.name}. Write plain numbers there.")
            remarks.add(("text", self.name), line, f"{problem}, so {self.name} has no reading.", numbers.unreadable)
        void = np.isin(values, list(self._sensor.placeholders)) | (np.abs(values) >= LARGEST_VALUE)
        if void.any():
            first = int(void.argmax())
            shown = f"{values[first]:g}" if np.isfinite(values[first]) else "a mark such as NaN or n/a"
            message = f"{self.name} has {shown}, which stands for no reading and is left out."
            remarks.add(("void", self.name), int(lines[first]), message, int(void.sum()))
            values[void] = np.nan
        if self._map != (1.0, 0.0):
            values = _rounded(values * self._map[0] + self._map[1])
        if (self._unit.factor, self._unit.zero) != (own.factor, own.zero):
            values = _rounded((values * self._unit.factor + self._unit.zero - own.zero) / own.factor)
        if not numbers.unreadable and not void.any() and np.isnan(values).all():
            remarks.add(("empty", self.name), None, f"{self.name} has no readings.")
        return values


def _rounded(values: Floats) -> Floats:
    """To 13 digits, so that 655 mm is 0.655 m and not a hair beside it."""
    size = np.clip(np.nan_to_num(np.abs(values), nan=1.0), 1e-9, 1e12)
    scale = 10.0 ** (12 - np.floor(np.log10(size)))
    return np.round(values * scale) / scale

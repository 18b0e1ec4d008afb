"""Finding a file's header among its first rows, and what each column holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from twin.errors import InputError, did_you_mean, quoted, some
from twin.readings.names import Named, Names, role_of, unit_in
from twin.readings.reading import STATES
from twin.readings.sheet import Row, Sheet
from twin.readings.timing import Timing, find_timing, form_of
from twin.site.file import Site
from twin.text import folded, plain
from twin.units import find_unit

_HEADER_WITHIN = 150  # rows
_LONG_ROLES = ("experiment", "sensor", "value", "unit", "quantity")
_NO_UNIT = ("", "-", "--", "none", "n/a", "unit", "units")


class Header(NamedTuple):
    sheet: Sheet
    row: int  # in the sheet's head; -1 where the file has no header and `cells` stand in for one
    cells: list[str]
    score: int  # how many cells are understood


@dataclass(frozen=True)
class Layout:
    """A wide file has `sensors`. A long one has the columns "sensor" and "value", and maybe "unit", in `roles`."""

    header: list[str]
    after: int  # the last line above the data
    sensors: dict[int, Named]  # column -> the sensor, and the unit that the file states
    roles: dict[str, int]
    timing: Timing | None  # None: each row is an experiment
    unit: str = ""  # of a long file's values

    @property
    def read(self) -> set[int]:
        """The columns that are read."""
        return {*self.sensors, *self.roles.values(), *(self.timing.columns if self.timing else ())}

    @property
    def needed(self) -> int:
        """The number of columns up to the last one that is read."""
        return max(self.read) + 1


def find_header(sheets: Iterable[Sheet], names: Names, site: Site) -> Header | None:
    """The row, among all ways to split the file, in which the most cells are understood."""
    best = None
    for sheet in sheets:
        if best and best.score > 1 and sheet.separator == " ":
            break
        for index, row in enumerate(sheet.head[:_HEADER_WITHIN]):
            if best and best.sheet is sheet and best.score > 1 and index > best.row + 20:
                break
            score = _score(row.cells, names, site)
            if score > (best.score if best else 0):
                best = Header(sheet, index, row.cells, score)
        if (best is None or best.score < 2) and (cells := _implied(sheet, names, site)):
            best = Header(sheet, -1, cells, len(cells))
    return best


def no_header(sheet: Sheet, names: Names, site: Site) -> InputError:
    """Why `find_header` may have found nothing."""
    if not sheet.head:
        return sheet.remarks.error(None, "is empty. Export or copy it again.")
    if not site.sensors:
        return sheet.remarks.error(None, "the site has no sensors to read. Add a [sensors.NAME] table for each column.")
    row = max(sheet.head[:10], key=lambda row: len(row.cells))
    if sum(not letter.isprintable() and letter != "\t" for letter in "".join(row.cells)) > 2:
        return sheet.remarks.error(None, "is not a text file or an .xlsx workbook. Save it as CSV.")
    _refuse_shared_names(row.cells, {}, names, sheet, row.line)
    return sheet.remarks.error(
        row.line,
        f"no header names a sensor of the site ({some(list(site.sensors))}); this one has {some(row.cells)}. "
        "Give each sensor the `column` that holds it, name a one-probe log after its sensor, or for a file without "
        "a header set `columns` under [readings].",
    )


def layout_of(header: Header, names: Names, site: Site) -> Layout:
    sheet, cells = header.sheet, header.cells
    line = sheet.head[header.row].line if header.row >= 0 else 0
    sensors, roles = _meanings(cells, names, site)
    if sensors:
        _refuse_shared_names(cells, sensors, names, sheet, line)
    below = [Row(row.line, (row.cells + [""] * len(cells))[: len(cells)]) for row in sheet.head[header.row + 1 :]]
    captions = list(takewhile(lambda row: _is_caption(row.cells), below[:3])) if line else []
    units = _unit_row(header, captions)
    samples = list(zip(*(row.cells for row in below[len(captions) :]), strict=True)) or [()] * len(cells)
    said = [f"{cell} {unit}".strip() for cell, unit in zip(cells, units, strict=True)]
    found = {role.name: column for column, role in reversed(roles.items()) if role}
    used = {name: found[name] for name in (("experiment",) if sensors else _LONG_ROLES) if name in found}
    if not sensors:
        # Of "id" and "sensor", or "name" and "tag", the column that holds the site's sensors.
        options = [column for column, role in roles.items() if role and role.name == "sensor"]
        used["sensor"] = max(options, key=lambda column: sum(bool(names.sensor(cell)) for cell in samples[column]))
    layout = Layout(
        header=cells,
        after=captions[-1].line if captions else line,
        sensors=_with_units(sensors, header, units, line),
        roles=used,
        timing=find_timing(said, roles, samples, site, sheet.remarks),
        unit="" if sensors else unit_in(said[used["value"]]),
    )
    unused = [
        cells[column].strip() or f"column {column + 1}"
        for column, role in roles.items()
        if column not in layout.read
        and (role is None or role.name not in ("counter", "time", "elapsed"))
        and (cells[column].strip() or (line and any(map(str.strip, samples[column]))))
    ]
    if unused:
        sheet.remarks.add("unused", line or None, _about_unused(unused, layout, site))
    return layout


def _refuse_shared_names(
    cells: Sequence[str], sensors: dict[int, Named], names: Names, sheet: Sheet, line: int
) -> None:
    """A column such as "n1" may be a pressure in one file and a demand in another."""
    found = {named.name for named in sensors.values()}
    for column, cell in enumerate(cells):
        sharing = names.sharing(cell)
        taken = sensors[column].name if column in sensors else None
        if len(sharing) > 1 and names.of_file not in sharing and not found.issuperset(set(sharing) - {taken}):
            raise sheet.remarks.error(
                line,
                f"the column {quoted(cell)} may be {some(sharing)}. Give each of them the `file` that holds it, such "
                'as `file = "Pressures.csv"`.',
            )


def is_header(cells: Sequence[str], names: Names, site: Site) -> bool:
    return _score(cells, names, site) > 1


def _score(cells: Sequence[str], names: Names, site: Site) -> int:
    if any(form_of(cell) in ("both", "date", "clock") for cell in cells[:8]):
        return 0
    sensors, roles = _meanings(cells, names, site)
    kinds = [role.name for role in roles.values() if role]
    if not sensors:
        return len(kinds) if "sensor" in kinds and "value" in kinds else 0
    keys = sum(kind not in ("sensor", "value", "unit", "quantity") for kind in kinds)
    return len({name for name, _ in sensors.values()}) + min(keys, 2)


def _meanings(cells: Sequence[str], names: Names, site: Site) -> tuple[dict[int, Named], dict[int, Named | None]]:
    """The columns that hold sensors, and the roles of the others."""
    meanings = [names.meaning(cell) for cell in cells]
    sensors = {column: sensor for column, (sensor, _) in enumerate(meanings) if sensor}
    roles = {column: role for column, (sensor, role) in enumerate(meanings) if not sensor}
    if list(cells[1:]) == ["sensor", "value"]:
        return {}, dict(enumerate(map(role_of, cells)))
    kinds = {role.name for role in roles.values() if role}
    # A first column "t" is the time, even where the site has a thermometer "T".
    first = role_of(cells[0]) if 0 in sensors and not cells[0].startswith(sensors[0].name) else None
    if first and first.name in ("time", "elapsed") and not kinds & {"time", "elapsed", "experiment"}:
        del sensors[0]
        roles[0] = first
    own = names.of_file
    if own and kinds & {"time", "elapsed"} and "sensor" not in kinds and own not in (s.name for s in sensors.values()):
        free = [c for c, role in roles.items() if cells[c].strip() and (role is None or role.name == "value")]
        measures, quantity = site.sensors[own].measures, site.sensors[own].scale_unit.name
        telling = [
            column
            for column in free
            if roles[column] or folded(cells[column]).startswith(measures) or unit_in(cells[column]) == quantity
        ]
        if len(chosen := telling or ([] if sensors else free)) == 1:
            sensors[chosen[0]] = Named(own, unit_in(cells[chosen[0]]))
            del roles[chosen[0]]
    return sensors, roles


def _implied(sheet: Sheet, names: Names, site: Site) -> list[str] | None:
    """The header of a file that has none: the site's `columns`, or what a log of a few columns can only be."""
    if site.readings.columns:
        fitting = sum(len(row.cells) == len(site.readings.columns) for row in sheet.head)
        cells = list(site.readings.columns)
        return cells if fitting > len(sheet.head) / 2 and _score(cells, names, site) else None
    for row in sheet.head[:20]:
        forms = [form_of(cell) for cell in row.cells]
        times = ["date", "time"] if forms[:2] == ["date", "clock"] else ["time"]
        rest = row.cells[len(times) :]
        if forms[0] not in ("", "other") and forms[-1] == "number":
            if len(rest) == 1 and names.of_file:
                return [*times, names.of_file]
            if len(rest) == 2 and forms[-2] == "other" and names.sensor(rest[0]):
                return [*times, "sensor", "value"]
    return None


def _is_caption(cells: Sequence[str]) -> bool:
    return all(form_of(cell) in ("", "other") and cell.strip().casefold() not in STATES for cell in cells)


def _unit_row(header: Header, captions: Sequence[Row]) -> list[str]:
    """The units among the rows between the header and the data."""
    if captions and header.sheet.head[0].cells[0].strip() == "TOA5":
        return captions[0].cells
    units = next((row.cells for row in captions if any(map(unit_in, row.cells))), [""] * len(header.cells))
    for line, cells in captions:
        if cells not in (units, header.cells) and any(cell.strip("-:= ").casefold() not in _NO_UNIT for cell in cells):
            shown = quoted(" ".join(cells).strip())
            header.sheet.remarks.add("caption", line, f"holds no readings or known units and is left out: {shown}.")
    return units


def _with_units(sensors: dict[int, Named], header: Header, unit_row: list[str], line: int) -> dict[int, Named]:
    """Each sensor with the unit that stands beside its name, or else below it, or else above it."""
    remarks, above = header.sheet.remarks, _units_above(header, sensors)
    found: dict[int, Named] = {}
    seen = set()
    for column, (name, beside) in sensors.items():
        below = plain(unit_row[column]).strip("()[] ")
        if beside and unit_in(below) and find_unit(beside) != find_unit(below):
            raise remarks.error(line, f"{name} has two units, {quoted(beside)} and {quoted(below)}. Remove one.")
        if name in seen:
            second = quoted(header.cells[column])
            raise remarks.error(line, f"two columns hold sensor {name}. Rename or remove {second}.")
        seen.add(name)
        found[column] = Named(name, beside or ("" if below.casefold() in _NO_UNIT else below) or above[column])
    return found


def _units_above(header: Header, sensors: dict[int, Named]) -> list[str]:
    """Units in a row of group names, such as "Head (mm)", whose merged cell spans the empty ones to its right."""
    units = [""] * len(header.cells)
    above = header.sheet.head[header.row - 1].cells if header.row > 0 else []
    if sum(bool(cell.strip()) for cell in above[1:]) and _is_caption(above):
        for column, cell in enumerate((above + units)[: len(units)]):
            if column in sensors:
                units[column] = unit_in(cell) if cell.strip() else units[column - 1]
    return units


def _about_unused(columns: Sequence[str], layout: Layout, site: Site) -> str:
    absent = set(site.sensors) - {name for name, _ in layout.sensors.values()} if layout.sensors else ()
    hint = next(filter(None, (did_you_mean(cell, sorted(absent)) for cell in columns[:20])), "")
    if not layout.timing and "experiment" not in layout.roles:
        hint += " If one is the time, set `time_column` under [readings]."
    return f"the site has no sensor for {some(columns)}, which is left out.{hint}"

"""What a header cell means: a sensor and its unit, or a role such as the time."""

import re
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from twin.readings.writing import from_text
from twin.site.file import Site
from twin.site.readings import CORRECTED_TIME, KEY_COLUMNS
from twin.text import folded, plain
from twin.units import find_unit

_ROLE_WORDS = {
    "time": (
        f"time timestamp datetime date ts t utc localtime clock epoch unixtime unix createdat receivedat lastchanged "
        f"{folded(CORRECTED_TIME)} date/time date&time zeit uhrzeit zeitstempel datum heure temps horodatage fecha "
        "hora tiempo fechahora data ora tijd tarih saat \u0632\u0645\u0627\u0646 \u062a\u0627\u0631\u06cc\u062e "
        "\u0633\u0627\u0639\u062a \u0627\u0644\u0648\u0642\u062a \u0627\u0644\u062a\u0627\u0631\u06cc\u062e "
        "\u0432\u0440\u0435\u043c\u044f \u0434\u0430\u0442\u0430 \u65f6\u95f4 \u65e5\u671f \u65e5\u6642"
    ),
    "elapsed": "elapsed elapsedtime timeelapsed uptime runtime millis seconds secs sec s ms minutes hours",
    "year": "year",
    "month": "month",
    "day": "day",
    "hour": "hour",
    "minute": "minute",
    "second": "second",
    "experiment": "experiment exp test run trial case scenario versuch \u0622\u0632\u0645\u0627\u06cc\u0634",
    "sensor": (
        "sensor sensorid sensorname tag tagname name channel id probe location entityid variable "
        "\u062d\u0633\u06af\u0631 \u0633\u0646\u0633\u0648\u0631"
    ),
    "value": "value val reading measurement state wert messwert valeur valor \u0645\u0642\u062f\u0627\u0631",
    "unit": "unit units einheit \u0648\u0627\u062d\u062f",
    "counter": "# no no. nr record index row entryid",
}
_QUANTITY_WORDS = "quantity parameter measure measurand metric datatype type"
# Of a long file, where nothing else makes sense of it.
_GUESSED_WORDS = {
    "sensor": "logger loggerid loggername device deviceid meter meterid site siteid sitename station stationid point "
    "pointid pointname asset assetid serial",
    "value": "mean avg average result data measuredvalue meanvalue",
}
_ROLES = {word: role for role, words in _ROLE_WORDS.items() for word in words.split()}
# Words beyond ASCII that a header is likely to hold, which show its code page.
FOREIGN_WORDS = (*(word for word in _ROLES if not word.isascii()), "\u00b0C", "\u00b0F", "\u00b5S", "m\u00b3")
_HOBO = re.compile(r"(.*?) *\((?:LGR|SEN) S/N: *(\w+)(?:.*LBL: *(.*))?.*\)")
_BRACKETED = re.compile(r"(.+?) *[(\[{](.*)[)\]}]")
_BREAK = re.compile(r" in |\s*[,/:_]\s*|\s+")
_STATISTIC = re.compile(r"_(?:Avg|Smp)$")  # a Campbell logger adds these to a field's name


class Named(NamedTuple):
    name: str  # of a sensor or a role
    remark: str  # what else the cell says: a unit, a time zone or a date format


class Names:
    """The names by which one file may call the site's sensors."""

    def __init__(self, site: Site, path: Path, *, guesses: bool = False) -> None:
        self._site, settings = site, site.readings
        is_ours = _is_written_by_pipetwin(path)
        self._roles = dict.fromkeys(_QUANTITY_WORDS.split(), "quantity")
        if guesses:
            self._roles |= {word: role for role, words in _GUESSED_WORDS.items() for word in words.split()}
        stated = {
            "sensor": settings.sensor_column,
            "value": settings.value_column,
            "quantity": settings.quantity_column,
        }
        self._stated = {folded(cell): role for role, cell in stated.items() if cell}
        self._exact: dict[str, list[str]] = defaultdict(list)
        self._loose: dict[str, list[str]] = defaultdict(list)
        for name, sensor in site.sensors.items():
            if sensor.file and not is_ours and not fnmatchcase(path.name.casefold(), sensor.file.casefold()):
                continue
            column = name if is_ours else sensor.column or name
            for alias in {name, column}:
                self._exact[alias].append(name)
            for alias in {folded(name), folded(column)} - {""}:
                self._loose[alias].append(name)
        self.of_file: str | None = None
        self.of_file = self._in_stem(path.stem)  # the sensor that the file is named after

    def sensor(self, cell: str) -> Named | None:
        if name := self._lookup(cell):
            return Named(name, "")
        if len(cell) > 300:
            return None
        text, labels = plain(cell).lstrip("# "), []
        if hobo := _HOBO.fullmatch(text):
            text, labels = hobo[1], [label for label in (hobo[3], hobo[2]) if label]
        for label in labels:
            if name := self._lookup(label):
                return Named(name, text.partition(",")[2].strip())
        for stem, remark, is_set_off in _splits(_STATISTIC.sub("", text)):
            if (is_set_off or (find_unit(remark) and remark != "1")) and (name := self._lookup(stem)):
                return Named(name, remark)
        return None

    def meaning(self, cell: str) -> tuple[Named | None, Named | None]:
        """A header cell as a sensor or as a role; never both."""
        if role := self._stated.get(folded(cell)):
            return None, Named(role, "")
        sensor = None if cell in KEY_COLUMNS else self.sensor(cell)
        known = None if sensor else role_of(cell)
        if not (sensor or known) and (role := self._roles.get(folded(cell))):
            known = Named(role, "")
        return sensor, None if known and known.name in self._stated.values() else known

    def sharing(self, cell: str) -> list[str]:
        """All the sensors that a cell may mean. One that names this file goes before those that name none."""
        text = from_text(cell)
        names = self._exact.get(text) or self._exact.get(cell.strip()) or self._loose.get(folded(cell), [])
        return [name for name in names if self._site.sensors[name].file] or names

    def _lookup(self, text: str) -> str | None:
        names = self.sharing(text)
        if len(names) > 1:
            return text if text in names else self.of_file if self.of_file in names else None
        return names[0] if names else None

    def _in_stem(self, stem: str) -> str | None:
        words = re.findall(r"[^\W_]+", plain(stem))
        runs = {" ".join(words[start:end]) for start in range(len(words)) for end in range(start + 1, len(words) + 1)}
        found = {self._lookup(run) for run in runs if not run.replace(" ", "").isdecimal()} - {None}
        return self._lookup(stem) or (found.pop() if len(found) == 1 else None)


def _is_written_by_pipetwin(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(CORRECTED_TIME)) == CORRECTED_TIME.encode()


def role_of(cell: str) -> Named | None:
    text = plain(cell[:300])
    for stem, remark, _ in _splits(text.lstrip("# ") or text):
        if role := _ROLES.get(folded(stem)):
            if not remark or role in ("time", "elapsed") or (role == "value" and find_unit(remark)):
                return Named(role, remark)
            if role == "experiment" and folded(remark) in ("no", "no.", "id", "#", "name", "number"):
                return Named(role, "")
    return None


def unit_in(cell: str) -> str:
    """The known unit that a cell is, or ends with."""
    text = plain(cell[:300]).strip("()[] ") if cell.strip()[:1] in "([" else plain(cell[:300])
    hobo = _HOBO.fullmatch(text)
    options = (text, *(remark for _, remark, _ in _splits(hobo[1] if hobo else text)))
    return next((option for option in options if option not in ("", "-", "1") and find_unit(option)), "")


def _splits(text: str) -> Iterator[tuple[str, str, bool]]:
    """Ways to part a name from a remark, longest name first, and whether brackets or a comma set the remark off."""
    yield text, "", True
    text = " ".join(text.split())
    if bracketed := _BRACKETED.fullmatch(text):
        yield _STATISTIC.sub("", bracketed[1]), bracketed[2].strip(), True
    for found in reversed(list(_BREAK.finditer(text))[:12]):
        yield text[: found.start()], text[found.end() :], "," in found[0]

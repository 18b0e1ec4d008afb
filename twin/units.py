"""The units that sensors may report in, and their size in SI.

Pressure is held as metres of water, salt as kg/m3 (which is g/L), and conductivity as S/m.
"""

import re
from dataclasses import dataclass

from twin.errors import InputError, did_you_mean, quoted
from twin.text import plain


@dataclass(frozen=True)
class Unit:
    """`SI value = factor * value + zero`."""

    name: str
    quantity: str
    factor: float
    zero: float = 0.0


_GALLON = 3.785411784e-3
_FOOT = 0.3048
_KILOPASCAL = 1 / 9.80665

_FACTORS: dict[str, dict[str, float]] = {
    "length": {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": _FOOT, "in": 0.0254},
    "pressure": {
        "Pa": _KILOPASCAL / 1000,
        "hPa": _KILOPASCAL / 10,
        "kPa": _KILOPASCAL,
        "MPa": _KILOPASCAL * 1000,
        "mbar": _KILOPASCAL / 10,
        "bar": _KILOPASCAL * 100,
        "psi": _FOOT / 0.4333,  # EPANET's figure, so that its psi and ours agree
        "kgf/cm2": 10.0,
        "mmHg": _KILOPASCAL * 0.133322387,
    },
    "flow": {
        "m3/s": 1.0,
        "m3/h": 1 / 3600,
        "m3/d": 1 / 86400,
        "L/s": 1e-3,
        "L/min": 1e-3 / 60,
        "L/h": 1e-3 / 3600,
        "mL/s": 1e-6,
        "mL/min": 1e-6 / 60,
        "ML/d": 1e3 / 86400,
        "gpm": _GALLON / 60,
        "cfs": _FOOT**3,
        "mgd": _GALLON * 1e6 / 86400,
        "imgd": 4.54609e3 / 86400,
        "afd": 43560 * _FOOT**3 / 86400,
    },
    "volume": {"m3": 1.0, "L": 1e-3, "gal": _GALLON, "ft3": _FOOT**3},
    "concentration": {"g/L": 1.0, "kg/m3": 1.0, "mg/L": 1e-3, "ppm": 1e-3, "ug/L": 1e-6, "ppb": 1e-6},
    "conductivity": {"S/m": 1.0, "mS/cm": 0.1, "dS/m": 0.1, "mS/m": 1e-3, "uS/cm": 1e-4},
    "voltage": {"V": 1.0, "mV": 1e-3},
    "ratio": {"": 1.0, "%": 0.01},
}
_UNITS = [
    *(Unit(name, kind, factor) for kind, table in _FACTORS.items() for name, factor in table.items()),
    Unit("C", "temperature", 1.0),
    Unit("K", "temperature", 1.0, -273.15),
    Unit("F", "temperature", 5 / 9, -160 / 9),
]
_ALIASES = {
    "m": "meter meters metre metres mh2o mwc mws mca mce masl \u0645\u062a\u0631 \u043c",
    "cm": "cmh2o",
    "mm": "mmh2o mmwc mmws \u043c\u043c",
    "ft": "feet foot fth2o",
    "in": "inch inches inh2o inwc",
    "bar": "barg bars",
    "psi": "psig",
    "kgf/cm2": "kg/cm2",
    "L/s": "lps",
    "L/min": "lpm l/m l/mn",
    "L/h": "lph",
    "m3/s": "cms cumecs",
    "m3/h": "cmh m3h",
    "m3/d": "cmd",
    "ML/d": "mld",
    "gpm": "gal/min usgpm",
    "cfs": "ft3/s",
    "mg/L": "g/m3",
    "uS/cm": "umho/cm umhos/cm",
    "V": "volt volts",
    "C": "degc celsius",
    "F": "degf fahrenheit",
    "%": "percent",
    "": "- 1",
}
_SYNONYMS = (
    (r"lit(?:er|re)s?|lit|ltr?", "l"),
    (r"per", "/"),
    (r"/sec(?:ond)?$", "/s"),
    (r"/minute$", "/min"),
    (r"/h(?:ou)?r$", "/h"),
    (r"/day$", "/d"),
)
_SPELLING = str.maketrans({"\u03bc": "u", "\u00b0": None, "^": None, " ": None, "_": None})
_BY_SPELLING = {
    spelling: unit for unit in _UNITS for spelling in (unit.name.casefold(), *_ALIASES.get(unit.name, "").split())
}


def find_unit(text: str, *, of_volume: bool = False) -> Unit | None:
    """The unit that `text` spells, in any letter case, if there is one. One `of_volume` counts only where it is
    expected, for an L at the end of a column's name seldom means litres."""
    spelling = plain(text).casefold().translate(_SPELLING)
    if spelling not in _BY_SPELLING:
        for pattern, usual in _SYNONYMS:
            spelling = re.sub(pattern, usual, spelling)
    unit = _BY_SPELLING.get(spelling) or _BY_SPELLING.get(re.sub(r"^(m3|m?l|m?g|[um]s)(?=[a-z])", r"\1/", spelling))
    return unit if unit and (of_volume or unit.quantity != "volume") else None


def unit_of(text: str, quantities: tuple[str, ...]) -> Unit:
    """The unit that `text` spells, which must measure one of `quantities`."""
    unit = find_unit(text, of_volume=True)
    if unit and unit.quantity == "volume" and quantities == ("flow",):
        raise InputError(f'{quoted(text)} is a unit of volume. For a running total, set `measures = "volume"`.')
    if unit is None or unit.quantity not in quantities:
        known = [unit.name for unit in _UNITS if unit.quantity in quantities and unit.name]
        raise InputError(
            f"{quoted(text)} is not a unit of {' or '.join(quantities)}. "
            f"Use one of: {', '.join(known)}.{did_you_mean(text, known)}"
        )
    return unit

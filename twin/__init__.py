"""A streaming digital twin for water pipe networks. These names are the public API (docs/reference/python.md)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin.errors import InputError, InputWarning

if TYPE_CHECKING:
    from twin.calibration.public import Calibration, calibrate
    from twin.frames import find_leaks, place_sensors, replay, schedule_pumps
    from twin.model import load_model
    from twin.monitor import Twin
    from twin.readings.reading import Reading

__all__ = [
    "Calibration",
    "InputError",
    "InputWarning",
    "Reading",
    "Twin",
    "calibrate",
    "find_leaks",
    "load_model",
    "place_sensors",
    "replay",
    "schedule_pumps",
]

# WNTR takes seconds to load, so a name's module is imported when the name is first used.
_MODULES = {
    "Calibration": "calibration.public",
    "calibrate": "calibration.public",
    **dict.fromkeys(("find_leaks", "place_sensors", "replay", "schedule_pumps"), "frames"),
    "load_model": "model",
    "Twin": "monitor",
    "Reading": "readings.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

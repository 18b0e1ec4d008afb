"""The unit and the place of each sensor's stored readings, so that no edit of the site file mixes its history."""

import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from services.journal.database import Database, Transaction
from services.journal.outbox import RESEND
from twin.readings.reading import Reading
from twin.site.file import Site
from twin.site.sensor import Sensor
from twin.units import Unit

log = logging.getLogger(__name__)

# Each table's columns that hold a value, and those that hold a sum with the column that counts its terms.
_VALUES = {
    "readings": ("value",),
    "conflicts": ("value",),
    "latest": ("value",),
    "comparisons": ("value", "predicted", "low", "high"),
    "summaries": ("least", "most", "low", "high"),
}
_SUMS = {"summaries": (("total", "count"), ("predicted", "compared"))}


class Conversion(NamedTuple):
    """From a stored value to the site's: scale * value + shift."""

    scale: float
    shift: float

    def inverse(self) -> "Conversion":
        return Conversion(1 / self.scale, -self.shift / self.scale)


class Sensors:
    def __init__(self, database: Database) -> None:
        self._database = database

    def adopt(self, site: Site) -> None:
        """Convert the history of a sensor whose unit has changed, and give a renamed sensor that of its old name.

        A sensor is renamed where a new name measures the same thing at the same place as one that has gone.
        """
        stored = {name: (place, unit) for name, place, unit in self._database.rows("SELECT * FROM sensors")}
        if all(stored.get(name) == (_place(sensor), sensor.unit) for name, sensor in site.sensors.items()):
            return
        with self._database.write() as transaction:
            heard = {name for (name,) in transaction.run("SELECT sensor FROM latest")}
            for name, sensor in site.sensors.items():
                gone = [
                    old for old, (place, _) in stored.items() if old not in site.sensors and place == _place(sensor)
                ]
                if gone and name not in heard and gone[0] in heard:
                    log.info("%s: %s has the history of %s", site.name, name, gone[0])
                    _rename(transaction, gone[0], name)
                    stored[name] = stored.pop(gone[0])
                    heard.add(name)
                if name in stored and name in heard and stored[name][1] != sensor.unit:
                    _change_unit(transaction, name, sensor, *stored[name])
                transaction.run("INSERT OR REPLACE INTO sensors VALUES (?, ?, ?)", name, _place(sensor), sensor.unit)

    def note(self, site: Site) -> None:
        """Keep the unit of each sensor that has none yet."""
        with self._database.write() as transaction:
            transaction.insert("sensors", [(name, _place(own), own.unit) for name, own in site.sensors.items()])

    def conversions(self, site: Site) -> dict[str, Conversion]:
        """Of the sensors whose unit in this site file is not the stored one."""
        found = {}
        for name, place, unit in self._database.rows("SELECT * FROM sensors"):
            if name in site.sensors and (conversion := _conversion(site.sensors[name], place, unit)):
                found[name] = conversion
        return {name: conversion for name, conversion in found.items() if conversion != (1.0, 0.0)}


def converted(readings: Iterable[Reading], conversions: dict[str, Conversion]) -> Iterator[Reading]:
    for reading in readings:
        own = conversions.get(reading.sensor)
        yield reading._replace(value=own.scale * reading.value + own.shift) if own else reading


def _place(sensor: Sensor) -> str:
    return f"{sensor.measures} {sensor.node or sensor.link or ''}"


def _conversion(sensor: Sensor, place: str, unit: str) -> Conversion | None:
    """None where the two units measure different things, as volts and ppm do."""
    old: Unit = Sensor.model_construct(measures=place.split()[0], unit=unit).scale_unit  # type: ignore[arg-type]
    new = sensor.scale_unit
    return (
        Conversion(old.factor / new.factor, (old.zero - new.zero) / new.factor) if sensor.converts_from(old) else None
    )


def _change_unit(transaction: Transaction, name: str, sensor: Sensor, place: str, unit: str) -> None:
    conversion = _conversion(sensor, place, unit)
    if conversion is None:
        taken = {each for (each,) in transaction.run("SELECT sensor FROM latest")}
        kept = next(label for k in range(len(taken) + 1) if (label := f"{name} ({unit}{' ' * k})") not in taken)
        log.warning("%s: readings in %s cannot be converted to %s, and are kept as %r", name, unit, sensor.unit, kept)
        _rename(transaction, name, kept)
        return
    log.info("%s: the stored readings are converted from %s to %s", name, unit, sensor.unit)
    for table, columns in _VALUES.items():
        changes = [f"{column} = {column} * ?1 + ?2" for column in columns]
        changes += [f"{column} = {column} * ?1 + ?2 * {count}" for column, count in _SUMS.get(table, ())]
        transaction.run(f"UPDATE {table} SET {', '.join(changes)} WHERE sensor = ?3", *conversion, name)
    transaction.count(RESEND, 1)


def _rename(transaction: Transaction, old: str, new: str) -> None:
    for table in _VALUES:
        transaction.run(f"UPDATE {table} SET sensor = ? WHERE sensor = ?", new, old)
    transaction.run("DELETE FROM sensors WHERE sensor = ?", old)
    transaction.count(RESEND, 1)

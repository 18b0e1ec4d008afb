"""The routes under /api/v1/sites."""

from collections.abc import Iterable
from itertools import islice
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import StreamingResponse

from services.http import shapes
from services.http.parameters import PeriodOfQuery, SiteOfPath, known_sensor
from services.http.views import alerts_of, calibration_of, state_of
from services.journal.series import Series
from services.live.site import LiveSite
from services.times import parse_time
from twin.errors import InputError, did_you_mean, quoted
from twin.network.export import calibrated_inp
from twin.network.inp import inp_bytes
from twin.readings.clocks import earliest_time
from twin.readings.reading import Reading, iso_time
from twin.readings.writing import readings_csv

MOST_READINGS = 100_000
MOST_POINTS = 10_000
_STARTING = 5.0  # s that the state waits for a twin that is still loading its own
_MOST_AHEAD = 3600.0  # s that a typed reading may be ahead of the readings' clock

router = APIRouter(prefix="/api/v1/sites")

Sensors = Annotated[list[str] | None, Query(description="Only this sensor; it may be given several times")]


@router.get("")
def sites(request: Request) -> dict[str, list[dict[str, Any]]]:
    """The sites that this process serves."""
    return {"sites": [_summary(site) for site in request.app.state.sites.values()]}


@router.get("/{site}/state", response_model=shapes.State, response_model_exclude_unset=True)
def state(site: SiteOfPath, network: Annotated[bool, Query(description="Add every node and link")] = False) -> Any:
    """The twin at its latest step."""
    site.has_resumed(_STARTING)
    return state_of(site, network)


@router.get("/{site}/alerts", response_model=shapes.Alerts, response_model_exclude_unset=True)
def alerts(site: SiteOfPath, period: PeriodOfQuery) -> Any:
    """Every alert that was open at some time in the range, ended ones included, oldest first."""
    return {"alerts": alerts_of(site, site.journal.alerts.all(*period))}


@router.post("/{site}/alerts/{alert}/acknowledge", response_model=shapes.Alert, response_model_exclude_unset=True)
def acknowledge(site: SiteOfPath, alert: str) -> Any:
    """Note that an operator has seen the alert. It stays open."""
    if not site.acknowledge(alert):
        raise HTTPException(404, f"the site has no alert {quoted(alert)}.")
    return alerts_of(site, [each for each in site.journal.alerts.all() if each.id == alert])[0]


@router.post("/{site}/accept", response_model=shapes.Alerts, response_model_exclude_unset=True)
def accept(site: SiteOfPath) -> Any:
    """Take the network's present state as the new normal. Returns the alerts that this ended."""
    return {"alerts": alerts_of(site, [alert for _, alert in site.accept()])}


@router.get("/{site}/calibrations", response_model=shapes.Calibrations)
def calibrations(
    site: SiteOfPath, period: PeriodOfQuery, limit: Annotated[int, Query(ge=1, le=MOST_POINTS)] = 1000
) -> Any:
    """The rolling calibrations, oldest first, thinned evenly where there are more than `limit`."""
    return {"calibrations": [calibration_of(each) for each in site.journal.results.calibrations(*period, limit)]}


@router.get("/{site}/readings", response_model=shapes.Readings)
def readings(
    site: SiteOfPath,
    period: PeriodOfQuery,
    sensor: Sensors = None,
    limit: Annotated[int, Query(ge=1, le=MOST_READINGS)] = 10_000,
) -> Any:
    """Stored readings, oldest first. The list ends with a whole moment, so `next` repeats and skips nothing."""
    stored = site.journal.readings.between(*period, _chosen(site, sensor))
    found = list(islice(stored, limit + 1))
    following = found[-1].time if len(found) > limit else None
    if following is not None:
        # Where one moment has more readings than the limit, the limit holds and the rest of it is passed over.
        whole = [reading for reading in found if reading.time < following]
        found, following = (whole, following) if whole else (found[:limit], following + 1e-6)
    return {"readings": [_reading(each) for each in found], "next": following and iso_time(following)}


@router.get("/{site}/readings.csv", response_class=StreamingResponse)
def readings_file(site: SiteOfPath, period: PeriodOfQuery, sensor: Sensors = None) -> StreamingResponse:
    """Stored readings as a file that `replay` and `import` take."""
    stored = site.journal.readings.between(*period, _chosen(site, sensor))
    return _download(readings_csv(stored, site.model.site), "text/csv", f"{site.name}.csv")


@router.post("/{site}/readings", response_model=shapes.Reading, status_code=201)
def add_reading(site: SiteOfPath, typed: shapes.TypedReading) -> Any:
    """Store a reading that was taken by hand."""
    sensors, now = site.model.site.sensors, site.now()
    if typed.sensor not in sensors:
        raise InputError(f"the site has no sensor {quoted(typed.sensor)}.{did_you_mean(typed.sensor[:100], sensors)}")
    if typed.value in sensors[typed.sensor].placeholders:
        raise InputError(f"{typed.value:g} stands for no reading. Leave the reading out.")
    when = now if typed.time is None else parse_time(str(typed.time), site.model.site)
    if when > now + _MOST_AHEAD:
        raise InputError(f"{iso_time(when)} is in the future. By the readings' clock it is {iso_time(now)}.")
    if when < earliest_time(site.model.site):
        raise InputError(f"{quoted(typed.time)} is before 2001. Check the year.")
    reading = Reading(when, typed.sensor, typed.value)
    if not site.add([reading]):
        kept = next(site.journal.readings.between(when - 1e-6, when + 1e-6, [typed.sensor]))
        if kept.value != typed.value:
            raise HTTPException(409, f"{typed.sensor} already has the value {kept.value:g} at {iso_time(when)}.")
    return _reading(reading)


@router.get("/{site}/series")
def series(
    site: SiteOfPath, period: PeriodOfQuery, sensor: str, points: Annotated[int, Query(ge=2, le=MOST_POINTS)] = 1000
) -> Series:
    """One sensor beside its prediction, for a chart: columns `time` (epoch seconds), `value`, `min`, `max`,
    `predicted`, `low` and `high`. Where the readings outnumber `points`, each row stands for several."""
    return site.journal.series(known_sensor(site, sensor), *period, points)


@router.get("/{site}/rejects", response_model=shapes.Rejects)
def rejects(site: SiteOfPath, limit: Annotated[int, Query(ge=1, le=MOST_POINTS)] = 100) -> Any:
    """What was rejected, and why."""
    kept = site.journal.rejects
    return {
        "rejects": [each._asdict() | {"received": iso_time(each.received)} for each in kept.recent(limit)],
        "refused": [each._asdict() for each in kept.refusals(limit)],
    }


@router.get("/{site}/network.inp", response_class=StreamingResponse)
def network_file(site: SiteOfPath) -> StreamingResponse:
    """The model as it is calibrated now, with the faults that stand, for EPANET."""
    text = calibrated_inp(site.model, site.properties, site.faults)
    return _download([inp_bytes(text, site.model.wn)], "text/plain", f"{site.name}-calibrated.inp")


def _summary(site: LiveSite) -> dict[str, Any]:
    step, status = site.step, site.status
    return {
        "name": site.name,
        "time": step and iso_time(step.time),
        "verdict": status.verdict if status else "unknown",
        "open_alerts": len(site.journal.alerts.open()),
    }


def _chosen(site: LiveSite, sensors: list[str] | None) -> set[str] | None:
    return {known_sensor(site, name) for name in set(sensors)} if sensors else None


def _reading(reading: Reading) -> dict[str, Any]:
    return {"time": iso_time(reading.time), "sensor": reading.sensor, "value": reading.value}


def _download(pieces: Iterable[str | bytes], media_type: str, name: str) -> StreamingResponse:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return StreamingResponse(pieces, media_type=media_type, headers={"Content-Disposition": disposition})

"""The journal's rows as InfluxDB points. A row always gives the same points, so sending it twice does no harm."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from services.influx.lines import Fields, line, nanoseconds, series
from services.journal import Journal
from services.journal.alerts import UPDATED, decode_alert
from services.journal.layouts import drawn_places
from services.journal.results import decode_calibration
from services.journal.snapshots import Snapshot, snapshots_after
from twin.model import Model
from twin.monitor.results import Candidate
from twin.site.sensor import ON_LINK

_RANKS = 5
_SPACING = 120  # px along a usual link in Grafana's graph, whose nodes are 48 wide
_NO_CANDIDATE = Candidate("", "", 0.0)
VERDICT_CODES = {"agrees": 0, "unknown": 1, "diverges": 2}


class Points:
    """One site's points."""

    def __init__(self, model: Model, journal: Journal) -> None:
        self.model = model
        self._journal = journal
        self._site = journal.site
        self._units = {unknown.name: unknown.unit for unknown in model.unknowns.items}
        self.sensor_tags = {name: _sensor_tags(name, model) for name in model.gauges}
        self._places = drawn_places(model.network)

    def after(self, table: str, seq: int, limit: int) -> tuple[list[str], int]:
        """The points of up to `limit` rows that follow row `seq` of a table, and the number of the last of them."""
        database = self._journal.database
        rows: list[Any]
        if table == "snapshots":
            rows = snapshots_after(database, seq, limit)
        else:
            rows = database.rows(f"SELECT * FROM {table} WHERE seq > ? ORDER BY seq LIMIT ?", seq, limit)
        render = getattr(self, f"_{table}")
        return [point for row in rows for point in render(*row)], rows[-1][0] if rows else seq

    def line(self, measurement: str, tags: dict[str, str], fields: Fields, when: float) -> str:
        return line(measurement, {"site": self._site} | tags, fields, when)

    def place(self, name: str, kind: str | None) -> dict[str, float]:
        """On the drawing: of a node, a link's middle or a sensor. It is -1 for what has none."""
        network, gauge = self.model.network, self.model.gauges.get(name)
        if kind == "sensor" and gauge:
            name, kind = (
                gauge.sensor.node or gauge.sensor.link or "",
                "link" if gauge.sensor.measures in ON_LINK else "node",
            )
        nodes = [network.node_index[name]] if kind == "node" and name in network.node_index else []
        if kind == "link" and name in network.link_index:
            nodes = [network.start[network.link_index[name]], network.end[network.link_index[name]]]
        x, y = self._places[nodes].mean(axis=0) if nodes else (-1.0, -1.0)
        return {"x": x, "y": y}

    def _named(self, sensor: str) -> dict[str, str]:
        """A legend in Grafana can show only tags, so the unit is one. The site may have lost the sensor since."""
        known = self.model.site.sensors.get(sensor)
        return {"sensor": sensor, "unit": known.unit if known else ""}

    def _readings(self, _seq: int, when: float, sensor: str, value: float, *_: object) -> Iterator[str]:
        yield f"{series('reading', ('site', self._site), ('sensor', sensor))} value={value!r} {nanoseconds(when)}"

    def _comparisons(self, _seq: int, when: float, sensor: str, *numbers: float) -> Iterator[str]:
        fields = dict(zip(("observed", "predicted", "low", "high", "score"), numbers, strict=False))
        if fields["predicted"] is not None:
            fields["residual"] = fields["observed"] - fields["predicted"]
        yield self.line("prediction", self.sensor_tags.get(sensor, {}) | self._named(sensor), fields, when)

    def _steps(self, _seq: int, when: float, *status: Any) -> Iterator[str]:
        names = ("verdict", "reason", "splits_observed", "divergence", "calibration_held", "set_aside")
        yield self.line("status", {}, dict(zip(names, status, strict=False), code=VERDICT_CODES[status[0]]), when)

    def _calibrations(self, _seq: int, when: float, parameters: str, errors: str) -> Iterator[str]:
        calibration = decode_calibration(when, parameters, errors)
        for name, estimate in calibration.parameters.items():
            fields = estimate._asdict() | {"unit": self._units.get(name, "")}
            yield self.line("parameter", {"parameter": name}, fields, when)
        for sensor, error in calibration.errors.items():
            if np.isfinite(error):
                yield self.line("fit", self._named(sensor), {"rmse": error}, when)

    def _alert_events(self, _seq: int, change: str, revision: int, body: str) -> Iterator[str]:
        alert = decode_alert(body)
        when = alert.raised + revision * 1e-6
        ranked = (*alert.candidates, *[_NO_CANDIDATE] * _RANKS)[:_RANKS]
        shared: dict[str, float | str] = {"kind": alert.kind, "open": alert.ended is None}
        own: dict[str, float | str] = {
            "change": "refined" if change == UPDATED else change,
            "message": alert.message,
            "sensors": ", ".join(alert.sensors),
            "raised_ms": alert.raised * 1000,
            "ended_ms": (alert.ended or 0) * 1000,
            "revision": revision,
        }
        yield self.line("alert", {"id": alert.id}, shared | own | _candidate_fields(ranked[0]), when)
        for rank, candidate in enumerate(ranked, 1):
            fields = shared | _candidate_fields(candidate) | {"size": candidate.size or 0}
            fields |= self.place(candidate.element, candidate.place)
            yield self.line("candidate", {"id": alert.id, "rank": str(rank)}, fields, when)

    def _snapshots(self, _seq: int, snapshot: Snapshot) -> Iterator[str]:
        layout, flow = snapshot.layout, snapshot.flow
        nodes = layout["nodes"]
        pressure = snapshot.head - layout["elevation"]
        source = np.where(flow >= 0, layout["start"], layout["end"])
        target = np.where(flow >= 0, layout["end"], layout["start"])
        share = np.abs(flow) / np.maximum(np.bincount(source, np.abs(flow), len(nodes))[source], 1e-30)
        places = np.array(layout["places"])
        spread = _SPACING / max(float(np.median(np.hypot(*(places[source] - places[target]).T))), 0.1)
        for index, name in enumerate(nodes):
            x, y = layout["places"][index]
            salt = None if snapshot.salt is None else snapshot.salt[index] / layout["salt_unit"]
            fields: Fields = {"head": snapshot.head[index], "pressure": pressure[index], "salt": salt}
            fields = {**fields, "x": x, "y": y, "spread": spread, "kind": layout["kinds"][index]}
            yield self.line("node", {"node": name}, fields, snapshot.time)
        for index, name in enumerate(layout["links"]):
            salt = None if snapshot.link_salt is None else snapshot.link_salt[index] / layout["salt_unit"]
            fields = {"flow": flow[index] * 1000, "share": share[index], "salt": salt}
            fields = {**fields, "source": nodes[source[index]], "target": nodes[target[index]]}
            yield self.line("link", {"link": name}, fields, snapshot.time)

    def _rejects(self, _seq: int, received: float, topic: str, payload: str, reason: str) -> Iterator[str]:
        yield self.line("reject", {}, {"topic": topic, "payload": payload, "reason": reason}, received)

    def _events(self, seq: int, when: float, kind: str, element: str, *_: object) -> Iterator[str]:
        yield self.line("event", {}, {"text": f"{kind} {element}".strip()}, when + seq % 1000 * 1e-6)

    def _fault_sizes(self, _seq: int, when: float, alert: str, size: float, lost: float | None) -> Iterator[str]:
        yield self.line("fault", {"id": alert}, {"size": size, "lost": lost}, when)

    def _zone_flows(
        self, _seq: int, when: float, zone: str, inflow: float, profile: float, _stored: int
    ) -> Iterator[str]:
        yield self.line("zone", {"zone": zone}, {"inflow": 1000 * inflow, "profile": 1000 * profile}, when)

    def _notes(self, seq: int, when: float, text: str) -> Iterator[str]:
        yield self.line("note", {}, {"text": text}, when + seq % 1000 * 1e-6)  # two notes may have one time


def _candidate_fields(candidate: Candidate) -> dict[str, float | str]:
    return {"cause": candidate.cause, "element": candidate.element, "probability": candidate.probability}


def _sensor_tags(name: str, model: Model) -> dict[str, str]:
    gauge = model.gauges[name]
    compared = "salt" if gauge.is_salt else "hydraulic" if gauge.is_head or gauge.is_flow else "other"
    return {
        "sensor": name,
        "measures": gauge.sensor.measures,
        "group": "boundary" if gauge.sensor.boundary else compared,
    }

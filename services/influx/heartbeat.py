"""The points that stand at this machine's time, and are not kept in the journal: how a site is just now."""

from dataclasses import asdict

from services.influx.lines import Fields
from services.influx.points import VERDICT_CODES, Points
from services.live.site import LiveSite

_LONGEST_TAG = 500


class Heartbeat:
    def __init__(self, site: LiveSite) -> None:
        self._site = site
        self._worded: dict[tuple[str, str], str] = {}  # by an open alert's id and its first cause

    def lines(self, points: Points, now: float) -> list[str]:
        site, latest = self._site, self._site.journal.readings.latest()
        status, heard = site.status, max((last.received for last in latest.values()), default=site.started)
        state: Fields = {
            "code": VERDICT_CODES[status.verdict if status else "unknown"],
            "reason": status.reason if status else "No reading has been judged yet.",
            "blind": "judging" in site.problems.present,
            "age": now - heard,
        }
        lines = [points.line("pipeline", {}, {**asdict(site.pipeline()), **state}, now)]
        for name, sensor in points.model.site.sensors.items():
            last = latest.get(name)
            fields: Fields = {
                "age": now - (last.received if last else site.started),
                "seen": last is not None,
                "value": last.value if last else None,
                "unit": sensor.unit,
                "element": sensor.node or sensor.link or "",
                **points.place(name, "sensor"),
            }
            lines.append(points.line("sensor", points.sensor_tags[name], fields, now))
        for fault in site.register:
            fields = {"words": fault.words, "origin": fault.origin, "onset_ms": fault.onset and 1000 * fault.onset}
            lines.append(points.line("register", {"number": str(fault.number)}, fields, now))
        return lines + self._open_alerts(points, now)

    def _open_alerts(self, points: Points, now: float) -> list[str]:
        """Grafana's notifications can carry only tags. New tags notify again, so they change only with the cause."""
        lines, worded = [], {}
        for alert in self._site.journal.alerts.open():
            cause = " ".join(f"{each.cause} {each.element}" for each in alert.candidates[:1]).strip() or "unknown"
            message = worded[alert.id, cause] = self._worded.get((alert.id, cause), alert.message[:_LONGEST_TAG])
            lines.append(
                points.line("open_alert", {"kind": alert.kind, "cause": cause, "message": message}, {"open": 1}, now)
            )
        self._worded = worded
        return lines

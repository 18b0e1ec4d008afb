"""The alerts of a measured fortnight in which one zone's night flow rises and a logger fails."""

from datetime import UTC, datetime

from benchmarks.added_leaks import NIGHT, zone_inflows
from benchmarks.measure import table, third_party
from twin.model import load_model
from twin.model.zones import cut_zones
from twin.monitor.replay import replay
from twin.readings.table import read_table, readings_of

ZONE = "2302"
GAPS = ("silent", "stuck")


def figures() -> dict[str, str]:
    model = load_model(third_party("bristol/13.toml"))
    measured = read_table(third_party("bristol/13.csv"), model)
    model = model.without_probes()
    alerts = [alert for alert in replay(model, readings_of(measured)).alerts if alert.candidates[0].cause not in GAPS]
    nights = zone_inflows(model, cut_zones(model), measured)[ZONE].between_time(*NIGHT).resample("1D").mean()
    flows = f"Zone {ZONE}'s night flows, from {nights.index[0]:%d %B} on: {', '.join(f'{q:.1f}' for q in nights)} L/s."
    rows = [
        [
            *(_time(time) for time in (alert.onset, alert.raised, alert.ended)),
            f"`{alert.kind}`",
            f"`{best.cause}` {best.element}" + (f", {best.size:.1f} L/s" if best.cause == "leak" else ""),
            best.zone or "",
        ]
        for alert in alerts
        for best in alert.candidates[:1]
    ]
    return {"real-leak": f"{flows}\n\n{table(['Onset', 'Raised', 'Ended', 'Kind', 'First candidate', 'Zone'], rows)}"}


def _time(time: float | None) -> str:
    return "" if time is None else f"{datetime.fromtimestamp(time, UTC):%d %b %H:%M}"

"""Findings in words, tables and a map."""

import csv
import io
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from twin.arrays import Floats
from twin.leaks.findings import Findings, Hypothesis, ListedLeak
from twin.leaks.maps import draw_map, label_nodes
from twin.model import Model
from twin.readings.reading import iso_time
from twin.readings.writing import as_text
from twin.report import Block, Chart, Note, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS = 10
_CSV_KEYS = ("node", "pipe", "zone", "probability", "onset", "raised", "ended", "size", "lost")
_CSV_UNITS = {"size": "_l_s", "lost": "_m3"}
_SENSORS = {"pressure": "pressure gauge at node", "flow": "flow meter in pipe", "tds": "TDS probe at node"}


def summary(model: Model, findings: Findings) -> list[Block]:
    unit, factor = flow_unit(model)
    listed = findings.hypotheses[:_ROWS]
    rows = [(percent(each.probability), _described(each, factor)) for each in listed]
    more = f", of which these are the first {_ROWS}" if len(findings.hypotheses) > _ROWS else ""
    caption = f"The 95% set holds {len(findings.hypotheses):,}{more}."
    intervals = " (95% interval)" if any(each.intervals for each in listed) else ""
    blocks: list[Block] = [Note(_verdict(model, findings))]
    if findings.leaks:
        columns = ("Node", "Pipe", "Began", "Ended", unit, "Lost, m3")
        blocks.append(
            Table(columns, [_leak_row(model, leak, factor) for leak in findings.leaks], "The recording's leaks.")
        )
    blocks.append(Table(("Probability", f"Node: {unit}{intervals}"), rows, caption))
    if findings.check:
        tallies = [(node, each.solutions, figure(each.mean_flow / factor)) for node, each in findings.check.items()]
        header = ("Node", "Solutions in which it leaks", f"Mean leak, {unit}")
        blocks.append(Table(header, tallies[:_ROWS], "The check over the ten best solutions."))
    elif findings.ambiguous:
        nodes = [(node, percent(chance)) for node, chance in findings.node_probabilities.items() if chance >= 0.005]
        blocks += [Table(("Node", "Probability that it leaks"), nodes[:_ROWS])] if nodes else []
    if findings.suggestions:
        sensors = [
            (f"A {_SENSORS[each.measures]} {each.element}", percent(each.chance)) for each in findings.suggestions
        ]
        now = percent(listed[0].probability)
        titles = ("One more sensor", "Chance that the first answer is then right")
        blocks.append(Table(titles, sensors, f"What would settle it best. The chance is now {now}."))
    return blocks


def leaks_json(findings: Findings) -> list[dict[str, str | float | None]]:
    """The recording's leaks, with sizes in L/s, and times in ISO 8601."""
    return [
        asdict(leak)
        | {"size": 1000 * leak.size}
        | {key: iso_time(time) for key in ("onset", "raised", "ended") if (time := getattr(leak, key)) is not None}
        for leak in findings.leaks
    ]


def leaks_csv(findings: Findings) -> str:
    """The same, with the units in the header."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(key + _CSV_UNITS.get(key, "") for key in _CSV_KEYS)
    for leak in leaks_json(findings):
        cells = (leak[key] for key in _CSV_KEYS)
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell and figure(cell) for cell in cells)
    return text.getvalue()


def caution(findings: Findings) -> str | None:
    """A reason not to trust the findings, if there is one."""
    if findings.closed_pipe is not None:
        return (
            f"a closure of pipe {findings.closed_pipe} explains the readings better than any leak does. "
            "Check its valves before looking for a leak."
        )
    if not findings.explained:
        return (
            "no hypothesis explains the readings well, so do not trust the probabilities. Look for a closed valve, "
            "a faulty sensor or a `sigma` that is too small, and calibrate the model or give a --baseline."
        )
    return None


def probability_map(model: Model, findings: Findings) -> Chart:
    index = model.network.node_index
    shown = [(index[node], chance) for node, chance in findings.node_probabilities.items() if chance >= 1e-3]

    def mark(axes: "Axes", places: Floats) -> None:
        nodes, chances = np.array([node for node, _ in shown[::-1]], dtype=int), np.array([p for _, p in shown[::-1]])
        top = 100 * max(chances.max(initial=0.0), 0.1)
        area = (25 if len(places) > 200 else 70) * (0.5 + 7 * np.sqrt(100 * chances / top))
        x, y = places[nodes].T
        dots = axes.scatter(x, y, area, 100 * chances, cmap="YlOrRd", vmin=0, vmax=top, zorder=3)
        dots.set(edgecolor="#7a4a1d", linewidth=0.4)
        axes.figure.colorbar(dots, ax=axes, label="Probability of a leak, %", shrink=0.6)
        names = model.network.nodes
        label_nodes(axes, places, [(node, f"{names[node]}: {percent(p)}") for node, p in shown[:8] if p >= 0.01])

    return draw_map(model, "The probability that each node leaks. Nodes below 0.1% have no circle.", mark)


def flow_unit(model: Model) -> tuple[str, float]:
    """The unit of the site's first flow sensor, or L/s, and its size in m3/s."""
    units = [gauge.sensor.scale_unit for gauge in model.gauges.values() if gauge.is_flow]
    return (units[0].name, units[0].factor) if units else ("L/s", 1e-3)


def percent(probability: float) -> str:
    return f"{100 * probability:.1f}%" if probability <= 0.999 else ">99.9%"


def figure(value: float) -> str:
    """To three significant digits, without an exponent."""
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def _verdict(model: Model, findings: Findings) -> str:
    best, none = findings.hypotheses[0], findings.count_probabilities[0]
    unit, factor = flow_unit(model)
    if findings.closed_pipe is not None:
        return f"The readings point to a closure of pipe {findings.closed_pipe}. The table holds only if it is open."
    if not best.leaks and none < 0.5:
        return f"The answer is ambiguous. Some leak has {percent(1 - none)}, but no one place is likelier than none."
    if not best.leaks:
        doubt = f" The answer is ambiguous: a leak has {percent(1 - none)}." if findings.ambiguous else ""
        return f"No leak is the likeliest answer, at {percent(none)}.{doubt}"
    leaks = " and ".join(f"{figure(flow / factor)} {unit} at node {node}" for node, flow in best.leaks.items())
    text = f"The likeliest answer is a leak of {leaks}, at {percent(best.probability)}."
    if findings.since is not None:
        text += f" It began about {datetime.fromtimestamp(findings.since, model.site.zone):%Y-%m-%d %H:%M:%S %Z}."
    if findings.ambiguous:
        text += " The answer is ambiguous."
    if findings.ambiguous and findings.reach is not None:
        text += (
            f" Some leak has {percent(1 - none)}, and 95% of that lies within {figure(findings.reach)} m along the "
            "pipes."
        )
    return text


def _leak_row(model: Model, leak: ListedLeak, factor: float) -> tuple[str, ...]:
    began, ended = (
        time and f"{datetime.fromtimestamp(time, model.site.zone):%Y-%m-%d %H:%M}" for time in (leak.onset, leak.ended)
    )
    return leak.node, leak.pipe or "", began or "earlier", ended or "", figure(leak.size / factor), figure(leak.lost)


def _described(hypothesis: Hypothesis, factor: float) -> str:
    parts = []
    for node, flow in hypothesis.leaks.items():
        bounds = " to ".join(figure(bound / factor) for bound in hypothesis.intervals.get(node, ()))
        parts.append(f"{node}: {figure(flow / factor)}" + (f" ({bounds})" if bounds else ""))
    return ", ".join(parts) or "no leak"

"""The leaks of a town's long recording, as the streaming twin finds them."""

import heapq
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.leaks.dimensions import pipe_distances
from twin.leaks.findings import CREDIBLE, Findings, Hypothesis, ListedLeak, credible_count
from twin.model import Model
from twin.model.state_vector import StateVector
from twin.monitor import Twin
from twin.monitor.results import Alert, TrackedLeak
from twin.readings.table import epoch_seconds, is_recording, readings_of

_SHORTEST = 3 * 86400  # s: the twin learns for two days
_MOST_HYPOTHESES = 2000


def is_long_recording(model: Model, readings: pd.DataFrame) -> bool:
    """Whether it is of a town whose slow leaks can be seen, and long enough to learn from and then to watch."""
    is_long = is_recording(readings) and len(readings) > 0 and np.ptp(epoch_seconds(readings)) >= _SHORTEST
    return bool(is_long and StateVector(model).shows_slow_leaks)


def follow_leaks(model: Model, readings: pd.DataFrame) -> Findings:
    """`Findings.leaks` lists all, and the hypotheses are of those that stand at the end, or else of the last."""
    # In a town, probes say nothing of leaks, and carrying the salt takes most of the time.
    twin, alerts, tracked = Twin(model.without_probes()), dict[str, Alert](), dict[str, TrackedLeak]()
    for _, together in groupby(readings_of(readings), lambda reading: reading.time):
        alerts |= {alert.id: alert for step in twin.feed(together) for _, alert in step.events}
        tracked |= twin.leaks
    alerts |= {alert.id: alert for step in twin.finish() for _, alert in step.events}
    tracked |= twin.leaks

    end, leaks = float(epoch_seconds(readings)[-1]), [alert for alert in alerts.values() if alert.kind == "leak"]
    known = {alert.id: tracked.get(alert.id) or _as_told(model, alert, end) for alert in leaks}
    known |= {alert.id: known[alert.id]._replace(size=known[alert.id].peak) for alert in leaks if alert.ended}
    standing = [alert for alert in leaks if alert.ended is None] or leaks[-1:]
    others = [a.candidates[0] for a in alerts.values() if a.kind == "hydraulic_mismatch" and a.ended is None]
    findings = _findings(model, [known[alert.id] for alert in standing])
    return replace(
        findings,
        explained=not others,
        closed_pipe=next((each.element for each in others if each.cause == "blockage"), None),
        since=standing[0].onset if standing else None,
        leaks=tuple(_listed(alert, known[alert.id]) for alert in leaks),
        solves=twin.solves,
    )


def _as_told(model: Model, alert: Alert, end: float) -> TrackedLeak:
    """A leak that ended, or was still being isolated, before the slow test took it over."""
    places, size = np.zeros(len(model.network.nodes)), (alert.candidates[0].size or 0.0) / 1000
    for candidate in alert.candidates:
        if candidate.cause == "leak":
            places[model.network.node_index[candidate.element]] = candidate.probability
    return TrackedLeak(size, 0.0, size, size * ((alert.ended or end) - (alert.onset or alert.raised)), places)


def _listed(alert: Alert, leak: TrackedLeak) -> ListedLeak:
    best = alert.candidates[0]
    return ListedLeak(
        best.element,
        best.probability,
        leak.size,
        alert.onset,
        leak.lost,
        alert.raised,
        alert.ended,
        best.pipe,
        best.zone,
    )


def _findings(model: Model, leaks: list[TrackedLeak]) -> Findings:
    """The leaks' places are taken as independent. Each may also be no leak, which counts as the last node."""
    nodes = model.network.nodes
    chances = [np.append(leak.places, max(1 - leak.places.sum(), 0.0)) for leak in leaks]
    likeliest: list[tuple[float, tuple[int, ...]]] = [(1.0, ())]
    counts, nowhere = np.ones(1), np.ones(len(nodes))
    for own in chances:
        ranked = np.argsort(-own, kind="stable")[:_MOST_HYPOTHESES].tolist()
        # The k-th set with the n-th place is beaten by k n others.
        longer = (
            (chance * own[node], (*places, node))
            for k, (chance, places) in enumerate(likeliest, start=1)
            for node in ranked[: _MOST_HYPOTHESES // k]
        )
        likeliest = heapq.nlargest(_MOST_HYPOTHESES, longer, key=lambda each: each[0])
        counts, nowhere = np.convolve(counts, [own[-1], 1 - own[-1]]), nowhere * (1 - own[:-1])

    hypotheses = []
    for chance, places in likeliest[: credible_count(np.array([chance for chance, _ in likeliest]))]:
        real = {nodes[node]: leak for node, leak in zip(places, leaks, strict=True) if node < len(nodes)}
        intervals = {node: (max(k.size - 1.96 * k.sd, 0.0), k.size + 1.96 * k.sd) for node, k in real.items() if k.sd}
        hypotheses.append(Hypothesis({node: leak.size for node, leak in real.items()}, float(chance), intervals))
    by_node = {nodes[k]: float(1 - nowhere[k]) for k in np.argsort(nowhere, kind="stable") if nowhere[k] < 1}
    return Findings(
        hypotheses=tuple(hypotheses),
        node_probabilities=by_node,
        count_probabilities=tuple(np.pad(counts, (0, max(4 - len(counts), 0))).tolist()),
        ambiguous=len(hypotheses) > 1,
        explained=True,
        solves=0,
        reach=max((_reach(model, leak.places) for leak in leaks), default=None),
    )


def _reach(model: Model, places: Floats) -> float:
    distances = pipe_distances(model.network, [int(np.argmax(places))])
    order = np.argsort(distances, kind="stable")
    return float(distances[order[np.searchsorted(np.cumsum(places[order]), CREDIBLE * places.sum())]])

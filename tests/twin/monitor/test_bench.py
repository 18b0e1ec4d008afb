"""The recordings of a pumped bench. What is named begins at 09:15, and a pipe closes at 09:35."""

import lzma
import shutil
from pathlib import Path

import pytest

from tests.support.watching import Watched, variant
from twin.model import load_model
from twin.readings.table import read_table, readings_of

FOLDER = Path(__file__).parents[2] / "cases" / "bench"
SETTINGS = {
    "pulse-meter": {"Q2": {"cutoff": 1.0}},
    "by-eye": {name: {"reports": "by_hand"} for name in ("P1", "P2", "P3")},
}
UNDECIDED = pytest.mark.xfail(strict=True, reason="the readings fit pipes and fittings within their priors")


def case(name, closed, *causes, quick=False, marks=()):
    return pytest.param(name, closed, list(causes), id=name, marks=[*marks, *([] if quick else [pytest.mark.slow])])


def watch(name, folder):
    for file in ("site.toml", "rig.inp"):
        own = FOLDER / f"{name}{Path(file).suffix}"
        shutil.copy(own if own.exists() else FOLDER / file, folder / file)
    (folder / "log.csv").write_bytes(lzma.decompress((FOLDER / f"{name}.csv.xz").read_bytes()))
    model = variant(load_model(folder / "site.toml"), sensors=SETTINGS.get(name, {}))
    return Watched(model, list(readings_of(read_table(folder / "log.csv", model))))


@pytest.mark.parametrize(
    ("name", "closed", "causes"),
    [
        case("clean", "B2-B3"),
        case("pink", "C2-C3"),  # 1/f noise
        case("wander", "B2-B3"),  # of the pump's speed
        case("typical", "A3-B3", quick=True),  # both, with ripple, warming, a pulsing doser, bubbles and poor mixing
        case("pump-curve", "A3-B3"),  # 8% less head
        case("tap-k", "C2-C3"),  # the taps' losses are 30% off
        case("cross", "B2-B3"),  # crosses mix at 0.4
        case("adc", "A3-B3"),  # a bow in each converter, and steps of the pump's speed
        case("laminar", "C2-C3"),
        case("dead-leg", "B2-B3"),  # a probe's lag is 90 s
        case("lunch", "A3-B3", quick=True),  # the pump is off for 10 min
        case("lunch-told", "C2-C3"),  # with a status sensor
        case("night-off", "B2-B3"),
        case("recirc", "A3-B3"),  # the outlets return to the sump
        case("no-dose-meter", "C2-C3"),
        case("pulse-meter", "B2-B3"),
        case("by-eye", "A3-B3"),
        case("remix", "C2-C3", ("source_strength", "A2")),
        case("slug", "B2-B3", ("intrusion", "A2"), quick=True),
        case("rinse", "A3-B3", ("sensor_fault", "TDS2")),
        case("tap", "C2-C3", ("throttle", "TAP2")),
        case("diameter", "B2-B3", ("throttle", "B1-B2"), marks=[UNDECIDED]),  # 13 mm, and 20 in the model
        case("swapped", "A3-B3", ("swapped", "TDS1")),
        case("two-faults", "C2-C3", ("leak", None)),
    ],
)
def test_a_recording_raises_what_happened_and_no_more(name, closed, causes, tmp_path):
    run = watch(name, tmp_path)
    closure = run.zero + 35 * 60 + 16 * 3600 * (name == "night-off")
    before, after = ([a for a in run.alerts if (a.raised > closure) == is_after] for is_after in (False, True))
    assert len(after) == 1 and after[0].raised <= closure + 120
    assert closed in [name for each in after[0].candidates[:3] for name in (each.element, *each.alike)]
    assert len(before) == len(causes)
    for alert, (cause, element) in zip(before, causes, strict=True):
        first = alert.candidates[0]
        assert cause in (alert.kind, first.cause) and element in (None, first.element, *first.alike)
    assert ("off" in {step.status.phase for step in run.steps}) == (name in ("lunch", "lunch-told", "night-off"))

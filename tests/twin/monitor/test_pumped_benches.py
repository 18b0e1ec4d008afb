"""Random pumped benches, with their nuisances drawn together."""

import pytest

from tests.support.benches import FAULT_FROM, bench, bench_run
from tests.support.rig_runs import readings
from tests.support.watching import Watched

YOUNG = pytest.mark.xfail(strict=True, reason="a meter's correlated noise of 1.5 sigma has not been learned by then")


def alerts(folder, seed, duration, *faults):
    model = bench(folder, seed)
    return Watched(model, readings(model, bench_run(model, seed, duration, *faults), seed)).alerts


@pytest.mark.parametrize("seed", [34018, 34066, pytest.param(34028, marks=YOUNG)])
def test_the_first_minutes_raise_nothing(tmp_path, seed):
    assert alerts(tmp_path, seed, 600) == []


def test_salt_that_reaches_the_probes_by_a_quick_way_and_a_slow_one_is_one_intrusion(tmp_path):
    slug = {"kind": "slug", "node": "n10", "grams": 10, "start": FAULT_FROM, "end": FAULT_FROM + 10}
    [alert] = alerts(tmp_path, 34049, FAULT_FROM + 300, slug)
    assert (alert.candidates[0].element, alert.candidates[0].size) == ("n10", pytest.approx(10, rel=0.25))

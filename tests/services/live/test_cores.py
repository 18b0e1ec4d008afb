import multiprocessing
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from services.live import cores
from tests.support.recordings import CLOSURE, offline_alerts, recording, renamed
from tests.support.servers import wait_for
from tests.support.service import serving
from twin.monitor.what_if import Trial, what_if


def causes(alerts):
    return [(alert["raised"], alert["ended"], alert["candidates"][0]["element"]) for alert in alerts]


@pytest.mark.slow
def test_sites_that_cannot_keep_up_take_another_core_and_outlast_its_loss(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(cores, "_PATIENCE", 0.2)
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)
    readings, others = recording(CLOSURE), multiprocessing.active_children()
    [first, second] = [round(share * len(readings)) for share in (0.5, 0.8)]
    with serving([rig, renamed(rig, "other")], tmp_path) as twin:

        def judge(start, end):
            for site in twin.sites.values():
                site.add(readings[start:end])
            for name in twin.sites:
                twin.wait_until_done(end, name)

        judge(0, first)
        [moved] = wait_for(lambda: [name for name in twin.sites if twin.service.cores.of(name).helper])
        [helper] = set(multiprocessing.active_children()) - set(others)
        monkeypatch.setattr(cores, "_PATIENCE", 1e9)
        used = psutil.Process(helper.pid).cpu_times().user
        judge(first, second)
        assert psutil.Process(helper.pid).cpu_times().user > used + 0.1
        before, after = what_if(twin.sites[moved].present, [Trial("close", "A2-B2")])
        assert (before.z != after.z).any()
        assert twin.request(
            "POST", f"/api/v1/sites/{moved}/events", json={"kind": "close", "element": "?"}
        ).is_client_error

        helper.kill()
        judge(second, len(readings))
        assert not twin.service.cores.of(moved).helper
        assert [causes(twin.alerts(name)) for name in twin.sites] == [causes(offline_alerts(CLOSURE))] * 2


@pytest.mark.slow
def test_a_helper_ends_when_the_service_is_killed():
    program = "from services.live.cores import Cores; (c := Cores())._add(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as service:
        service.stdout.readline()
        children = psutil.Process(service.pid).children()
        service.kill()
    assert children

    def has_ended(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(has_ended, children)))

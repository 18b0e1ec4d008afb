"""Each batch study gives the same results in this process, in local processes and on a Dask cluster."""

import shutil
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

from simulator.examples import RIG

SITE = """name = "village"
network = "village.inp"
[sensors]
B = { measures = "pressure", node = "B", unit = "m", sigma = 0.05 }
E = { measures = "pressure", node = "E", unit = "m", sigma = 0.05 }
Q = { measures = "flow", link = "AB", unit = "L/s", sigma = 0.1 }
"""
STUDIES = {
    "swarm": ["pumps", "site.toml", "--method", "mspso", "--particles", 8, "--iterations", 3],
    "evolution": ["calibrate", RIG / "site.toml", RIG / "table1-calibration.csv", "--method", "de", "--generations", 3],
    "colonies": ["leaks", "site.toml", "leak.csv", "--method", "aco", "--runs", 2],
    "placement": ["place", "site.toml", "--count", 1],
    "trials": ["place", "site.toml", "--count", 0, "--trials", 4],
}


def local_cluster(workers):
    on_loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, scheduler_kwargs={"dashboard": False}, **on_loopback)


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


@pytest.fixture
def study(pipetwin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "twin" / "pumps" / "village.inp", tmp_path)
    Path("site.toml").write_text(SITE)
    Path("leak.csv").write_text("experiment,B,E,Q\n1,58.9,53.4,9.0\n")

    def run(name, *options):
        result = pipetwin(*STUDIES[name], "--seed", 3, "--json", *options).json
        return {key: value for key, value in result.items() if key != "seconds"}

    return run


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(study, cluster, name):
    tasks_before = cluster.scheduler.n_tasks
    assert study(name, "--dask", cluster.scheduler_address) == study(name)
    assert cluster.scheduler.n_tasks > tasks_before


@pytest.mark.slow
def test_local_processes_give_the_same_results(study):
    assert study("swarm", "--workers", 2) == study("swarm")


def test_a_cluster_without_workers_is_not_waited_for(pipetwin):
    with local_cluster(0) as empty:
        outcome = pipetwin(*STUDIES["evolution"], "--dask", empty.scheduler_address)
    assert (outcome.status, "has no workers" in outcome.err) == (1, True)


def test_without_dask_the_extra_is_named(pipetwin, cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = pipetwin(*STUDIES["evolution"], "--dask", cluster.scheduler_address)
    assert (outcome.status, "[dask]" in outcome.err) == (2, True)


def test_processes_and_a_cluster_exclude_each_other(pipetwin, cluster):
    outcome = pipetwin(*STUDIES["evolution"], "--workers", 2, "--dask", cluster.scheduler_address)
    assert (outcome.status, "only one of them" in outcome.err) == (2, True)

"""Seeded synthetic trials of calibration, which the tests run and the benchmarks report."""

from dataclasses import replace

import numpy as np

from tests.support import synthetic
from tests.support.errors import rig_errors, town_errors
from twin.calibration import calibrate
from twin.model.gauges import is_rig
from twin.network.solver import Solver


def coverage(model, readings_of, truth_between, scatter, trials):
    """For each parameter, how often its interval holds the truth and how often it is called identifiable.

    With `scatter`, pipes and demands differ from their group by that fraction, and sensors have a bias of three
    times as many sigmas.
    """
    held, identified = [], []
    for seed in range(trials):
        random = np.random.default_rng(seed)
        truth = random.uniform(*truth_between, len(model.unknowns))
        exact = readings_of(model, synthetic.true_properties(model, truth, random, scatter))
        estimates = calibrate(model, synthetic.noisy(model, exact, random, 3 * scatter)).estimates.values()
        held.append([estimate.low <= value <= estimate.high for estimate, value in zip(estimates, truth, strict=True)])
        identified.append([estimate.identifiable for estimate in estimates])
    return np.mean(held, axis=0), np.mean(identified, axis=0)


def coverage_over_errors(model, readings_of, truth_between, seeds):
    """As `coverage`, with each trial's errors drawn from a range. A town has a day of hourly readings."""
    held, identified = [], []
    links, nodes = len(model.network.links), len(model.network.nodes)
    for seed in seeds:
        random = np.random.default_rng(seed)
        truth = random.uniform(*truth_between, len(model.unknowns))
        errors = (rig_errors if is_rig(model.network) else town_errors)(seed, interval=1)
        properties = synthetic.true_properties(model, truth)
        properties = replace(
            properties,
            loss_factor=np.exp(errors["loss"] * random.standard_normal(links) * model.network.is_pipe),
            demand_factor=properties.demand_factor * _around_one(random, errors["demand"], nodes),
        )
        if is_rig(model.network):
            exact = readings_of(model, properties)
        else:
            wander = errors["demand_wander"] * synthetic.autoregression(random, 24, errors["demand_wander_time"])
            wander = np.exp(wander) / np.exp(wander).mean()  # the day's mean is the `demand` parameter
            demand = wander[:, None] * _around_one(random, errors["demand_noise"], (24, nodes))
            exact = readings_of(model, properties, demand=demand)
        estimates = calibrate(model, synthetic.with_errors(model, exact, random, errors)).estimates.values()
        held.append([estimate.low <= value <= estimate.high for estimate, value in zip(estimates, truth, strict=True)])
        identified.append([estimate.identifiable for estimate in estimates])
    return np.mean(held, axis=0), np.mean(identified, axis=0)


def flow_errors(rig, trials, first_seed=0, ranged=False):
    """The mean error of the pipes' flows in percent of the mean flow, (trials, 3): uncalibrated, without and with salt.

    Each pipe of the rig has its own minor loss, 30% about 1.5, and each is fitted. If `ranged`, the sensors' errors
    are drawn from a range.
    """
    each = {"property": "minor_loss", "pipes": "all", "each": True, "bounds": (0, 11), "prior": (1.5, 0.45)}
    model = synthetic.altered(rig, {"k": each})
    solver, errors = Solver(model.network), []
    conditions = model.gauges.conditions({"PZ1": 0.665, "PZ4": 0.64})
    usual = synthetic.true_properties(model, np.full(len(model.unknowns), 1.5))
    for seed in range(first_seed, first_seed + trials):
        random = np.random.default_rng(seed)
        truth = synthetic.true_properties(model, 1.5 * random.lognormal(-0.043, 0.294, len(model.unknowns)))
        exact = synthetic.rig_experiments(model, truth, brine=True)
        if ranged:
            readings = synthetic.with_errors(model, exact, random, rig_errors(seed, interval=1))
        else:
            readings = synthetic.noisy(model, exact, random)
        fitted = [calibrate(model, readings, salt=salt).properties for salt in (False, True)]
        true, *flows = (solver.solve(conditions, properties).flow for properties in (truth, usual, *fitted))
        errors.append([100 * np.abs(flow - true).sum() / np.abs(true).sum() for flow in flows])
    return np.array(errors)


def _around_one(random, sd, shape):
    return random.lognormal(-(sd**2) / 2, sd, shape)

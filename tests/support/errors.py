"""A scenario's `errors` table, drawn from a range so that the twin is not scored only where its priors are right."""

import numpy as np

_PRIORS = {"loss": 0.10, "demand": 0.10, "demand_noise": 0.10, "gain": 0.025, "noise": 1.0}
_RIG_OFFSET = 1.5  # sigmas
_TOWN_OFFSET = 0.2  # m
_WANDER = 0.05
_READINGS = (3, 30)  # in a time constant
_STREAM = 100  # apart from the simulator's own streams of the same seed


def rig_errors(seed: int, *, interval: int = 3) -> dict[str, float]:
    """Each error is log-uniform from a third to three times the twin's prior. `interval` is the scenario's, in s."""
    return _errors(np.random.default_rng([seed, _STREAM]), _RIG_OFFSET, interval)


def town_errors(seed: int, *, interval: int = 300, sigma: float = 0.05) -> dict[str, float]:
    """As `rig_errors`, with wandering demand. `sigma` is the pressure loggers', in m: offsets are stated in sigmas."""
    random = np.random.default_rng([seed, _STREAM])
    return _errors(random, _TOWN_OFFSET / sigma, interval) | {
        "demand_wander": _log_uniform(random, _WANDER / 3, _WANDER * 3),
        "demand_wander_time": round(interval * _log_uniform(random, *_READINGS)),
    }


def _errors(random: np.random.Generator, offset: float, interval: int) -> dict[str, float]:
    priors = _PRIORS | {"offset": offset}
    errors = {name: _log_uniform(random, prior / 3, prior * 3) for name, prior in priors.items()}
    errors["correlated_noise"] = errors["noise"] * _log_uniform(random, 1 / 3, 1)
    errors["correlated_noise_time"] = round(interval * _log_uniform(random, *_READINGS))
    return errors


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))

"""The measurement noise covariance R, as named terms that can be printed, and the discrepancy's features."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from twin.arrays import Floats
from twin.model.measurement import Jacobian, Prediction
from twin.model.state_vector import Block, StateVector
from twin.network.state import LinkStatus

NEVER_AVERAGES = 0.2  # of a sensor's noise is correlated in time, even before any is learned
_SHARED_SCATTER = 0.2  # of a junction's demand noise is shared by its zone
_OF_CONTRAST = 0.01  # imperfect mixing, as a fraction of a probe's contrast
_OF_LOSSES, _OF_PIPES = 0.1, 0.3  # of a reading's sensitivity to all losses together, and to each pipe's
_OF_BOUNDARIES = 0.2
_OF_NOISE = 2.0


@dataclass
class Noise:
    """Covariances, (rows, rows) in SI, by name. `white` terms average out from step to step, and `lasting` do not."""

    white: dict[str, Floats] = field(default_factory=dict)
    lasting: dict[str, Floats] = field(default_factory=dict)

    def totals(self) -> tuple[Floats, Floats]:
        nothing = np.zeros_like(self.white["sensor"])
        return sum(self.white.values(), nothing), sum(self.lasting.values(), nothing)

    def table(self, states: StateVector) -> pd.DataFrame:
        """Standard deviations: a row a sensor, and a column a term."""
        terms = {name: np.sqrt(term.diagonal()) for name, term in (self.white | self.lasting).items()}
        return pd.DataFrame(terms, [gauge.name for gauge in states.rows])


def reading_noise(
    states: StateVector, jacobian: Jacobian, sigma: Floats, share: Floats, driver_variance: Floats
) -> Noise:
    """The white noise of mean readings, as the site states it.

    `sigma`, (rows,), is one reading's, and `share` what averaging leaves of it. `driver_variance`, (drivers,), is that
    of the boundary values. Each junction's demand is off by `demand_error` anew at each reading.
    """
    by_junction, by_zone = jacobian.H[:, states[Block.CONSUMERS]], jacobian.H[:, states[Block.DEMAND]]
    scatter = by_junction @ by_junction.T + _SHARED_SCATTER**2 * by_zone @ by_zone.T
    return Noise(
        {
            "sensor": np.diag((sigma * share) ** 2),
            "demand": states.model.site.twin.demand_error**2 * scatter * np.outer(share, share),
            "boundaries": (jacobian.by_driver * driver_variance) @ jacobian.by_driver.T,
        }
    )


def load_scale(states: StateVector, prediction: Prediction, steady: float) -> Floats:
    """How each row's learned noise follows the load, (rows,). In a town, all but the `steady` share of its variance
    grows with the flows."""
    if not states.is_town:
        return np.ones(len(states.rows))
    return np.where(states.is_probe, 1.0, np.sqrt(steady + (1 - steady) * load(states, prediction) ** 2))


def discrepancy_features(
    states: StateVector, prediction: Prediction, jacobian: Jacobian, sigma: Floats, driven: Floats
) -> Floats:
    """The operating point, (rows, features) in SI, on which each row has coefficients with a prior of one.

    In a town: the head loss up to the sensor, its sensitivity to single pipes, the effect of the boundaries'
    departures `driven`, (drivers,), from their first readings, the load squared, and which pumps run.
    On a rig: a probe's contrast, and a constant for the other sensors.
    """
    if not states.is_town:
        constant = NEVER_AVERAGES * states.sd[states[Block.NOISE]]
        return np.where(states.is_probe, _OF_CONTRAST * jacobian.contrast, constant)[:, None]
    of_losses = _OF_LOSSES * jacobian.H[:, states[Block.LOSS].start]
    of_pipes = _OF_PIPES * np.linalg.norm(jacobian.H[:, states[Block.PIPES]], axis=1)
    runs = [prediction.state.status[pump] > LinkStatus.CLOSED for pump in states.switched_pumps]
    others = np.outer(_OF_NOISE * sigma, [load(states, prediction) ** 2, *runs])
    return (
        np.column_stack([of_losses, of_pipes, _OF_BOUNDARIES * jacobian.by_driver @ driven, others])
        * states.is_logger[:, None]
    )


def load(states: StateVector, prediction: Prediction) -> float:
    """All zones' demand, over its mean in the `.inp`."""
    return float(states.zones.total(prediction.state.consumption).sum() / states.zones.mean_demand.sum())

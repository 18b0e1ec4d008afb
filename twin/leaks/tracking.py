"""Where the tanks stand and which pumps run during a recording.

The model's own run drifts away from the real one within hours, and a pump in the wrong state looks like a burst.
So the run is corrected at every stretch, by whatever sensors see the tanks and pumps.
"""

from dataclasses import replace

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.estimation.kalman import inverse, mahalanobis
from twin.estimation.modes import choose
from twin.leaks.error_model import ErrorModel, Scale
from twin.leaks.snapshot import Snapshot, with_levels_moved
from twin.model.measurement import Inputs, MeasurementModel, Prediction
from twin.model.modes import Change, alternatives, switched_together
from twin.model.state_vector import Block
from twin.network.layout import LinkKind
from twin.network.state import LinkStatus, Moment

_LONGEST_RUN = 86_400  # s; a longer gap is skipped
_LOOSE = Scale(local=2.0, shared=0.4, offset=0.2, passing=1.0)  # a leak must not be taken for a change of mode
_TRACKED = 0.13  # of a level's standard deviation is left while it is followed
_FEW = 6
_OUTLYING = 3.0


class Tracker:
    """Follows the snapshots of one recording, in order of time, with the model at `x`."""

    def __init__(self, measurement: MeasurementModel, x: Floats) -> None:
        self._measurement = measurement
        self._values = measurement.values(x)
        self._errors = ErrorModel(measurement.states, recording=True)
        self._groups = switched_together(measurement.model)
        self._moment = Moment()
        self._misfits: list[float] = []
        self._gains: dict[bytes, tuple[Floats, Floats]] = {}

    def follow(self, snapshot: Snapshot) -> Snapshot:
        """The next snapshot with its tanks' heads, and with its switched links held as they are."""
        measurement, states = self._measurement, self._measurement.states
        if measurement.model.network.timeless:
            return snapshot
        expected = measurement.predict_from(
            self._values, replace(snapshot.inputs, moment=self._run_to(snapshot.inputs))
        )
        expected = self._in_likeliest_mode(snapshot, expected)
        S, gain = self._covariance_and_gain(snapshot, expected)
        moment = with_levels_moved(states, expected.inputs.moment, gain @ _residual(snapshot, expected))
        inputs = self._held(expected, moment)
        self._moment = inputs.moment
        self._misfits.append(mahalanobis(_residual(snapshot, measurement.predict_from(self._values, inputs)), S))
        return replace(snapshot, inputs=inputs, misfit=self._misfits[-1])

    def _run_to(self, inputs: Inputs) -> Moment:
        measurement, time = self._measurement, inputs.moment.time
        moment = replace(self._moment, time=max(self._moment.time, time - _LONGEST_RUN))
        setup = measurement.setup(self._values, inputs)
        for _, reached in measurement.solver.run(time, setup.conditions, self._values.properties, moment):
            moment = reached
        return with_levels_moved(measurement.states, moment, np.zeros(len(measurement.initial_heads)))

    def _in_likeliest_mode(self, snapshot: Snapshot, expected: Prediction) -> Prediction:
        """Other modes are tried where the misfit is large, or twice what it has lately been."""
        network, imposed = self._measurement.model.network, expected.setup.conditions
        residual, S = _residual(snapshot, expected), self._covariance_and_gain(snapshot, expected)[0]
        large = min(_FEW + len(residual) / 2, 2 * np.median(self._misfits[-_FEW:] or [np.inf]))
        if not len(residual) or mahalanobis(residual, S) < large:
            return expected

        def changed(changes: list[Change]) -> Prediction:
            inputs = expected.inputs
            for change in changes:
                moment = replace(inputs.moment, tank_heads={**inputs.moment.tank_heads, **change.tank_heads})
                inputs = replace(inputs, status=inputs.status | change.status, moment=moment)
            return self._measurement.predict_from(self._values, inputs)

        def effect(changes: list[Change]) -> Floats | None:
            try:
                return (changed(changes).z - expected.z)[snapshot.is_read]
            except SolverError:
                return None

        groups = [group for group in self._groups if imposed.status.keys().isdisjoint(group)]
        level_sd = dict(zip(network.level_limits, (_TRACKED * self._errors.level_sd).tolist(), strict=True))
        chosen = choose(list(alternatives(network, expected.state, groups, level_sd)), residual, S, effect)
        return changed(chosen) if chosen else expected

    def _held(self, expected: Prediction, moment: Moment) -> Inputs:
        """Inputs at `moment` that keep the mode, whatever leaks are tried. Valves stay with their controls."""
        network, state = self._measurement.model.network, expected.state
        kind, commands = network.link_kind, Moment.of(network, 0, state.head, state.status, state.setting).commands
        switched = [link for link in commands if kind[link] in (LinkKind.PIPE, LinkKind.PUMP)]
        status = expected.inputs.status | {link: commands[link][0] for link in switched}
        status |= dict.fromkeys(np.flatnonzero(state.status == LinkStatus.BLOCKED_BY_TANK).tolist(), False)
        return replace(expected.inputs, status=status, moment=replace(moment, commands=commands))

    def _covariance_and_gain(self, snapshot: Snapshot, expected: Prediction) -> tuple[Floats, Floats]:
        """S, and the Kalman gain of the tanks' levels. They are worked out once for each mode."""
        key = (expected.state.status > LinkStatus.CLOSED).tobytes() + snapshot.is_read.tobytes()
        if key not in self._gains:
            errors, jacobian = self._errors, self._measurement.linearise(expected)
            H = jacobian.H[snapshot.is_read]
            S = np.tensordot(
                _LOOSE.variances, errors.prior_covariances(H) + errors.noise_covariances([snapshot], [jacobian]), 1
            )
            self._gains[key] = S, (H[:, errors.states[Block.LEVELS]] * errors.level_sd**2).T @ inverse(S)
        return self._gains[key]


def trusted(snapshots: list[Snapshot]) -> list[Snapshot]:
    """Without those whose state could not be worked out. A leak spoils the fit too, but it goes on doing so."""
    misfits = np.array([each.misfit for each in snapshots])
    usual = np.array([np.median(misfits[first:]) for first in range(len(misfits))])
    usual[-_FEW:] = usual[-_FEW:].min()
    limits = _OUTLYING * np.maximum(usual, max(np.median(misfits), 1.0))
    return [each for each, is_kept in zip(snapshots, misfits <= limits, strict=True) if is_kept]


def _residual(snapshot: Snapshot, expected: Prediction) -> Floats:
    return (snapshot.values - expected.z)[snapshot.is_read]

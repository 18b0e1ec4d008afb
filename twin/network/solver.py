"""Steady and extended hydraulic solves on an open EPANET project."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product

import numpy as np

from twin.arrays import Floats
from twin.errors import SolverError
from twin.network.headloss import LEAST_GRADIENT
from twin.network.inputs import InputWriter
from twin.network.layout import LinkKind, Network, Properties
from twin.network.state import Conditions, LinkStatus, Moment, State
from twin.network.toolkit import EN, Project

_ENDLESS = 2**31 - 2
_TIGHT_ACCURACY = 1e-6  # derivatives and small leaks need more than EPANET's default of 1e-3
_TIGHT_TRIALS = 40
_HEAD_ERROR = 0.005  # m by which a fixed valve may miss its setting
_WIDE_OPEN = 1e4  # m: a setting that no reducing valve reaches
_MOST_VALVE_TRIALS = 80
_STILL, _DRIVING, _THINNEST = 1e-4, 0.05, 0.005  # m/s, m of head and m of bore
_AT_LIMIT = 1e-6  # m
_FREE = Conditions()
_TIME_ZERO = Moment()


def has_stalled(project: Project, network: Network, conditions: Conditions) -> bool:
    """Whether an open pipe carries nothing across a head. EPANET's test of convergence lets that pass."""
    diameter, head = network.properties.diameter, project.node_values(EN.EN_HEAD)
    is_still = np.abs(project.link_values(EN.EN_FLOW)) < _STILL * np.pi / 4 * diameter**2
    is_driven = np.abs(head[network.start] - head[network.end]) > _DRIVING
    return any(
        conditions.status.get(pipe, True) and project.call("getlinkvalue", pipe + 1, EN.EN_STATUS)
        for pipe in np.flatnonzero(network.is_pipe & is_still & is_driven & (diameter > _THINNEST)).tolist()
    )


class Solver:
    """Solves a network in memory. A result depends on the arguments alone, up to the solver's accuracy.

    One solver serves one thread. A pickled solver opens a project of its own.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.solves = 0
        self._held: tuple[State, Moment] | None = None  # the solution that the project holds
        self._blocked: dict[int, float] = {}  # pumps that the last solve had to shut, and their speeds
        self._fixed_valves: dict[int, float] = {}  # likewise pressure valves, and their settings
        self._project = project = Project(f"[OPTIONS]\nRQTOL {LEAST_GRADIENT}\n{network.inp}")
        self._own_accuracy = project.call("getoption", EN.EN_ACCURACY)
        self._own_trials = project.call("getoption", EN.EN_TRIALS)
        self._own_extra_trials = project.call("getoption", EN.EN_UNBALANCED)
        self._report_step = project.call("gettimeparam", EN.EN_REPORTSTEP)
        project.call("settimeparam", EN.EN_DURATION, _ENDLESS)
        project.call("settimeparam", EN.EN_REPORTSTEP, _ENDLESS)
        # A constant-power pump that feeds a pressure valve can run or stay shut, whichever it did last.
        powered = project.link_values(EN.EN_PUMP_POWER).any()
        self._start = EN.EN_INITFLOW if powered and network.holds_pressure.any() else EN.EN_NOSAVE
        self._inputs = InputWriter(project, network)
        self._converge_to(_TIGHT_ACCURACY, _TIGHT_TRIALS, 0)
        project.call("openH")

    def __reduce__(self) -> tuple[type, tuple[Network]]:
        return Solver, (self.network,)

    def solve(
        self,
        conditions: Conditions = _FREE,
        properties: Properties | None = None,
        moment: Moment = _TIME_ZERO,
    ) -> State:
        """The network's state at one moment. Raises `SolverError` where EPANET does not converge."""
        properties = properties or self.network.properties
        if self._held:
            state, when = self._held
            if state.conditions is conditions and state.properties is properties and when == moment:
                return state
        self.solves += 1
        self._held = None
        self._blocked, self._fixed_valves = {}, {}
        if not self._balance(conditions, properties, moment, self._start) and not self._recover(
            conditions, properties, moment
        ):
            self._project.call("initH", EN.EN_INITFLOW)
            raise SolverError(
                f"EPANET finds no hydraulic solution at model time {moment.time / 3600:g} h. Look for a part "
                "of the network that closed links cut off, or for valves and controls that fight each other."
            )
        status, setting = self._link_states()
        nodes, links = self._project.node_values, self._project.link_values
        requested = nodes(EN.EN_FULLDEMAND)
        state = State(
            time=moment.time,
            conditions=conditions,
            properties=properties,
            head=nodes(EN.EN_HEAD),
            demand=nodes(EN.EN_DEMAND),
            requested=requested,
            consumption=requested - self._inputs.imposed_demand,
            flow=links(EN.EN_FLOW),
            status=status,
            setting=setting,
            leakage=None if self.network.leak_growth is None else nodes(EN.EN_LEAKAGEFLOW),
        )
        self._held = state, moment
        return state

    def run(
        self,
        until: int,
        conditions: Conditions = _FREE,
        properties: Properties | None = None,
        moment: Moment = _TIME_ZERO,
    ) -> Iterator[tuple[State, Moment]]:
        """Run from `moment` to the model time `until`, with tanks, patterns, controls and rules.

        Yields each state, and the moment until which it holds. The solver may be used between two yields.
        """
        while moment.time < until:
            state = self.solve(conditions, properties, moment)
            moment = Moment(until) if self.network.timeless else self._advance(state, until)
            yield state, moment

    def _recover(self, conditions: Conditions, properties: Properties, moment: Moment) -> bool:
        """Where the warm start has found no solution, or a false one."""
        # EPANET 2.3 opens and shuts without end a pump that is joined directly to a full or empty tank.
        self._blocked = self._blocked_pumps()
        shut = replace(conditions, status={**conditions.status, **dict.fromkeys(self._blocked, False)})
        if self._balance(shut, properties, moment, EN.EN_INITFLOW):
            return True
        return self._fix_rival_valves(shut, properties, moment) or self._balance_loosely(shut, properties, moment)

    def _fix_rival_valves(self, conditions: Conditions, properties: Properties, moment: Moment) -> bool:
        """Pressure valves that feed one zone can take turns without end. Each solve starts them all as active, whereas
        a run of EPANET remembers which were shut or wide open. So fix some, and check that they would stay so."""
        network, setting = self.network, self._project.link_values(EN.EN_SETTING)
        valves = [
            k for k in np.flatnonzero(network.holds_pressure & (setting != 0)).tolist() if k not in conditions.status
        ]
        trials = (
            dict(zip(some, are_open, strict=True))
            for count in range(1, len(valves) + 1)
            for are_open in product((False, True), repeat=count)
            for some in combinations(valves, count)
        )
        for fixed in islice(trials, _MOST_VALVE_TRIALS):
            wide = {k: _WIDE_OPEN * (network.link_kind[k] == LinkKind.PRV) for k, is_open in fixed.items() if is_open}
            status = {**conditions.status, **{k: False for k in fixed if k not in wide}}
            tried = replace(conditions, status=status, settings={**conditions.settings, **wide})
            if self._balance(tried, properties, moment, EN.EN_INITFLOW) and self._would_stay(fixed, setting):
                self._fixed_valves = {valve: float(setting[valve]) for valve in fixed}
                return True
        return False

    def _would_stay(self, fixed: dict[int, bool], setting: Floats) -> bool:
        network, head, valves = self.network, self._project.node_values(EN.EN_HEAD), list(fixed)
        start, end = network.start[valves], network.end[valves]
        pressure, is_reducing = head - network.elevation, network.link_kind[valves] == LinkKind.PRV
        spare = np.where(is_reducing, setting[valves] - pressure[end], pressure[start] - setting[valves])
        stays_shut = np.minimum(spare, head[start] - head[end]) < _HEAD_ERROR
        return bool(np.where(list(fixed.values()), spare > -_HEAD_ERROR, stays_shut).all())

    def _balance_loosely(self, conditions: Conditions, properties: Properties, moment: Moment) -> bool:
        # Round-off keeps some networks from the tight accuracy, and a warm start can cycle between statuses.
        self._converge_to(self._own_accuracy, max(self._own_trials, 200), max(self._own_extra_trials, 0))
        converged = self._balance(conditions, properties, moment, EN.EN_INITFLOW, checks=False)
        self._converge_to(_TIGHT_ACCURACY, _TIGHT_TRIALS, 0)
        return converged

    def _blocked_pumps(self) -> dict[int, float]:
        network, (status, speed) = self.network, self._link_states()
        level, limits = self._project.node_values(EN.EN_HEAD) - network.elevation, network.level_limits.items()
        spills = self._project.node_values(EN.EN_CANOVERFLOW)
        full = [tank for tank, (_, highest) in limits if level[tank] > highest - _AT_LIMIT and not spills[tank]]
        empty = [tank for tank, (lowest, _) in limits if level[tank] < lowest + _AT_LIMIT]
        running = (network.link_kind == LinkKind.PUMP) & (status != LinkStatus.CLOSED)
        blocked = running & (np.isin(network.end, full) | np.isin(network.start, empty))
        return {pump: float(speed[pump]) for pump in np.flatnonzero(blocked).tolist()}

    def _link_states(self) -> tuple[Floats, Floats]:
        status, setting = self._project.link_values(EN.EN_PUMP_STATE), self._project.link_values(EN.EN_SETTING)
        setting /= self._inputs.setting_factor
        for pump, speed in self._blocked.items():
            status[pump], setting[pump] = LinkStatus.BLOCKED_BY_TANK, speed
        for valve, own in self._fixed_valves.items():
            setting[valve] = own
        return status, setting

    def _balance(
        self,
        conditions: Conditions,
        properties: Properties,
        moment: Moment,
        start: int,
        *,
        checks: bool = True,
    ) -> bool:
        self._inputs.set_before_start(conditions, properties, moment)
        if self._inputs.has_new_curves:
            self._inputs.has_new_curves = False
            self._project.call("closeH")
            self._project.call("openH")
        self._project.call("initH", start)
        self._inputs.set_after_start(conditions, moment)
        return self._project.balance() and not (checks and has_stalled(self._project, self.network, conditions))

    def _converge_to(self, accuracy: float, trials: float, extra_trials: float) -> None:
        self._project.call("setoption", EN.EN_ACCURACY, accuracy)
        self._project.call("setoption", EN.EN_TRIALS, trials)
        self._project.call("setoption", EN.EN_UNBALANCED, extra_trials)

    def _advance(self, state: State, until: int) -> Moment:
        """One of EPANET's steps from `state`, which was solved last. Its steps end at the file's report times too."""
        network, project = self.network, self._project
        self._held = None
        longest = min(until - state.time, network.hydraulic_step, self._report_step - state.time % self._report_step)
        project.call("settimeparam", EN.EN_HYDSTEP, longest)
        step = project.call("nextH")
        head = project.node_values(EN.EN_HEAD)
        # A level control acts within one second's inflow of its level. `EN_initH` would forget that inflow.
        if any(
            abs(head[tank] - at) * step < 2 * abs(head[tank] - state.head[tank]) for tank, at in network.switch_heads
        ):
            project.balance()
        # A speed pattern starts its pump at every solve, so there the control must find its level passed.
        for tank, at, side in network.patterned_switches:
            if 0 <= side * (at - head[tank]) * step <= abs(head[tank] - state.head[tank]):
                head[tank] = at + side * _AT_LIMIT
        return Moment.of(network, state.time + step, head, *self._link_states())

"""Steady and extended hydraulic solves on an open EPANET project."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations, islice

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
_HEAD_ERROR = 0.005  # m by which an open link's loss may differ from the heads at its ends
_MOST_VALVE_TRIALS = 40
_AT_LIMIT = 1e-6  # m
_FREE = Conditions()
_TIME_ZERO = Moment()


class Solver:
    """Solves a network in memory. A result depends on the arguments alone, up to the solver's accuracy.

    One solver serves one thread. A pickled solver opens a project of its own.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.solves = 0
        self._held: tuple[State, Moment] | None = None  # the solution that the project holds
        self._blocked: dict[int, float] = {}  # pumps that the last solve had to shut, and their speeds
        self._shut_valves: dict[int, float] = {}  # likewise pressure valves, and their settings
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
        self._blocked, self._shut_valves = {}, {}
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
        return self._shut_rival_valves(shut, properties, moment) or self._balance_loosely(shut, properties, moment)

    def _shut_rival_valves(self, conditions: Conditions, properties: Properties, moment: Moment) -> bool:
        """Pressure valves that feed one zone can take turns without end. Each solve starts them all as active, whereas
        a run of EPANET remembers which were shut. So shut some, and check that they would stay so."""
        network, setting = self.network, self._project.link_values(EN.EN_SETTING)
        valves = [
            k for k in np.flatnonzero(network.holds_pressure & (setting != 0)).tolist() if k not in conditions.status
        ]
        sets = chain.from_iterable(combinations(valves, count) for count in range(1, len(valves) + 1))
        for some in islice(sets, _MOST_VALVE_TRIALS):
            tried = replace(conditions, status={**conditions.status, **dict.fromkeys(some, False)})
            if self._balance(tried, properties, moment, EN.EN_INITFLOW) and self._stay_shut(list(some), setting):
                self._shut_valves = {valve: float(setting[valve]) for valve in some}
                return True
        return False

    def _stay_shut(self, valves: list[int], setting: Floats) -> bool:
        network, head = self.network, self._project.node_values(EN.EN_HEAD)
        start, end = network.start[valves], network.end[valves]
        pressure, is_reducing = head - network.elevation, network.link_kind[valves] == LinkKind.PRV
        spare = np.where(is_reducing, setting[valves] - pressure[end], pressure[start] - setting[valves])
        return bool((np.minimum(spare, head[start] - head[end]) < _HEAD_ERROR).all())

    def _balance_loosely(self, conditions: Conditions, properties: Properties, moment: Moment) -> bool:
        # Round-off keeps some networks from the tight accuracy, and a warm start can cycle between statuses.
        self._converge_to(self._own_accuracy, max(self._own_trials, 200), max(self._own_extra_trials, 0))
        converged = self._balance(conditions, properties, moment, EN.EN_INITFLOW, math.inf)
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
        for valve, own in self._shut_valves.items():
            setting[valve] = own
        return status, setting

    def _balance(
        self,
        conditions: Conditions,
        properties: Properties,
        moment: Moment,
        start: int,
        head_error: float = _HEAD_ERROR,
    ) -> bool:
        self._inputs.set_before_start(conditions, properties, moment)
        if self._inputs.has_new_curves:
            self._inputs.has_new_curves = False
            self._project.call("closeH")
            self._project.call("openH")
        self._project.call("initH", start)
        self._inputs.set_after_start(conditions, moment)
        # EPANET tests only the flows' last change, and a flow that is stalled at zero hardly changes.
        return self._project.balance() and self._project.head_error() < head_error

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

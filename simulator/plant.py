"""The simulated network itself: one unbroken EPANET run of hydraulics and water quality."""

from dataclasses import replace

from simulator.crosses import CrossSalt
from simulator.salt import Salt
from twin.arrays import Floats
from twin.errors import SolverError, warn
from twin.model import Model
from twin.network.headloss import LEAST_GRADIENT
from twin.network.inputs import InputWriter
from twin.network.layout import Properties
from twin.network.solver import has_stalled
from twin.network.state import Conditions, LinkStatus, Moment
from twin.network.toolkit import EN, Project

_ENDLESS = 2**31 - 2
_ACCURACY = 1e-6
_TRIALS = 40
_NO_FLOW = 1e-6  # m3/s


class Plant:
    """Call `impose`, `solve`, read the values, and `advance`. `salt` is None where it is not wanted."""

    def __init__(self, model: Model, properties: Properties, quality_step: int | None, mixing: float = 1.0) -> None:
        self._network = network = model.network
        self.project = project = Project(f"[OPTIONS]\nRQTOL {LEAST_GRADIENT}\n{network.inp}")
        self._call = call = project.call
        self._quality_step = quality_step
        self._own_accuracy = call("getoption", EN.EN_ACCURACY)
        self._conditions = Conditions()
        self._before_takeover: dict[int, tuple[bool, float]] = {}
        self._step, self._unstalled = 0, network.pumps.tolist()
        self.time = 0  # s since the model's time zero
        call("settimeparam", EN.EN_DURATION, _ENDLESS)
        call("settimeparam", EN.EN_REPORTSTEP, _ENDLESS)
        call("setoption", EN.EN_ACCURACY, _ACCURACY)
        call("setoption", EN.EN_TRIALS, _TRIALS)
        call("setoption", EN.EN_UNBALANCED, 0)
        self.salt: Salt | None = None
        if quality_step:
            self.salt = Salt(project, model) if mixing == 1 else CrossSalt(project, model, mixing)
        self._inputs = InputWriter(project, network)
        # A loss factor is a longer pipe to EPANET. Pipes keep the volume that they have at `initQ`.
        unscaled = replace(properties, loss_factor=network.properties.loss_factor)
        self._inputs.set_before_start(self._conditions, unscaled, Moment())
        call("openH")
        call("initH", EN.EN_NOSAVE)
        if self.salt:
            call("openQ")
            call("initQ", EN.EN_NOSAVE)
        self.impose(self._conditions, properties)

    def impose(self, conditions: Conditions, properties: Properties) -> None:
        """From now on, the network has these boundaries and pipes."""
        taken = {*conditions.status, *conditions.settings}
        for link in taken - self._before_takeover.keys():
            self._before_takeover[link] = self._command(link)
        released = {link: self._before_takeover.pop(link) for link in self._before_takeover.keys() - taken}
        tanks = {tank: self.node(tank, EN.EN_HEAD) for tank in self._network.level_limits}
        moment = Moment(self.time, tanks, released | self._before_takeover)
        self._conditions, self._properties = conditions, properties
        self._inputs.set_before_start(conditions, properties, moment)
        self._inputs.set_after_start(conditions, moment)
        self._inputs.scale_running_throttles(conditions)

    def solve(self) -> None:
        """Balance the network at the present time."""
        conditions = self._conditions
        if self._before_takeover or not conditions.heads.keys().isdisjoint(self._network.level_limits):
            self.impose(conditions, self._properties)  # rules and tanks have moved on
        if not self.project.balance():
            self._solve_loosely()
        self._warn_of_stalls()
        if self.salt:
            self._call("runQ")

    def advance(self, until: int) -> None:
        """Let the solved flows run until a model time, solving again wherever a tank, control or pattern acts."""
        call = self._call
        while True:
            step = until - self.time
            if not self._network.timeless:
                step = min(step, self._network.hydraulic_step)
            if step != self._step:
                self._step = step
                call("settimeparam", EN.EN_HYDSTEP, step)
                if self._quality_step:
                    call("settimeparam", EN.EN_QUALSTEP, self._quality_step)
            self.time += (seconds := call("nextH"))
            if self.salt:
                call("nextQ")
                self.salt.carry(seconds)
            if self.time >= until:
                return
            self.solve()

    @property
    def head(self) -> Floats:
        return self.project.node_values(EN.EN_HEAD)

    @property
    def flow(self) -> Floats:
        return self.project.link_values(EN.EN_FLOW)

    def node(self, node: int, code: int) -> float:
        return self._call("getnodevalue", node + 1, code)

    def link(self, link: int, code: int) -> float:
        return self._call("getlinkvalue", link + 1, code)

    def _command(self, link: int) -> tuple[bool, float]:
        status, setting = self.link(link, EN.EN_PUMP_STATE), self.link(link, EN.EN_SETTING)
        return status != LinkStatus.CLOSED, 0.0 if self._network.is_pipe[link] else setting

    def _warn_of_stalls(self) -> None:
        """Once for each pump that is switched on and delivers nothing."""
        for pump in self._unstalled[:]:
            status = self.link(pump, EN.EN_PUMP_STATE)
            is_idle = status == LinkStatus.OPEN and abs(self.link(pump, EN.EN_FLOW)) < _NO_FLOW
            if status == LinkStatus.CANNOT_LIFT or (
                is_idle and has_stalled(self.project, self._network, self._conditions)
            ):
                self._unstalled.remove(pump)
                warn(
                    f"At {self.time / 3600:.3g} h, pump {self._network.links[pump]} has stalled: it is on, and "
                    "delivers nothing against the head that it meets. Check its curve, its speed and the scenario."
                )

    def _solve_loosely(self) -> None:
        """Round-off keeps some networks from the tight accuracy."""
        self._call("setoption", EN.EN_ACCURACY, self._own_accuracy)
        self._call("setoption", EN.EN_TRIALS, 200)
        self._call("setoption", EN.EN_UNBALANCED, 10)
        converged = self.project.balance()
        self._call("setoption", EN.EN_ACCURACY, _ACCURACY)
        self._call("setoption", EN.EN_TRIALS, _TRIALS)
        self._call("setoption", EN.EN_UNBALANCED, 0)
        if not converged:
            raise SolverError(
                f"EPANET finds no hydraulic solution at model time {self.time / 3600:g} h. Look for a fault or a "
                "change that cuts off part of the network."
            )

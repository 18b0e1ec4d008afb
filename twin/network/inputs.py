"""Writes properties and conditions into an open EPANET project, touching only what has changed."""

from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.network.layout import LinkKind, Network, NodeKind, Properties
from twin.network.state import Conditions, Moment
from twin.network.toolkit import EN, Project

_RULE_TOLERANCE, _FLOW_TOLERANCE = 1e-3, 1e-8  # EPANET's, and ours in m3/s
_FLAT_PATTERN = "pipetwin-flat"
_NONE = np.zeros(0, dtype=np.int64)
_SHUT = 1e14  # the minor loss that stands in for closing a check valve, which EPANET does not allow
_ROUND_OFF = 1e-8  # m
_ALIKE = 1e-13  # factors that differ by less do so by round-off
LEAST_DEMAND_FACTOR = 1e-6  # keeps a node's own demand recoverable from the solution


class InputWriter:
    def __init__(self, project: Project, network: Network) -> None:
        self._call = call = project.call
        self._set_links = project.set_links
        self._network = network
        # Lists, because comparing a NumPy integer with an enum takes longer than a call to EPANET.
        self._link_kind: list[int] = network.link_kind.tolist()
        self._node_kind: list[int] = network.node_kind.tolist()
        self._properties = network.properties
        self._conditions = Conditions()
        self._multiplier = call("getoption", EN.EN_DEMANDMULT) or 1.0
        self._common, self._own_factors = 1.0, np.ones(len(network.nodes))  # their product is the demand factor
        self._node_pattern = project.node_values(EN.EN_PATTERN)
        self._pump_pattern = project.link_values(EN.EN_LINKPATTERN)
        self._own_level = project.node_values(EN.EN_TANKLEVEL)
        self._own_setting = project.link_values(EN.EN_INITSETTING)
        self._own_power = project.link_values(EN.EN_PUMP_POWER)
        codes = () if network.leak_growth is None else (EN.EN_LEAK_AREA, EN.EN_LEAK_EXPAN)
        self._own_leakage = {code: project.link_values(code) for code in codes}
        self._curves: dict[int, int] = {}  # pump -> its private copy of the head curve
        self._is_scaled = network.is_throttle & ~np.isin(np.arange(len(network.links)), network.controlled)
        self._is_set = project.link_values(EN.EN_INITSTATUS) > 1  # a valve that is neither fixed open nor closed
        self._set_base_demands = project.set_base_demands
        self._base_demands: dict[int, list[float]] = {}
        self._controls = [call("getcontrol", n + 1) for n in range(call("getcount", EN.EN_CONTROLCOUNT))]
        self.imposed_demand = np.zeros(len(network.nodes))
        self.setting_factor: Floats = np.ones(len(network.links))  # a throttle valve's loss factor acts on its setting
        self.has_new_curves = False  # EPANET fits a pump's curve only when its solver is opened
        call("addpattern", _FLAT_PATTERN)
        self._sharpen_rules()
        self._limits = {tank: self._pin_limits(tank, *limits) for tank, limits in network.level_limits.items()}

    def set_before_start(self, conditions: Conditions, properties: Properties, moment: Moment) -> None:
        """Everything that survives `EN_initH`."""
        before, earlier = self._conditions, self._properties
        self._conditions, self._properties = conditions, properties
        nodes: set[int] = set()
        if properties is not earlier:
            try:
                self._set_properties(earlier)
            except SolverError:  # EPANET refused one value: take back those before it
                self._properties = earlier
                self._set_properties(properties)
                self._conditions = before
                raise
            if (properties.demand_factor != earlier.demand_factor).any():
                nodes.update(conditions.demands, conditions.inflows, conditions.leaks)
                self._scale_demands()
        if conditions is not before:
            for given in (before, conditions):
                nodes.update(given.demands, given.inflows, given.leaks)
            self._set_reservoirs(before)
            self._take_over_links(before)
        for node in nodes:
            self._set_demand(node)
        for tank, (lowest, highest) in self._limits.items():
            head = conditions.heads.get(tank, moment.tank_heads.get(tank))
            level = self._own_level[tank] if head is None else head - self._network.elevation[tank]
            level = lowest if level < lowest + _ROUND_OFF else highest if level > highest - _ROUND_OFF else level
            self._call("setnodevalue", tank + 1, EN.EN_TANKLEVEL, level)

    def set_after_start(self, conditions: Conditions, moment: Moment) -> None:
        """The clock and the links' states, which `EN_initH` resets."""
        kind = self._link_kind
        self._call("settimeparam", EN.EN_HTIME, moment.time)
        for link, (is_open, setting) in moment.commands.items():
            if link in conditions.settings or link in conditions.status or kind[link] == LinkKind.CHECK_VALVE_PIPE:
                continue
            if setting and (is_open or kind[link] != LinkKind.PUMP) and kind[link] != LinkKind.GPV:
                self._call("setlinkvalue", link + 1, EN.EN_SETTING, setting)
            else:
                self._call("setlinkvalue", link + 1, EN.EN_STATUS, float(is_open))
        for link, is_open in conditions.status.items():
            if kind[link] == LinkKind.CHECK_VALVE_PIPE:
                continue
            self._call("setlinkvalue", link + 1, EN.EN_STATUS, float(is_open))
            # An open pump or valve goes on working at its setting.
            if is_open and LinkKind.PUMP <= kind[link] < LinkKind.GPV:
                setting = moment.commands.get(link, (True, 0.0))[1] or self._own_setting[link]
                if setting > 0:
                    self._call("setlinkvalue", link + 1, EN.EN_SETTING, setting * self.setting_factor[link])
        for link, setting in conditions.settings.items():
            if conditions.status.get(link, True):
                self._call("setlinkvalue", link + 1, EN.EN_SETTING, max(setting, 0.0) * self.setting_factor[link])

    def scale_running_throttles(self, conditions: Conditions) -> None:
        """For a run that goes on without `EN_initH`, which alone reads a valve's initial setting."""
        for link in np.flatnonzero(self._is_scaled & self._is_set).tolist():
            if link not in conditions.status and link not in conditions.settings:
                self._call("setlinkvalue", link + 1, EN.EN_SETTING, self._own_setting[link] * self.setting_factor[link])

    def _sharpen_rules(self) -> None:
        """EPANET compares with a tolerance of 0.001 in the project's units, for a flow now a litre a second."""
        call, slack = self._call, _RULE_TOLERANCE - _FLOW_TOLERANCE
        shifts = {EN.EN_R_GT: slack, EN.EN_R_LE: slack, EN.EN_R_LT: -slack, EN.EN_R_GE: -slack}
        for rule in range(1, call("getcount", EN.EN_RULECOUNT) + 1):
            for premise in range(1, call("getrule", rule)[0] + 1):
                *given, value = call("getpremise", rule, premise)
                _, _, element, variable, relation, _ = given
                holds_flow = variable == EN.EN_R_SETTING and self._link_kind[element - 1] == LinkKind.FCV
                if variable in (EN.EN_R_DEMAND, EN.EN_R_FLOW) or holds_flow:
                    call("setpremise", rule, premise, *given, value + shifts.get(relation, 0.0))

    def _pin_limits(self, tank: int, lowest: float, highest: float) -> tuple[float, float]:
        """EPANET takes a tank for full or empty only at exactly its limit, so the limits are written as levels are."""
        margin = min(_ROUND_OFF / 10, (highest - lowest) / 2)
        lowest, highest = lowest + margin, highest - margin
        self._call("setnodevalue", tank + 1, EN.EN_TANKLEVEL, (lowest + highest) / 2)
        self._call("setnodevalue", tank + 1, EN.EN_MINLEVEL, lowest)
        self._call("setnodevalue", tank + 1, EN.EN_MAXLEVEL, highest)
        return lowest, highest

    def _set_properties(self, earlier: Properties) -> None:
        now, network, set_links = self._properties, self._network, self._set_links

        def changed(name: str) -> Ints:
            new, old = getattr(now, name), getattr(earlier, name)
            return _NONE if new is old else (new != old).nonzero()[0]

        if len(links := changed("roughness")):
            set_links(EN.EN_ROUGHNESS, links, now.roughness * (1000 if network.headloss == "D-W" else 1))
        if len(links := changed("diameter")):
            set_links(EN.EN_DIAMETER, links, now.diameter * 1000)
        if len(scaled := changed("loss_factor")):
            set_links(EN.EN_LENGTH, scaled, network.length * now.loss_factor)
            for code, own in self._own_leakage.items():  # which is stated for each unit of length
                set_links(code, scaled[network.is_pipe[scaled]], own / now.loss_factor)
            self.setting_factor = np.where(self._is_scaled, now.loss_factor, 1.0)
            throttles = scaled[self._is_scaled[scaled] & self._is_set[scaled]]
            set_links(EN.EN_INITSETTING, throttles, self._own_setting * now.loss_factor)
        for pump in changed("pump_head").tolist():
            self._set_pump_head(pump, float(now.pump_head[pump]))
        if len(links := np.concatenate([scaled, changed("minor_loss")])):
            self._set_minor_losses(links)
        for node in changed("leak_coefficient").tolist():
            self._call("setnodevalue", node + 1, EN.EN_EMITTER, now.leak_coefficient[node])

    def _set_pump_head(self, pump: int, factor: float) -> None:
        call, self.has_new_curves = self._call, True
        if pump not in self._network.curves:
            call("setlinkvalue", pump + 1, EN.EN_PUMP_POWER, self._own_power[pump] * factor)
            return
        if pump not in self._curves:  # other pumps may share the file's curve
            call("addcurve", f"pipetwin-{pump}")
            self._curves[pump] = call("getcurveindex", f"pipetwin-{pump}")
        flows, heads = self._network.curves[pump].T
        call("setcurve", self._curves[pump], flows.tolist(), (heads * factor).tolist(), len(flows))
        call("setlinkvalue", pump + 1, EN.EN_PUMP_HCURVE, self._curves[pump])

    def _set_minor_losses(self, links: Ints) -> None:
        losses = self._properties.minor_loss * self._properties.loss_factor
        for link, is_open in self._conditions.status.items():
            if not is_open and self._link_kind[link] == LinkKind.CHECK_VALVE_PIPE:
                losses[link] = _SHUT
        self._set_links(EN.EN_MINORLOSS, links, losses)

    def _set_reservoirs(self, before: Conditions) -> None:
        heads = self._conditions.heads
        for node in {*before.heads, *heads}:
            if self._node_kind[node] == NodeKind.RESERVOIR:
                head = heads.get(node, self._network.elevation[node])
                self._call("setnodevalue", node + 1, EN.EN_TANKLEVEL, head)
                if pattern := self._node_pattern[node]:
                    self._call("setnodevalue", node + 1, EN.EN_PATTERN, 0 if node in heads else pattern)

    def _take_over_links(self, before: Conditions) -> None:
        now = self._conditions
        taken = {*now.status, *now.settings}
        for link in {*before.status, *now.status}:
            if self._link_kind[link] == LinkKind.CHECK_VALVE_PIPE:
                self._set_minor_losses(np.array([link]))
        for link in taken ^ {*before.status, *before.settings}:
            if pattern := self._pump_pattern[link]:
                self._call("setlinkvalue", link + 1, EN.EN_LINKPATTERN, 0 if link in taken else pattern)
            # EPANET obeys a disabled control on a junction's pressure, so a control is parted from its link.
            for number, (kind, target, *rest) in enumerate(self._controls, start=1):
                if target == link + 1:
                    self._call("setcontrol", number, kind, 0 if link in taken else target, *rest)

    def _bases(self, node: int) -> list[float]:
        """The file's base demands at a node. A junction gets one more category, for what is imposed."""
        if node not in self._base_demands:
            call, number = self._call, node + 1
            categories = range(1, call("getnumdemands", number) + 1)
            self._base_demands[node] = [call("getbasedemand", number, category) for category in categories]
            if self._network.is_junction[node]:
                call("adddemand", number, 0.0, _FLAT_PATTERN, "")
        return self._base_demands[node]

    @cached_property
    def _own_demands(self) -> tuple[Ints, Ints, Floats]:
        """The node, the category and the base of each of the file's demands."""
        rows = [
            (node, category, base)
            for node in self._network.junctions.tolist()
            for category, base in enumerate(self._bases(node), start=1)
            if base
        ]
        nodes, categories, bases = np.array(rows).reshape(-1, 3).T
        return nodes.astype(np.int64), categories.astype(np.int64), bases

    def _scale_demands(self) -> None:
        """A change that most junctions share goes into the demand multiplier, which saves a call for each."""
        nodes, categories, bases = self._own_demands
        if not len(nodes):
            return
        factors = np.maximum(self._properties.demand_factor[nodes], LEAST_DEMAND_FACTOR)
        changes = factors / self._own_factors[nodes]
        self._common = float(np.partition(changes, len(nodes) // 2)[len(nodes) // 2])
        chosen = np.abs(changes / self._common - 1) > _ALIKE
        if 2 * chosen.sum() > len(nodes):
            self._common, chosen = 1.0, changes != 1
        own = self._own_factors[nodes[chosen]] = factors[chosen] / self._common
        self._call("setoption", EN.EN_DEMANDMULT, self._multiplier * self._common)
        self._set_base_demands(nodes[chosen], categories[chosen], bases[chosen] * own)

    def _set_demand(self, node: int) -> None:
        call, now, number = self._call, self._conditions, node + 1
        if not self._network.is_junction[node]:
            return
        bases = self._bases(node)
        for category, base in enumerate(bases, start=1):
            if base:
                replaced = node in now.demands or (base < 0 and node in now.inflows)
                call("setbasedemand", number, category, 0.0 if replaced else base * self._own_factors[node])
        imposed = now.demands.get(node, 0.0) - now.inflows.get(node, 0.0) + now.leaks.get(node, 0.0)
        self.imposed_demand[node] = imposed
        call("setbasedemand", number, len(bases) + 1, imposed / self._multiplier / self._common)

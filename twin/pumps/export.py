"""The advised schedule as an hourly table, and as a model that plain EPANET runs."""

import copy
import csv
import io
from typing import Any

import numpy as np
from wntr.network import LinkStatus, WaterNetworkModel
from wntr.network.controls import Control, ControlAction, SimTimeCondition

from twin.network.inp import inp_text
from twin.pumps.outcome import clock
from twin.pumps.problem import HOUR, HOURS
from twin.pumps.study import Study


def hourly_csv(study: Study) -> str:
    columns, text = hourly_columns(study), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue()


def hourly_columns(study: Study) -> dict[str, Any]:
    """One row an hour. Levels are those at the start of the hour."""
    advised, network = study.advised, study.setting.problem.network
    columns: dict[str, Any] = {"hour": range(HOURS), "clock": [clock(network, hour) for hour in range(HOURS)]}
    for name, pumps in study.stations.items():
        columns[f"ntpi {name}"] = study.ntpi[name]
        columns[f"pumps_on {name}"] = np.count_nonzero(advised.speeds[:, pumps], axis=1)
    columns |= {f"speed {name}": speeds for name, speeds in zip(study.pump_names, advised.speeds.T, strict=True)}
    columns |= {
        "npri": advised.npri.round(4),
        "leakage_lps": advised.leakage.round(3),
        "pressure_m": advised.pressure.round(2),
        "lowest_pressure_m": advised.lowest_pressure.round(2),
        "energy_kwh": advised.energy.round(3),
    }
    if advised.costs is not None:
        columns["cost"] = advised.costs.round(3)
    levels = advised.levels[:HOURS].round(3).T
    columns |= {f"level_m {name}": level for name, level in zip(study.tank_names, levels, strict=True)}
    return columns


def scheduled_inp(study: Study) -> str:
    """The model with its leakage, and the schedule as time controls. The last ones start the next day."""
    problem, wn = study.setting.problem, copy.deepcopy(study.setting.wn)
    speeds = study.advised.speeds[[*range(HOURS), 0]]
    for hour, now in enumerate(speeds):
        changed = now != speeds[hour - 1] if hour else np.ones(len(now), dtype=bool)
        for column in np.flatnonzero(changed).tolist():
            command = ("base_speed", float(now[column])) if now[column] else ("status", LinkStatus.Closed)
            _command(wn, hour, study.pump_names[column], *command)
        for pipe, column, opens in problem.followers:
            if not hour or bool(now[column]) != bool(speeds[hour - 1, column]):
                status = LinkStatus.Open if bool(now[column]) == opens else LinkStatus.Closed
                _command(wn, hour, problem.network.links[pipe], "status", status)
    return inp_text(wn)


def _command(wn: WaterNetworkModel, hour: int, link: str, attribute: str, value: float) -> None:
    action = ControlAction(wn.get_link(link), attribute, value)
    wn.add_control(f"schedule {link} {hour}", Control(SimTimeCondition(wn, "=", hour * HOUR), action))

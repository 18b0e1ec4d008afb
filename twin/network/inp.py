"""Reading and writing EPANET input files through WNTR."""

import math
import re
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path

import networkx as nx
import wntr
from wntr.network import WaterNetworkModel

from twin.errors import InputError, quoted, some
from twin.network.inp_extras import extras_of, with_extras
from twin.network.inp_restated import clock_text, restated
from twin.network.inp_source import InpSource
from twin.network.toolkit import LONGEST_ID

_CONTROL_TIME = re.compile(r"( AT (?:CLOCK)?TIME )(\d+\.\d+)$", re.MULTILINE)
_LITRE_MINUTES = 60_000  # WNTR reads a MASS source in mg/min as if it were in mg/L, and writes it as kg/s


def read_inp(path: Path, names: Iterable[str] = ()) -> WaterNetworkModel:
    """The model in an `.inp` file of EPANET 2.0 to 2.3. What is left out is told in an `InputWarning`.

    `names` are ids that the file should have. They show its code page, where it is not in Unicode.
    """
    source = InpSource(Path(path), names)
    text, extras = restated(source)
    with tempfile.TemporaryDirectory(prefix="pipetwin-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # WNTR warns on every Darcy-Weisbach file
        plain = Path(folder, "network.inp")
        plain.write_text(text, encoding="utf-8")
        try:
            wn = wntr.network.read_inpfile(str(plain))
        except Exception as error:  # WNTR's own checks raise many kinds
            reason = quoted(error.__cause__ or error, 200)
            raise InputError(f"{path}: EPANET reads the model, but WNTR, which holds it, refuses: {reason}.") from None
    wn.name = Path(path).name
    vars(extras_of(wn)).update(vars(extras))
    for _, given in wn.sources():
        if given.source_type == "MASS":
            given.strength_timeseries.base_value /= _LITRE_MINUTES
    _refuse_islands(wn, source)
    return wn


def inp_text(wn: WaterNetworkModel) -> str:
    """A model as the text of an `.inp` file, in the units that it was read in. The same model gives the same text."""
    with tempfile.TemporaryDirectory(prefix="pipetwin-") as folder:
        path = Path(folder, "network.inp")
        wntr.network.write_inpfile(wn, str(path), units=wn.options.hydraulic.inpfile_units)
        text = re.sub(r"\A(;.*\n)+", "", path.read_text(encoding="utf-8"))  # WNTR starts with the date
    return with_extras(_CONTROL_TIME.sub(_to_the_second, text), extras_of(wn))


def inp_bytes(text: str, wn: WaterNetworkModel) -> bytes:
    """In UTF-8, unless an id would then be too long for EPANET: in that case, in the model's own code page."""
    is_too_long = any(len(name.encode()) > LONGEST_ID for name in (*wn.node_name_list, *wn.link_name_list))
    return text.encode(extras_of(wn).encoding if is_too_long else "utf-8", "replace")


def _to_the_second(found: re.Match[str]) -> str:
    """WNTR writes a control's time in rounded hours, which EPANET cuts to the second before."""
    seconds = round(float(found[2]) * 3600)
    if "CLOCK" in found[1]:
        return found[1] + clock_text(seconds)  # WNTR cannot read a decimal time of day
    return f"{found[1]}{math.ceil(seconds / 3600 * 1e7 + 0.5) / 1e7}" if seconds % 900 else found[0]


def _refuse_islands(wn: WaterNetworkModel, source: InpSource) -> None:
    supplies = {*wn.reservoir_name_list, *wn.tank_name_list}
    if not supplies:
        raise InputError(f"{source.path} has no reservoir or tank. Make the node whose head is known a reservoir.")
    if not wn.num_junctions:
        raise InputError(f"{source.path} has no junction. Put one between its reservoirs.")
    graph = nx.Graph((link.start_node_name, link.end_node_name) for _, link in wn.links())
    graph.add_nodes_from(wn.node_name_list)
    cut_off = {node for part in nx.connected_components(graph) if supplies.isdisjoint(part) for node in part}
    if lines := [line for line in source.sections["JUNCTIONS"] if line.words[0] in cut_off]:
        raise InputError(
            f"{source.at(lines[0])}: no pipe leads from a reservoir or tank to junction "
            f"{some([line.words[0] for line in lines])}. Add the missing pipe, or delete that part. Pipes that cross "
            "on the map are joined only where they share a node."
        )

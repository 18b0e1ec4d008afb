"""The one module that knows the EPANET binding."""

import ctypes
import locale
import math
import os
import re
import weakref
from itertools import repeat
from pathlib import Path
from typing import Any

import epanet
import numpy as np
from epanet_plus import EpanetConstants

from twin.arrays import Floats, Ints
from twin.errors import SolverError
from twin.network.scratch import scratch_folder

EN: Any = EpanetConstants

_LIBRARY = ctypes.PyDLL(epanet.__file__)
_FUNCTIONS = {name.removeprefix("EN_"): function for name, function in vars(epanet).items() if name.startswith("EN_")}
_FIRST_ERROR = 100  # smaller codes are warnings
_OF_ALL_LINKS = (EN.EN_ROUGHNESS, EN.EN_LENGTH, EN.EN_MINORLOSS)  # a link that has no such property ignores it
_UNBALANCED = 1
_WORD = re.compile(r"[^\s;]+")
LONGEST_ID = 31  # bytes
_KILOWATTS_PER_HORSEPOWER = 0.7457


class Project:
    """An `.inp` held open in EPANET, converted to m3/s and metres. Diameters and roughness are in mm.

    `project.call("getlinkvalue", 1, EN.EN_FLOW)` calls the toolkit's `EN_getlinkvalue`; indices start at 1.
    """

    def __init__(self, inp: str) -> None:
        self._stand_ins: dict[str, str] = {}
        numeric = locale.setlocale(locale.LC_NUMERIC)
        self._handle = epanet.EN_createproject()[1]
        locale.setlocale(locale.LC_NUMERIC, numeric)  # creating a project switches to the user's decimal mark
        self._finalizer = weakref.finalize(self, _delete, self._handle)
        with scratch_folder() as folder:
            path = Path(folder, "network.inp")
            path.write_text(inp if inp.isascii() else _WORD.sub(self._shortened, inp), encoding="utf-8")
            if epanet.EN_open(self._handle, str(path), os.devnull, "")[0] > _FIRST_ERROR:
                raise SolverError(f"EPANET refuses the model: {self.restored(self._complaints(path))}")
        self.call("setstatusreport", 0)
        self.call("setreport", "MESSAGES NO")
        self.call("setflowunits", EN.EN_CMS)
        self.call("setoption", EN.EN_PRESS_UNITS, EN.EN_METERS)
        self._nodes = (ctypes.c_double * self.call("getcount", EN.EN_NODECOUNT))()
        self._links = (ctypes.c_double * self.call("getcount", EN.EN_LINKCOUNT))()
        # EPANET 2.3 stores a constant-power pump's power in horsepower, and in SI units then takes that for kW.
        power = self.link_values(EN.EN_PUMP_POWER)
        self.set_links(EN.EN_PUMP_POWER, np.flatnonzero(power), power * _KILOWATTS_PER_HORSEPOWER)

    def call(self, function: str, *arguments: float | str | list[float]) -> Any:
        """The function's result: nothing, one value or a list of them."""
        code, *result = _FUNCTIONS[function](self._handle, *arguments)
        _check(code)
        if self._stand_ins and function.endswith("id"):
            return self.restored(result[0])
        return result[0] if len(result) == 1 else result

    def restored(self, text: str) -> str:
        """EPANET's text, with the ids that were too long for it."""
        ids = {stand_in: word for word, stand_in in self._stand_ins.items()}
        return re.sub(r"~\d+~", lambda found: ids.get(found[0], found[0]), text) if ids else text

    def set_links(self, code: int, links: Ints, values: Floats) -> None:
        """Set one property of some links, which are counted from 0. `values` is (links,) for the whole network."""
        at_once = getattr(_LIBRARY, "EN_setlinkvalues", None)
        if at_once and code in _OF_ALL_LINKS and len(links) > len(values) / 4:
            np.frombuffer(memoryview(self._links))[:] = values
            _check(at_once(ctypes.c_void_p(self._handle), code, self._links, ctypes.byref(ctypes.c_int())))
            return
        handle, set_value = self._handle, epanet.EN_setlinkvalue
        for link, value in zip(links.tolist(), values[links].tolist(), strict=True):
            if error := set_value(handle, link + 1, code, value)[0]:
                _check(error)

    def set_base_demands(self, nodes: Ints, categories: Ints, demands: Floats) -> None:
        """Nodes are counted from 0, and their demand categories from 1. Demands are in m3/s."""
        arguments = (nodes + 1).tolist(), categories.tolist(), demands.tolist()
        _check(max(map(epanet.EN_setbasedemand, repeat(self._handle), *arguments), default=(0,))[0])

    def node_values(self, code: int) -> Floats:
        return self._values("getnodevalues", code, self._nodes)

    def link_values(self, code: int) -> Floats:
        return self._values("getlinkvalues", code, self._links)

    def balance(self) -> bool:
        """Solve the hydraulics at the present time, and say whether they converged."""
        code = epanet.EN_runH(self._handle)[0]
        if code >= _FIRST_ERROR or code == _UNBALANCED:
            return False
        return math.isfinite(self.node_values(EN.EN_HEAD).sum())  # EPANET's test for convergence passes on NaN

    def close(self) -> None:
        """Free the project now and not at garbage collection."""
        self._finalizer()
        del self._handle

    def _shortened(self, found: re.Match[str]) -> str:
        """An id may have 31 bytes, which in a legacy code page are more letters than in UTF-8."""
        word = found[0]
        fits = len(word) > LONGEST_ID or len(word.encode()) <= LONGEST_ID
        return word if fits else self._stand_ins.setdefault(word, f"~{len(self._stand_ins)}~")

    def _values(self, function: str, code: int, buffer: ctypes.Array[ctypes.c_double]) -> Floats:
        # The binding's NumPy getters never free their arrays (0.3.1), and its lists are five times slower
        # than the C function, which is used wherever the platform's build exports it.
        direct = getattr(_LIBRARY, "EN_" + function, None)
        if direct is None:
            return np.array(self.call(function, code))
        direct(ctypes.c_void_p(self._handle), code, buffer)
        return np.frombuffer(memoryview(buffer)).copy()

    def _complaints(self, path: Path) -> str:
        report = path.with_suffix(".rpt")
        epanet.EN_close(self._handle)
        epanet.EN_open(self._handle, str(path), str(report), "")
        epanet.EN_close(self._handle)
        text = report.read_text(encoding="utf-8", errors="replace")
        found = re.findall(r"Error (?!200)\d+:.*(?:\n(?!\s*Error).+)?", text)
        return "; ".join(" ".join(complaint.split()) for complaint in found[:3]) or "no reason given"


def _check(code: int) -> None:
    if code > _FIRST_ERROR:
        raise SolverError(f"EPANET: {epanet.EN_geterror(code)[1]}")


def _delete(handle: int) -> None:
    epanet.EN_deleteproject(handle)

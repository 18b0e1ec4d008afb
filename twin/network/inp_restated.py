"""An `.inp` restated in the plain subset of the format that WNTR reads correctly.

WNTR refuses or misreads much that EPANET allows: abbreviated keywords, time units, ranges of ids, pressure units and
all that came with EPANET 2.3. So EPANET reads the file, and each value is written out again from its toolkit.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import InputError, quoted, some
from twin.network.inp_extras import Extras
from twin.network.inp_map import map_sections
from twin.network.inp_source import InpSource
from twin.network.scratch import scratch_folder
from twin.network.toolkit import EN, Project

_US_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")
_VALVES = {EN.EN_PRV: "PRV", EN.EN_PSV: "PSV", EN.EN_PBV: "PBV", EN.EN_FCV: "FCV", EN.EN_TCV: "TCV", EN.EN_GPV: "GPV"}
_SOURCES = ("CONCEN", "MASS", "SETPOINT", "FLOWPACED")
_TO_MILLIGRAMS = {"ppm": 1.0, "ppb": 1e-3, "g/l": 1e3, "kg/m3": 1e3, "g/m3": 1.0, "\u00b5g/l": 1e-3}
_TANK_TIME = re.compile(r"((?:FILL|DRAIN)TIME \S+) (\d+):(\d+):(\d+)")
_SETTING_CLAUSE = re.compile(r"(\S+) SETTING (\S+) ([-+.\de]+)")
_SHUT = 1e10  # the loss coefficient of a positional valve at 0%
_SMALLEST, _LARGEST = 1e-9, 1e15  # of a pipe's length, diameter and roughness; and of any number
_NO_PATTERN = "pipetwin-constant"


def restated(source: InpSource) -> tuple[str, Extras]:
    """The text of the model, and what WNTR cannot hold of it. What cannot be restated is named in a warning."""
    project = source.open()
    try:
        restatement = _Restatement(source, project)
        sections = restatement.sections()
    finally:
        project.close()
    text = "".join(f"[{name}]\n" + "".join(f"{line}\n" for line in lines) for name, lines in sections.items())
    return text, restatement.extras


class _Restatement:
    def __init__(self, source: InpSource, project: Project) -> None:
        self._source, self._project, self._call = source, project, project.call
        self._unit, self.extras = source.flow_unit, Extras(encoding=source.encoding)
        if self._unit == "CMS":
            self._unit = "LPS"
            source.left_out(None, "its flows in CMS are converted to LPS, also in a calibrated .inp.")
        self._call("setflowunits", getattr(EN, f"EN_{self._unit}"))
        self._call("setoption", EN.EN_PRESS_UNITS, EN.EN_PSI if self._unit in _US_UNITS else EN.EN_METERS)
        self._nodes, self._links = self._ids("node", EN.EN_NODECOUNT), self._ids("link", EN.EN_LINKCOUNT)
        self._patterns, self._curves = self._ids("pattern", EN.EN_PATCOUNT), self._ids("curve", EN.EN_CURVECOUNT)
        self._kinds = [0, *(self._call("getlinktype", k) for k in range(1, len(self._links)))]
        self._saved = self._as_saved()
        self._quality, self._to_milligrams = self._quality_option()
        self._out: dict[str, list[str]] = {}

    def sections(self) -> dict[str, list[str]]:
        self._add_options()
        self._add_series()
        self._add_nodes()
        self._add_links()
        self._out["CONTROLS"] = list(self._controls())
        self._out["RULES"] = list(self._rules())
        self._out |= {name: self._saved[name] for name in ("TIMES", "ENERGY", "REACTIONS", "MIXING")}
        self._out["TIMES"] = [line for line in self._out["TIMES"] if not re.search("CLOCKTIME|STATISTIC", line)]
        hours, seconds = divmod(self._call("gettimeparam", EN.EN_STARTTIME) % 86_400, 3600)
        self._add("TIMES", "START CLOCKTIME", clock_text(hours % 12 * 3600 + seconds), "PM" if hours >= 12 else "AM")
        self._out |= map_sections(self._source, set(self._nodes), set(self._links))
        self._name_the_rest()
        return self._out

    def _add(self, section: str, *words: object) -> None:
        if any(isinstance(word, float) and not abs(word) < _LARGEST for word in words):
            raise self._absurd(section, words[0], f"a number is beyond the limit of {_LARGEST:g}")
        self._out.setdefault(section, []).append(_line(*words))

    def _absurd(self, section: str, name: object, problem: str) -> InputError:
        line = next((line for line in self._source.sections[section] if line.words[0] == name), None)
        return InputError(f"{self._source.at(line)}: in {quoted(str(name))} of [{section}], {problem}. Correct it.")

    def _ids(self, kind: str, count: int) -> list[str]:
        """By EPANET's index, with "" at zero, which stands for none."""
        try:
            ids = [self._call(f"get{kind}id", k + 1) for k in range(self._call("getcount", count))]
        except UnicodeError:
            raise InputError(f"{self._source.path}: a {kind}'s id is too long. Keep ids to 31 bytes.") from None
        if spaced := [name for name in ids if len(name.split()) != 1]:
            raise InputError(f"{self._source.path}: the {kind} id {quoted(spaced[0])} has a space. Rename it.")
        return ["", *ids]

    def _as_saved(self) -> dict[str, list[str]]:
        """EPANET's own wording of each section. It rounds numbers, so it serves only where that does no harm."""
        with scratch_folder() as folder:
            self._call("saveinpfile", str(Path(folder, "saved.inp")))
            text = Path(folder, "saved.inp").read_text("utf-8", "replace")
        text = self._project.restored(text)
        sections: dict[str, list[str]] = {}
        for name, body in re.findall(r"^\[(\w+)\]$(.*?)(?=^\[)", text, re.MULTILINE | re.DOTALL):
            lines = (" ".join(line.partition(";")[0].split()) for line in body.splitlines())
            sections.setdefault(name, []).extend(filter(None, lines))
        return sections

    def _quality_option(self) -> tuple[str, float]:
        kind, name, unit, node = self._call("getqualinfo")
        if kind != EN.EN_CHEM:
            return {EN.EN_AGE: "AGE", EN.EN_TRACE: f"TRACE {self._nodes[node]}"}.get(kind, "NONE"), 1.0
        if unit.casefold() in ("mg/l", "ug/l"):
            return f"{name} {unit}", 1.0
        if unit.lower() not in _TO_MILLIGRAMS:
            self._source.left_out(None, f"the quality unit {quoted(unit)} is not known and is taken as mg/L.")
        return f"{name} mg/L", _TO_MILLIGRAMS.get(unit.lower(), 1.0)

    def _add_options(self) -> None:
        def option(code: int) -> float:
            return self._call("getoption", code)

        self._add("OPTIONS", "UNITS", self._unit)
        self._add("OPTIONS", "QUALITY", self._quality)
        self._out["OPTIONS"] += [line for line in self._saved["OPTIONS"] if line.startswith(("HEADLOSS", "UNBALANCED"))]
        for name, code in (
            ("SPECIFIC GRAVITY", EN.EN_SP_GRAVITY), ("VISCOSITY", EN.EN_SP_VISCOS), ("DIFFUSIVITY", EN.EN_SP_DIFFUS),
            ("TRIALS", EN.EN_TRIALS), ("ACCURACY", EN.EN_ACCURACY), ("HEADERROR", EN.EN_HEADERROR),
            ("FLOWCHANGE", EN.EN_FLOWCHANGE), ("CHECKFREQ", EN.EN_CHECKFREQ), ("MAXCHECK", EN.EN_MAXCHECK),
            ("DAMPLIMIT", EN.EN_DAMPLIMIT), ("DEMAND MULTIPLIER", EN.EN_DEMANDMULT),
            ("EMITTER EXPONENT", EN.EN_EMITEXPON), ("TOLERANCE", EN.EN_TOLERANCE),
        ):  # fmt: skip
            self._add("OPTIONS", name, option(code))
        is_pressure_driven, least, required, exponent = self._call("getdemandmodel")
        if is_pressure_driven:
            self._add("OPTIONS", "DEMAND MODEL PDA")
            self._add("OPTIONS", "MINIMUM PRESSURE", least)
            self._add("OPTIONS", "REQUIRED PRESSURE", required)
            self._add("OPTIONS", "PRESSURE EXPONENT", exponent)
        default = self._patterns[int(option(EN.EN_DEMANDPATTERN))]
        if not default and "1" in self._patterns:  # WNTR would make that the default
            default = _NO_PATTERN
            self._add("PATTERNS", default, 1.0)
        if default:
            self._add("OPTIONS", "PATTERN", default)

    def _add_series(self) -> None:
        for index, name in enumerate(self._patterns[1:], 1):
            for period in range(self._call("getpatternlen", index)):
                self._add("PATTERNS", name, self._call("getpatternvalue", index, period + 1))
        for index, name in enumerate(self._curves[1:], 1):
            for point in self._points(index):
                self._add("CURVES", name, *point)

    def _points(self, curve: int) -> list[list[float]]:
        return [self._call("getcurvevalue", curve, point + 1) for point in range(self._call("getcurvelen", curve))]

    def _add_nodes(self) -> None:
        call = self._call
        sourced = {line.split()[0] for line in self._saved["SOURCES"]}
        least_volumes = {line.words[0]: line.words[6:7] for line in self._source.sections["TANKS"]}
        for node, name in enumerate(self._nodes[1:], 1):

            def value(code: int, node: int = node) -> Any:
                return call("getnodevalue", node, code)

            kind = call("getnodetype", node)
            if kind == EN.EN_JUNCTION:
                demands = [
                    (call("getbasedemand", node, k), self._patterns[call("getdemandpattern", node, k)])
                    for k in range(1, call("getnumdemands", node) + 1)
                ]
                self._add("JUNCTIONS", name, value(EN.EN_ELEVATION), *(demands[0] if len(demands) == 1 else ()))
                for k, demand in enumerate(demands if len(demands) > 1 else (), 1):
                    self._add("DEMANDS", name, *demand, f";{self._category(node, k)}")
                if value(EN.EN_EMITTER):
                    self._add("EMITTERS", name, value(EN.EN_EMITTER))
            elif kind == EN.EN_RESERVOIR:
                self._add("RESERVOIRS", name, value(EN.EN_ELEVATION), self._patterns[int(value(EN.EN_PATTERN))])
            else:
                levels = [round(value(code), 9) for code in (EN.EN_TANKLEVEL, EN.EN_MINLEVEL, EN.EN_MAXLEVEL)]
                shape = (
                    value(EN.EN_TANKDIAM),
                    *(least_volumes[name] or ["0"]),
                    self._curves[int(value(EN.EN_VOLCURVE))] or "*",
                )
                self._add("TANKS", name, value(EN.EN_ELEVATION), *levels, *shape, "YES" * int(value(EN.EN_CANOVERFLOW)))
            if value(EN.EN_INITQUAL):
                self._add("QUALITY", name, value(EN.EN_INITQUAL) * self._to_milligrams)
            if name in sourced:
                strength, pattern = value(EN.EN_SOURCEQUAL), self._patterns[int(value(EN.EN_SOURCEPAT))]
                self._add(
                    "SOURCES", name, _SOURCES[int(value(EN.EN_SOURCETYPE))], strength * self._to_milligrams, pattern
                )

    def _category(self, node: int, index: int) -> str:
        try:
            return self._call("getdemandname", node, index)
        except UnicodeError:  # EPANET cut the name inside a letter
            return ""

    def _add_links(self) -> None:
        # EPANET 2.3 confuses the units of a pump's power, so it is taken from the text.
        powers = {
            line.words[0]: found[1]
            for line in self._source.sections["PUMPS"]
            if (found := re.search(r" POWE\w* (\S+)", " " + " ".join(line.words[3:]), re.IGNORECASE))
        }
        for link, name in enumerate(self._links[1:], 1):

            def value(code: int, link: int = link) -> Any:
                return self._call("getlinkvalue", link, code)

            kind, status, setting = self._kinds[link], int(value(EN.EN_INITSTATUS)), value(EN.EN_INITSETTING)
            start = (name, *(self._nodes[node] for node in self._call("getlinknodes", link)))
            if kind in (EN.EN_CVPIPE, EN.EN_PIPE):
                sizes = list(map(value, (EN.EN_LENGTH, EN.EN_DIAMETER, EN.EN_ROUGHNESS, EN.EN_MINORLOSS)))
                if not min(sizes[:3]) >= _SMALLEST:
                    raise self._absurd("PIPES", name, f"a size is below the limit of {_SMALLEST:g}")
                if value(EN.EN_LEAK_AREA) or value(EN.EN_LEAK_EXPAN):
                    self.extras.leakage[name] = value(EN.EN_LEAK_AREA), value(EN.EN_LEAK_EXPAN)
                self._add("PIPES", *start, *sizes, "CV" if kind == EN.EN_CVPIPE else "OPEN" if status else "CLOSED")
            elif kind == EN.EN_PUMP:
                curve, pattern = (
                    self._curves[int(value(EN.EN_PUMP_HCURVE))],
                    self._patterns[int(value(EN.EN_LINKPATTERN))],
                )
                if not curve and name not in powers:
                    raise InputError(f"{self._source.path}: pump {quoted(name)} needs `HEAD curve` or `POWER value`.")
                drive = ("HEAD", curve) if curve else ("POWER", powers[name])
                self._add("PUMPS", *start, *drive, "SPEED", setting or 1.0, pattern and f"PATTERN {pattern}")
                if not status or not setting:
                    self._add("STATUS", name, "CLOSED")
            elif not value(EN.EN_DIAMETER) >= _SMALLEST:
                raise self._absurd("VALVES", name, f"the diameter is below the limit of {_SMALLEST:g}")
            else:
                given = self._curves[int(value(EN.EN_GPV_CURVE))] if kind == EN.EN_GPV else self._setting(link, setting)
                self._add(
                    "VALVES", *start, value(EN.EN_DIAMETER), _VALVES.get(kind, "TCV"), given, value(EN.EN_MINORLOSS)
                )
                if status == EN.EN_CLOSED or (status == EN.EN_OPEN and kind != EN.EN_GPV):
                    self._add("STATUS", name, "OPEN" if status else "CLOSED")

    def _setting(self, link: int, setting: float) -> float:
        """A positional valve becomes a throttle valve, whose setting is the loss coefficient at that opening."""
        if self._kinds[link] != EN.EN_PCV:
            return setting
        curve = int(self._call("getlinkvalue", link, EN.EN_PCV_CURVE))
        openings, shares = np.array([[0.0, 0.0], *(self._points(curve) if curve else ()), [100.0, 100.0]]).T
        share = min(float(np.interp(setting, openings, shares)) / 100, 1.0)
        return min(self._call("getlinkvalue", link, EN.EN_MINORLOSS) / share**2, _SHUT) if share > 0 else _SHUT

    def _controls(self) -> Iterator[str]:
        for index, saved in enumerate(self._saved["CONTROLS"], 1):
            kind, link, setting, node, level = self._call("getcontrol", index)
            action: object = saved.split()[2].upper()
            if action not in ("OPEN", "CLOSED"):
                action = self._setting(link, setting)
            if not self._call("getcontrolenabled", index):
                self._source.left_out(None, f"the disabled control {quoted(saved)} is left out.")
            elif node and self._call("getnodetype", node) == EN.EN_RESERVOIR:
                self.extras.lines.setdefault("CONTROLS", []).append(saved)
            elif node:
                relation = "BELOW" if kind == EN.EN_LOWLEVEL else "ABOVE"
                yield _line("LINK", self._links[link], action, "IF NODE", self._nodes[node], relation, round(level, 9))
            else:
                at = "AT TIME" if kind == EN.EN_TIMER else "AT CLOCKTIME"
                yield _line("LINK", self._links[link], action, at, clock_text(round(level)))

    def _rules(self) -> Iterator[str]:
        for rule in re.split(r"\n(?=RULE )", "\n".join(self._saved["RULES"])):
            name, *clauses = rule.split("\n")
            rule = _SETTING_CLAUSE.sub(self._as_throttle, rule)
            if "DISABLED" in clauses:
                self._source.left_out(None, f"{name} is left out: it is disabled.")
            elif "SYSTEM DEMAND" in rule or self.extras.lines.get("RULES"):  # rules keep their order
                self.extras.lines.setdefault("RULES", []).append(rule)
            else:
                yield _TANK_TIME.sub(_in_hours, rule)

    def _as_throttle(self, clause: re.Match[str]) -> str:
        """A positional valve's loss falls as it opens, so a comparison of its setting turns round."""
        link = self._links.index(clause[1]) if clause[1] in self._links else 0
        if self._kinds[link] != EN.EN_PCV:
            return clause[0]
        relation = {"<": ">", ">": "<", "<=": ">=", ">=": "<=", "ABOVE": "BELOW", "BELOW": "ABOVE"}.get(
            clause[2], clause[2]
        )
        return _line(clause[1], "SETTING", relation, self._setting(link, float(clause[3])))

    def _name_the_rest(self) -> None:
        source = self._source
        if not self._call("getoption", EN.EN_EMITBACKFLOW):
            self.extras.lines["OPTIONS"] = ["BACKFLOW ALLOWED NO"]
        if positional := [self._links[link] for link, kind in enumerate(self._kinds) if kind == EN.EN_PCV]:
            source.left_out(
                None,
                f"the positional valve (PCV) {some(positional)} becomes a throttle valve (TCV) with the same loss. "
                "Its setting is now a loss coefficient, not a percentage.",
            )


def _line(*words: object) -> str:
    """Twelve digits drop the round-off of EPANET's unit conversions."""
    return " ".join(f"{word:.12g}" if isinstance(word, float) else str(word) for word in words).rstrip()


def clock_text(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _in_hours(found: re.Match[str]) -> str:
    """WNTR would turn h:mm:ss into seconds, and write those as hours."""
    return _line(found[1], int(found[2]) + int(found[3]) / 60 + int(found[4]) / 3600)

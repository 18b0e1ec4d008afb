"""An `.inp` as its author wrote it: numbered lines by section, and EPANET's complaints about them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from twin.errors import InputError, SolverError, did_you_mean, quoted, warn
from twin.network.toolkit import Project
from twin.text import encoding_of, file_size, guess_code_page

LARGEST_INP = 200_000_000  # bytes; a network of 6,000 junctions has 2.4 MB

# In the order in which EPANET must meet them.
_SOLVED = (
    "PATTERNS", "CURVES", "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "EMITTERS",
    "LEAKAGE", "STATUS", "CONTROLS", "RULES", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "TIMES", "OPTIONS",
)  # fmt: skip
_KNOWN = (*_SOLVED, "TITLE", "TAGS", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "REPORT", "END")
_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS")
_COMPLAINT = re.compile(r"Error (\d+): (.*?)(?:(?: in \[(\w+)\] section| in following line.*?|): (.*))?")


class Line(NamedTuple):
    number: int
    words: list[str]
    comment: str

    @property
    def text(self) -> str:
        return " ".join(self.words)


class InpSource:
    """`names` are ids that the file is expected to hold, which show its code page if it is not Unicode."""

    def __init__(self, path: Path, names: Iterable[str] = ()) -> None:
        self.path = path
        self.sections: dict[str, list[Line]] = defaultdict(list)
        self.encoding, self._is_guessed = "utf-8", False
        self._split(self._decoded(names))
        ids = (line for name in _SOLVED for line in self.sections[name] if not line.words[0].isascii())
        if self._is_guessed and (line := next(ids, None)):
            self.left_out(
                line,
                f"the file is not in Unicode, and its code page is guessed to be {self.encoding}. If the id "
                f"{quoted(line.words[0])} is garbled, save the file as UTF-8.",
            )
        if not any(self.sections[name] for name in ("JUNCTIONS", "RESERVOIRS", "TANKS")):
            raise InputError(f"{path} has no [JUNCTIONS]. In EPANET, save the model with File > Export > Network.")
        self.flow_unit = self._flow_unit()
        for line in self.sections["OPTIONS"][:]:
            if line.words[0].upper().startswith(("HYDR", "MAP", "VERI")):  # these name files to read or write
                self.sections["OPTIONS"].remove(line)
                self.left_out(line, f"the option {quoted(line.text)} is left out: pipetwin uses no other file.")

    def open(self) -> Project:
        """The model as EPANET itself understands it."""
        lines = []
        for name in _SOLVED:
            lines.append(f"[{name}]")
            for line in self.sections[name]:
                lines.append(f"{line.text} ;{line.comment[:30]}" if name == "DEMANDS" and line.comment else line.text)
        try:
            return Project("\n".join([*lines, "[END]", ""]))
        except SolverError as error:
            complaints = re.split(r"; (?=Error \d)", str(error).partition(": ")[2])
            raise InputError("\n".join(dict.fromkeys(map(self._explained, complaints)))) from None

    def left_out(self, line: Line | None, message: str) -> None:
        warn(f"{self.at(line)}: {message}")

    def at(self, line: Line | None) -> str:
        return f"{self.path}, line {line.number}" if line else str(self.path)

    def _decoded(self, names: Iterable[str]) -> str:
        file_size(self.path, "an .inp file", LARGEST_INP)
        data = self.path.read_bytes()
        if b"<EPANET2>" in data[:20]:
            raise InputError(f"{self.path} is EPANET's own project file. Save an .inp with File > Export > Network.")
        names = list(names)
        self.encoding = encoding_of(data, names)
        if not self.encoding.startswith("utf") and all(name.isascii() for name in names):
            self.encoding = guess_code_page(data)
            self._is_guessed = True
        return unicodedata.normalize("NFC", data.decode(self.encoding, "replace"))

    def _split(self, text: str) -> None:
        section, unknown = "", {}
        for number, raw in enumerate(re.split(r"\r\n?|\n", re.sub("[\0\x1a\ufeff]", "", text)), 1):
            content, _, comment = raw.partition(";")
            line = Line(number, content.split(), comment.strip())
            if line.words and line.words[0].startswith("["):
                name = line.words[0].strip("[]").upper()
                section = next((known for known in _KNOWN if name[:3] and known.startswith(name.rstrip("S"))), name)
                if section == "END":
                    break
                if section not in _KNOWN:
                    unknown[section] = line
            elif line.words:
                self.sections[section].append(line)
        for name, line in unknown.items():
            if self.sections[name]:
                hint = did_you_mean(name, _KNOWN)
                self.left_out(line, f"EPANET has no section {quoted(name)}, so it is left out.{hint}")

    def _flow_unit(self) -> str:
        stated = [line for line in self.sections["OPTIONS"] if line.words[0].upper().startswith("UNIT")]
        if not stated:
            self.left_out(
                None,
                "[OPTIONS] has no UNITS, so flows are in GPM, lengths in feet and diameters in inches, as in EPANET. "
                "For metres, add `UNITS LPS`.",
            )
            return "GPM"
        word = "".join(stated[-1].words[1:2]).upper()
        if not word.startswith((*_FLOW_UNITS, "SI")):
            raise InputError(f"{self.at(stated[-1])}: {quoted(word)} is not a flow unit. Use {', '.join(_FLOW_UNITS)}.")
        return next((unit for unit in _FLOW_UNITS if word.startswith(unit)), "LPS")

    def _explained(self, complaint: str) -> str:
        found = _COMPLAINT.fullmatch(complaint)
        if found is None:
            return f"{self.path}: EPANET refuses the model: {complaint}"
        code, cause, section, text = found.groups("")
        text = text.partition(";")[0].strip()
        lines = [
            line for name in _SOLVED for line in self.sections[name] if section in ("", name) and line.text == text
        ]
        line = (lines[-1] if code == "215" else lines[0]) if lines else None  # 215: a duplicate id
        where = f" in {quoted(text, 100)}" if line else f": {quoted(text, 100)}" if text else ""
        return f"{self.at(line)}: EPANET finds {quoted(cause, 200)[1:-1]}{where}.{self._remedy(code, cause, text)}"

    def _remedy(self, code: str, cause: str, text: str) -> str:
        kinds = {
            "203": ("JUNCTIONS", "RESERVOIRS", "TANKS"),
            "204": ("PIPES", "PUMPS", "VALVES"),
            "205": ("PATTERNS",),
            "206": ("CURVES",),
        }.get(code)
        if kinds:
            known = [line.words[0] for kind in kinds for line in self.sections[kind]]
            return f" Add it to [{kinds[0]}], or correct the id.{did_you_mean(cause.split()[-1], known)}"
        if re.search(r"\d,\d", text):
            return " Write decimals with a point, not a comma."
        return {
            "201": " Compare the line with that section's format in the EPANET manual.",
            "202": " Lengths, diameters and roughness must be numbers above zero.",
            "215": " Give each node and each link its own id.",
            "219": " Put a short pipe between the valve and the tank or reservoir.",
            "220": " Put a short pipe between the two valves.",
            "224": " Add a reservoir where the head is known.",
            "225": " The lowest level must not be above the initial one, nor the initial above the highest.",
            "227": " A pump's head must fall as its flow rises.",
            "252": " An id has at most 31 characters, and no space.",
        }.get(code, "")

"""What EPANET 2.3 has and a WNTR model cannot hold. It travels with the model, and is written back into its text."""

import re
from dataclasses import dataclass, field

from wntr.network import WaterNetworkModel


@dataclass
class Extras:
    leakage: dict[str, tuple[float, float]] = field(default_factory=dict)  # pipe -> its leak area and expansion
    lines: dict[str, list[str]] = field(default_factory=dict)  # added to the end of each section
    encoding: str = "utf-8"  # of the file


def extras_of(wn: WaterNetworkModel) -> Extras:
    extras: Extras = wn.__dict__.setdefault("pipetwin_extras", Extras())
    return extras


def with_extras(text: str, extras: Extras) -> str:
    for section, lines in extras.lines.items():
        body = re.search(rf"^\[{section}\].*?(?=^\[)", text, re.MULTILINE | re.DOTALL)
        assert body, "WNTR writes every section"
        text = text[: body.end()] + "".join(f"{line}\n" for line in [*lines, ""]) + text[body.end() :]
    leaks = "".join(f"{pipe} {area:.12g} {expansion:.12g}\n" for pipe, (area, expansion) in extras.leakage.items())
    return text.replace("\n[END]", f"\n[LEAKAGE]\n{leaks}\n[END]") if leaks else text

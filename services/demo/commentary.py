"""What happens to the rig, and what the twin makes of it, as lines in the terminal."""

from datetime import datetime
from typing import Any

from rich.console import Console
from rich.text import Text

from services.console.causes import cause_text
from twin.model import Model
from twin.model.gauges import is_rig
from twin.monitor.results import AlertEvent, Step

_CAUSES = 3
_SURE = 0.9  # a cause is told again once it is this probable


class Commentary:
    def __init__(self, model: Model, terminal: Console) -> None:
        self._model, self._terminal = model, terminal
        self._who, self._clock = ("rig ", "%H:%M:%S") if is_rig(model.network) else ("town", "%a %H:%M")
        self._brine = False
        self._faults: list[str] = []
        self._told: dict[str, tuple[object, ...]] = {}  # open alert -> its kind and likeliest cause, as last printed

    def on_rig(self, time: float, state: dict[str, Any]) -> None:
        """`state` is a `Bench`'s."""
        faults = [fault["text"] for fault in state["faults"]]
        if bool(state["brine"]) != self._brine:
            self._say(time, self._who, f"The brine is {'on' if state['brine'] else 'off'}.")
        for text in faults:
            if text not in self._faults:
                self._say(time, self._who, f"{text}. The twin is not told.")
        for text in self._faults:
            if text not in faults:
                self._say(time, self._who, f"Mended: {text}.")
        self._brine, self._faults = bool(state["brine"]), faults

    def on_twin(self, steps: list[Step], events: list[AlertEvent]) -> None:
        for change, alert in events:
            gist = (alert.kind, *((c.cause, c.element, c.probability > _SURE) for c in alert.candidates[:1]))
            if alert.ended is not None:
                self._told.pop(alert.id, None)
                self._say(alert.ended, "twin", f"The {alert.kind} alert has ended.", "green")
            elif self._told.get(alert.id) != gist:
                self._told[alert.id] = gist
                time = steps[-1].time if steps and change == "refined" else alert.raised
                word = "ALERT" if change == "opened" else "Refined:"
                self._say(time, "twin", f"{word} {alert.kind}: {alert.message}", "bold dark_orange")
                for each in alert.candidates[:_CAUSES]:
                    self._terminal.print(f"{each.probability:20.0%}  {cause_text(each, self._model)}")

    def _say(self, time: float, who: str, text: str, style: str = "") -> None:
        clock = datetime.fromtimestamp(time, self._model.site.zone)
        self._terminal.print(Text.assemble((f"{clock:{self._clock}}  {who}  ", "dim"), (text, style)), soft_wrap=True)

"""Why a served twin is not judging readings, where it is not. The twin alone cannot know: it has no wall clock."""

from collections.abc import Mapping

from services.journal.readings import Latest
from services.live.problems import Stage
from services.live.view import View
from twin.monitor.messages import duration

_MISSED = 3  # rounds or batches of readings
_LEAST_SILENCE = 10.0  # s, on top of `lateness`
_UNKNOWN_PACE = 3600.0  # s


def cause_of_blindness(
    view: View, latest: Mapping[str, Latest], problems: Mapping[Stage, str], lateness: float, lag: float, now: float
) -> str:
    """Empty while all is judged, and before the first step. `lag` is how long the twin's backlog has waited, s."""
    if view.step is None or view.step.status.phase == "paused":
        return ""
    if "twin" in problems:
        return f"Readings are not being judged: {problems['twin']}"
    if view.obstacle:
        return view.obstacle
    patience = lateness + max(_MISSED * (view.patience or _UNKNOWN_PACE), _LEAST_SILENCE)
    heard = max((last.received for last in latest.values()), default=0.0)
    if now - heard > patience:
        why = problems.get("journal") or problems.get("broker")
        advice = f": {why}" if why else ". Check the sensors and their gateway, and look at the rejected messages."
        return f"No reading has arrived for over {duration(patience)}{advice}"
    if lag > patience:
        return "The twin is working through a backlog of readings, and has not reached the present."
    if heard - view.stepped > patience + lag:
        return "Readings arrive, and the twin has judged none of them yet. If that lasts, check the sensors' clocks."
    return ""

"""The status: whether the readings agree with the model, and how much that says."""

from collections.abc import Sequence
from dataclasses import dataclass

from twin.model.state_vector import StateVector
from twin.monitor.messages import duration, listed
from twin.monitor.ordering import Roles, Timeline
from twin.monitor.results import NETWORK_KINDS, Alert, Status, Verdict
from twin.monitor.standby import Reason
from twin.monitor.supervisor import Supervisor
from twin.readings.reading import iso_time

WAITING = Status("unknown", "Waiting for the first readings to judge.", False, 0.0, False, (), "learning")
_STANDING_BY = {
    "off": "The rig is off, or still refilling. Nothing is judged or learned until it runs steadily.",
    "paused": "The operator has paused the watch. Nothing is judged or learned until it is resumed.",
    "settling": "Waiting for the readings to settle after a change.",
}


@dataclass(frozen=True)
class Sight:
    """What the filter's last step had to go by."""

    obstacle: str = ""  # why nothing was judged
    standby: Reason | None = None
    sees_splits: bool = False
    needs_splits: bool = False  # the site has probes whose salt settles, so the flow splits are there to be checked
    estimated: Sequence[str] = ()  # boundary sensors in a gap
    widened: Sequence[str] = ()  # sensors whose bands did not hold


def status_of(
    states: StateVector, supervisor: Supervisor, alerts: Sequence[Alert], sight: Sight, set_aside: tuple[str, ...]
) -> Status:
    record = supervisor.record
    is_learning = supervisor.progress < 1
    is_held = supervisor.is_held

    def status(verdict: Verdict, reason: str) -> Status:
        return Status(
            verdict,
            reason,
            sight.sees_splits,
            record.score,
            is_held,
            set_aside,
            sight.standby if sight.standby in ("off", "paused") else "learning" if is_learning else "watching",
        )

    if sight.standby in ("off", "paused"):
        return status("unknown", _STANDING_BY[sight.standby])
    if diverging := [alert for alert in alerts if alert.kind in NETWORK_KINDS]:
        return status("diverges", diverging[-1].message)
    if sight.obstacle:
        return status("unknown", sight.obstacle)
    if sight.standby:
        return status("unknown", _STANDING_BY[sight.standby])
    if is_held:
        return status("unknown", "The latest readings do not fit the model. Checking why, and whether that lasts.")
    if is_learning:
        what = "the site's demand, noise and errors, over two days" if states.is_town else "the site's noise and errors"
        return status("unknown", f"Learning {what}: {supervisor.progress:.0%} done. A gross fault is raised meanwhile.")
    if sight.needs_splits and not sight.sees_splits:
        return status("unknown", "The readings fit, but flow splits are unobserved: no probe sees a salt contrast.")
    sentences = [
        "The readings fit the model, flow splits included."
        if sight.sees_splits
        else "Heads and flows fit the model. No probe checks the flow splits."
    ]
    if sight.estimated:
        sentences.append(f"Without {listed(sight.estimated)}, the twin estimates that boundary and sees less.")
    if sight.widened:
        sentences.append(f"The bands of {listed(sight.widened)} did not hold, and are over twice as wide as modelled.")
    return status("agrees", " ".join(sentences))


def unjudged(timeline: Timeline, roles: Roles) -> str:
    """Why most of the readings that are coming in are not judged; empty where they are."""
    reading = timeline.astray(roles)
    if reading is None:
        return ""
    way = "after" if reading.time > timeline.front else "before"
    return (
        f"Readings are not being judged: they are dated {duration(reading.time - timeline.front)} {way} the last that "
        f"were, which is {iso_time(timeline.front)}. Check the sensors' clocks."
    )

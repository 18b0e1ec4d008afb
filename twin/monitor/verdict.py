"""The status: whether the readings agree with the model, and how much that says."""

from collections.abc import Sequence
from dataclasses import dataclass

from twin.model.state_vector import StateVector
from twin.monitor.messages import listed
from twin.monitor.results import NETWORK_KINDS, Alert, Status, Verdict
from twin.monitor.supervisor import Supervisor

WAITING = Status("unknown", "Waiting for the first readings to judge.", False, 0.0, False, (), "learning")


@dataclass(frozen=True)
class Sight:
    """What the filter's last step had to go by."""

    obstacle: str = ""  # why nothing was judged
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
            "learning" if is_learning else "watching",
        )

    if diverging := [alert for alert in alerts if alert.kind in NETWORK_KINDS]:
        return status("diverges", diverging[-1].message)
    if sight.obstacle:
        return status("unknown", sight.obstacle)
    if record.isolation and record.isolation.is_accepted:
        return status("unknown", "Learning the accepted state.")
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

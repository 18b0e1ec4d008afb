"""The open alerts, and the events of their lives."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import NamedTuple

from twin.monitor.results import Alert, AlertEvent, AlertKind, Candidate, Evidence


class Account(NamedTuple):
    """What an alert says at present."""

    kind: AlertKind
    sensors: tuple[str, ...]
    message: str
    candidates: tuple[Candidate, ...]
    onset: float | None = None
    evidence: tuple[Evidence, ...] = ()

    @classmethod
    def of(cls, alert: Alert) -> "Account":
        return cls(alert.kind, alert.sensors, alert.message, alert.candidates, alert.onset, alert.evidence)


@dataclass
class Alerts:
    open: dict[str, Alert] = field(default_factory=dict)  # by what they are about
    last_raised: float = 0.0
    raised_then: int = 0  # how many were raised at that time

    def tell(self, subject: str, account: Account | None, time: float) -> list[AlertEvent]:
        """Open, refine or, without an account, end the alert about `subject`."""
        alert = self.open.get(subject)
        if account is None:
            return (
                [AlertEvent("ended", replace(self.open.pop(subject), ended=max(time, alert.raised)))] if alert else []
            )
        if alert is None:
            # After a clock has gone back, the count goes on, lest an id be given twice.
            self.raised_then = 1 + self.raised_then * (time <= self.last_raised)
            self.last_raised = max(time, self.last_raised)
            name = f"{datetime.fromtimestamp(time, UTC):%Y%m%dT%H%M%SZ}-{self.raised_then}"
            self.open[subject] = Alert(id=name, raised=time, ended=None, **account._asdict())
            return [AlertEvent("opened", self.open[subject])]
        self.open[subject] = replace(alert, **account._asdict())
        return [AlertEvent("refined", self.open[subject])] if self.open[subject] != alert else []

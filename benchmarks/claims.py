"""What the twin has claimed of a cause, beside whether that was right. The benchmarks share these runs' results."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from twin.monitor.results import Alert


class Claim(NamedTuple):
    probability: float
    is_right: bool


def claims_of(alerts: Iterable[Alert], truths: Collection[tuple[str, str]]) -> list[Claim]:
    """Of each candidate of the alerts as they last stood, false alerts included. A truth is a cause and its element."""
    return [
        Claim(candidate.probability, (candidate.cause, candidate.element) in truths)
        for alert in alerts
        for candidate in alert.candidates
    ]

"""The faults that stand or have been mended, and the twin's corrections to the model."""

from typing import Any

from fastapi import APIRouter
from fastapi.responses import Response

from services.console.causes import cause_text
from services.console.wire import json_response
from services.http.parameters import SiteOfPath
from services.live.site import LiveSite
from twin.monitor.results import NETWORK_KINDS, Alert, Candidate, StandingFault

_MOST_MENDED, _SIZES = 50, 80

router = APIRouter()


@router.get("/register")
def register(site: SiteOfPath) -> Response:
    """A fault that was accepted stands on without its alert, and is found again by its place and onset."""
    standing, alerts = site.register, [alert for alert in site.journal.alerts.all() if alert.candidates]

    def alert_of(fault: StandingFault) -> Alert | None:
        same = (a for a in alerts if a.id == fault.alert or (fault.origin != "told" and a.onset == fault.onset))
        return next(same, None)

    own = [(fault, alert_of(fault)) for fault in standing]
    taken = {alert.id for _, alert in own if alert}
    mended = [a for a in alerts if a.ended is not None and a.kind in NETWORK_KINDS and a.id not in taken]
    return json_response(
        {
            "standing": [
                _entry(site, Candidate(fault.cause, fault.element, 1.0, fault.size), alert)
                | {"onset": fault.onset, "origin": fault.origin, "ended": None}
                for fault, alert in reversed(own)
            ],
            "mended": [_entry(site, alert.candidates[0], alert) for alert in reversed(mended[-_MOST_MENDED:])],
            "corrections": [correction._asdict() for correction in site.corrections],
        }
    )


def _entry(site: LiveSite, cause: Candidate, alert: Alert | None) -> dict[str, Any]:
    sizes = site.journal.results.fault_sizes(alert.id, _SIZES) if alert else []
    return {
        "text": cause_text(cause, site.model),
        "element": cause.element,
        "type": cause.place,
        "onset": alert and (alert.onset or alert.raised),
        "ended": alert and alert.ended,
        "sizes": [(each.time, each.size) for each in sizes],
        "lost": sizes[-1].lost if sizes else None,
    }

"""The routes by which an operator tells the twin what they did."""

from typing import Any

from fastapi import APIRouter, HTTPException, Response

from services.http import shapes
from services.http.parameters import PeriodOfQuery, SiteOfPath
from services.journal.events import Told
from twin.monitor.events import events_text
from twin.readings.reading import iso_time

router = APIRouter(prefix="/api/v1/sites/{site}")


@router.post("/events", response_model=shapes.Event, status_code=201)
def tell(site: SiteOfPath, told: shapes.ToldEvent) -> Any:
    """Journal what a person did, and have the twin take it in. Tell it within about a minute, before or after."""
    event, _ = site.tell(told.kind, told.element, told.size)
    return next(event_view(each) for each in site.journal.events.listed(event.time, event.time) if each.event == event)


@router.get("/events", response_model=shapes.Events)
def events(site: SiteOfPath, period: PeriodOfQuery) -> Any:
    """All that was told or accepted, oldest first."""
    return {"events": [event_view(each) for each in site.journal.events.listed(*period)]}


@router.get("/events.json", response_class=Response)
def events_file(site: SiteOfPath, period: PeriodOfQuery) -> Response:
    """The same as a file that `replay --events` takes."""
    text, headers = events_text(site.journal.events.between(*period)), {"Content-Disposition": "attachment"}
    return Response(text, media_type="application/json", headers=headers)


@router.delete("/events/{number}", response_model=shapes.Event)
def undo(site: SiteOfPath, number: int) -> Any:
    """Take an event back, from now on. It stays in the list."""

    def find() -> Told | None:
        return next((each for each in site.journal.events.listed() if each.event.id == number), None)

    if (told := find()) is None:
        raise HTTPException(404, f"the site has no event {number}.")
    if told.undone is None:
        site.tell("undo", str(number))
    return event_view(find() or told)


def event_view(told: Told) -> dict[str, Any]:
    times = {"told": iso_time(told.told), "undone": None if told.undone is None else iso_time(told.undone)}
    return {"element": "", "size": None} | told.event.to_json() | times

"""The page's files, and the routes that describe a site and push its state."""

import mimetypes
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, Response, StreamingResponse
from fastapi.staticfiles import StaticFiles

from services.console import experiments, history, past, register, what_if, zones
from services.console.contact import contact_of
from services.console.feed import Feeds
from services.console.wire import json_response
from services.http.parameters import SiteOfPath
from services.service import Service

_STATIC = Path(__file__).parent / "static"
_FRESH = {"Cache-Control": "no-cache"}  # or a browser would mix the modules of two releases
_POLICY = {"Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; object-src 'none'"}


def mount_console(service: Service, demo: Callable[[], dict[str, Any]] | None = None) -> None:
    """Add the console to a service that has not started. `demo` gives the state of a virtual rig."""
    feeds = service.app.state.feeds = Feeds(service, demo)
    router = APIRouter(include_in_schema=False)

    @router.get("/")
    def page() -> Response:
        return FileResponse(_STATIC / "index.html", headers=_FRESH | _POLICY)

    @router.get("/console/sites")
    def sites() -> Response:
        return json_response({"sites": list(service.sites)})

    @router.get("/console/sites/{site}")
    def description(site: SiteOfPath) -> Response:
        return json_response(feeds[site.name].description)

    @router.get("/console/sites/{site}/events")
    def events(site: SiteOfPath, request: Request) -> Response:
        contact = contact_of(site.model, service.broker, service.broker_is_embedded, request.url.hostname or "")
        headers = _FRESH | {"X-Accel-Buffering": "no"}  # nginx would hold the events back
        return StreamingResponse(feeds.events(site.name, contact), media_type="text/event-stream", headers=headers)

    for part in (history, experiments, past, register, what_if, zones):
        router.include_router(part.router, prefix="/console/sites/{site}")
    service.app.include_router(router)
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry may call it plain text, which no browser runs
    service.app.mount("/static", _Files(directory=_STATIC))


class _Files(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_FRESH)
        return response

"""The FastAPI application, less the console."""

import warnings
from collections.abc import Mapping
from importlib.metadata import version

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from services.http import events, health, routes
from services.http.guard import Guard
from services.journal import JournalError
from services.live.problems import Unavailable
from services.live.site import LiveSite
from services.settings import Settings
from twin.errors import InputError


def create_app(sites: Mapping[str, LiveSite], settings: Settings) -> FastAPI:
    # FastAPI hides these of its own with `catch_warnings`, which other threads defeat.
    warnings.filterwarnings("ignore", "The '.*' attribute with value .* was provided to the `Field")
    # FastAPI's pages of documentation load their scripts from another host, so only /openapi.json is served.
    app = FastAPI(title="pipetwin", version=version("pipetwin"), docs_url=None, redoc_url=None)
    app.state.sites = sites
    password = settings.http_password.get_secret_value() if settings.http_password else None
    app.add_middleware(Guard, user=settings.http_user, password=password)
    app.include_router(health.router)
    app.include_router(routes.router)
    app.include_router(events.router)
    for kind, status in ((InputError, 400), (Unavailable, 503), (JournalError, 503)):
        app.add_exception_handler(kind, lambda _, error, status=status: JSONResponse({"detail": str(error)}, status))
    app.exception_handler(RequestValidationError)(_invalid)
    return app


def _invalid(_: Request, error: RequestValidationError) -> JSONResponse:
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"][1:])) or "the body, which needs Content-Type: application/json"
    return JSONResponse({"detail": f"{place[:200]}: {first['msg']}"}, 422)

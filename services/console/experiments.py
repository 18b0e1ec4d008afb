"""Named runs, timed notes, and a run's files."""

import csv
import io
import re
from typing import Annotated
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Body, Depends, HTTPException, Request
from fastapi.responses import Response, StreamingResponse

from services.console.report import run_report
from services.console.wire import json_response
from services.http.parameters import SiteOfPath
from services.journal.notebook import Run
from twin.errors import InputError
from twin.monitor.events import events_text
from twin.network.export import calibrated_inp
from twin.network.inp import inp_bytes
from twin.readings.reading import iso_time
from twin.readings.writing import as_text, readings_csv

router = APIRouter()


def _run_of_path(site: SiteOfPath, number: int) -> Run:
    run = site.journal.notebook.run(number)
    if run is None:
        raise HTTPException(404, f"Site {site.name} has no run {number}.")
    return run


RunOfPath = Annotated[Run, Depends(_run_of_path)]


@router.post("/runs")
def start_run(site: SiteOfPath, request: Request, name: Annotated[str, Body(embed=True, max_length=120)]) -> Response:
    run = site.journal.notebook.start_run(_filled(name, "A run needs a name."), site.now())
    request.app.state.feeds[site.name].note_edit()
    return json_response(run._asdict())


@router.post("/runs/{number}/stop")
def stop_run(site: SiteOfPath, request: Request, run: RunOfPath) -> Response:
    stopped = site.journal.notebook.stop_run(run.id, site.now()) or run
    request.app.state.feeds[site.name].note_edit()
    return json_response(stopped._asdict())


@router.post("/notes")
def add_note(site: SiteOfPath, request: Request, text: Annotated[str, Body(embed=True, max_length=2000)]) -> Response:
    note = site.journal.notebook.add_note(site.now(), _filled(text, "The note is empty."))
    request.app.state.feeds[site.name].note_edit()
    return json_response(note._asdict())


@router.get("/runs/{number}/readings.csv")
def readings(site: SiteOfPath, run: RunOfPath) -> Response:
    text = readings_csv(site.journal.readings.between(run.start, run.end), site.model.site)
    return StreamingResponse(text, media_type="text/csv", headers=_saved_as(site.name, run, ".csv"))


@router.get("/runs/{number}/notes.csv")
def notes(site: SiteOfPath, run: RunOfPath) -> Response:
    text = io.StringIO()
    rows = ((iso_time(note.time), as_text(note.text)) for note in site.journal.notebook.notes(run.start, run.end))
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([("time", "note"), *rows])
    # Without the byte-order mark, Excel reads the file in the computer's own code page.
    content = text.getvalue().encode("utf-8-sig")
    return Response(content, media_type="text/csv", headers=_saved_as(site.name, run, "-notes.csv"))


@router.get("/runs/{number}/events.json")
def events(site: SiteOfPath, run: RunOfPath) -> Response:
    text = events_text(site.journal.events.between(run.start, run.end))
    return Response(text, media_type="application/json", headers=_saved_as(site.name, run, ".events.json"))


@router.get("/runs/{number}/model.inp")
def calibrated(site: SiteOfPath, run: RunOfPath) -> Response:
    """The model as it was calibrated when the run ended."""
    model, properties, results = site.model, site.properties, site.journal.results
    then, latest = results.last_calibration(run.end), results.last_calibration()
    if latest and (then is None or then.time < latest.time):
        known = then.parameters if then else {}
        values = [known[each.name].value if each.name in known else each.initial for each in model.unknowns.items]
        properties = model.unknowns.apply(np.array(values)) if then else model.network.properties
    text = calibrated_inp(model, properties)
    return Response(inp_bytes(text, model.wn), media_type="text/plain", headers=_saved_as(site.name, run, ".inp"))


@router.get("/runs/{number}/report.html")
def report(site: SiteOfPath, run: RunOfPath) -> Response:
    page = run_report(site.model, site.journal, run)
    return Response(page, media_type="text/html", headers=_saved_as(site.name, run, ".html"))


def _filled(text: str, otherwise: str) -> str:
    if not text.strip():
        raise InputError(otherwise)
    return text.strip().encode(errors="replace").decode()  # JSON can hold half a character, and a file cannot


def _saved_as(site: str, run: Run, ending: str) -> dict[str, str]:
    stem = re.sub(r"\W+", "-", f"{site}-{run.name}").strip("-")[:80]
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(stem + ending)}"}

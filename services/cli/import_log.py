"""`pipetwin import`."""

import math
import time
from itertools import islice

import pandas as pd

from services.cli.options.service import ImportOptions
from services.cli.sending import send_journal
from services.cli.terminal import out, progress, warn
from services.influx.client import parse_influx
from services.journal import Journal
from services.journal.readings import FUTURE, as_arrivals
from services.journal.sensors import converted
from services.settings import read_settings
from twin.errors import InputError
from twin.model import load_model
from twin.readings.reading import iso_time
from twin.readings.table import epoch_seconds, is_recording, read_table, readings_of
from twin.site.file import Site

_AT_ONCE = 8192  # readings in one commit, for which a running `serve` may have to wait


def run(options: ImportOptions) -> None:
    settings = read_settings(data=options.data, influx=options.influx)
    address = parse_influx(settings.influx) if settings.influx else None
    model = load_model(options.site_file)
    with progress("Reading") as advance:
        table = read_table(options.recordings, model, advance, totals=True)
    if not is_recording(table):
        raise InputError(
            f"{options.recordings[0]} has no times, so it is no recording. `calibrate` takes steady experiments."
        )
    if table.attrs.get("undated"):
        raise InputError(
            f"{options.recordings[0]} has no dates. Set `start` in {options.site_file} to the moment that it begins."
        )
    with Journal(settings.data, model.site.name) as journal:
        _store(table, journal, model.site, options.history_only)
        if address:
            send_journal(model, journal, address)
        elif journal.database.mark("influx", None):
            out.print("`serve` sends them on to InfluxDB.")


def _store(table: pd.DataFrame, journal: Journal, site: Site, history_only: bool) -> None:
    newest = math.inf if history_only else journal.readings.newest_for_twin()
    journal.sensors.note(site)
    to_stored = {name: conversion.inverse() for name, conversion in journal.sensors.conversions(site).items()}
    total, readings = int(table.count().sum()), converted(readings_of(table), to_stored)
    if future := int(table[epoch_seconds(table) >= time.time() + FUTURE].count().sum()):
        warn(f"{future:,} readings are dated in the future. They are stored, and kept from the twin. Check the year.")
    done = added = conflicts = 0
    example = None
    with progress("Storing") as advance:
        while some := list(islice(readings, _AT_ONCE)):
            stored = journal.readings.add(as_arrivals(some, time.time(), None, newest))
            done, added, conflicts = done + len(some), added + stored.added, conflicts + len(stored.conflicts)
            example = example or next(iter(stored.conflicts), None)
            advance(done / total)
    known = f" {done - added - conflicts:,} were there already." if done > added + conflicts else ""
    out.print(f"Added {added:,} readings to {journal.path}.{known}", soft_wrap=True)
    if example:
        warn(
            f"{conflicts:,} readings differ from those stored for the same sensor and time, which stand. "
            f"The first is {example.sensor} at {iso_time(example.time)}."
        )

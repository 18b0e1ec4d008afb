"""`pipetwin export`."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from services.cli.options.service import ExportOptions
from services.cli.terminal import out
from services.influx.history import read_history
from services.journal import Journal
from services.journal.sensors import converted
from services.settings import read_settings
from services.times import parse_range
from twin.errors import InputError
from twin.monitor.events import Event, events_text
from twin.readings.reading import Reading
from twin.readings.writing import write_readings
from twin.site.file import Site, read_site


def run(options: ExportOptions) -> None:
    site = read_site(options.site_file)
    period = parse_range(options.start, options.end, site)
    if options.target.suffix.lower() in (".sqlite", ".toml", ".inp", ".xlsx"):
        raise InputError(f"{options.target}: the file that `export` writes is CSV. Give it a name that ends in .csv.")
    count, told = 0, list[Event]()

    def counted(readings: Iterator[Reading]) -> Iterator[Reading]:
        nonlocal count
        for reading in readings:
            count += 1
            yield reading

    with ExitStack() as stack:
        if options.influx:
            readings = read_history(options.influx, site, *period)
        else:
            journal = stack.enter_context(Journal(read_settings(data=options.data).data, site.name, create=False))
            readings = converted(journal.readings.between(*period), journal.sensors.conversions(site))
            told = journal.events.between(*period)
        _write_whole(counted(readings), options.target, site)
    out.print(f"Wrote {count:,} readings to {options.target}.", soft_wrap=True)
    if told and options.target.is_file():
        beside = options.target.with_suffix(".events.json")
        beside.write_text(events_text(told), "utf-8")
        out.print(f"Wrote {len(told):,} events to {beside}, for `replay --events`.", soft_wrap=True)


def _write_whole(readings: Iterator[Reading], target: Path, site: Site) -> None:
    """A failure halfway leaves an earlier file as it was."""
    if target.exists() and not target.is_file():
        return write_readings(readings, target, site)
    if not target.parent.is_dir():
        raise InputError(f"{target.parent}: there is no such folder.")
    draft = target.with_name(f"{target.name}.partial")
    try:
        write_readings(readings, draft, site)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)

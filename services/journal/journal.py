"""One site's journal."""

import secrets
import sqlite3
from pathlib import Path
from typing import Self
from urllib.parse import quote

from services.journal.alerts import Alerts
from services.journal.database import Database
from services.journal.events import Events
from services.journal.notebook import Notebook
from services.journal.notices import Notices
from services.journal.readings import Readings
from services.journal.rejects import Rejects
from services.journal.results import Results
from services.journal.sensors import Sensors
from services.journal.series import Series, read_series
from twin.errors import InputError, quoted


def journal_path(data: Path, site: str) -> Path:
    return data / f"{quote(site, safe='')}.sqlite"


def claim(journal: Path, site: str) -> sqlite3.Connection:
    """A lock that lasts until the connection is closed."""
    lock = sqlite3.connect(journal.with_suffix(".lock"), timeout=2, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.OperationalError:
        lock.close()
        raise InputError(
            f"another pipetwin is serving site {quoted(site)} from {journal.parent}. "
            "Stop it, or give another --data folder."
        ) from None
    return lock


class Journal:
    """Any thread may use it. In a range of time, both ends are included and `None` leaves one open."""

    def __init__(self, data: Path, site: str, *, create: bool = True) -> None:
        self.site = site
        self.path = journal_path(data, site)
        if not create and not self.path.exists():
            raise InputError(f"{data} has no journal of site {quoted(site)}. Give --data the folder that `serve` uses.")
        data.mkdir(parents=True, exist_ok=True)
        self.database = Database(self.path)
        self._claim: sqlite3.Connection | None = None
        if self.database.mark("site", None) is None:
            with self.database.write() as transaction:
                transaction.insert("marks", [("site", site), ("id", secrets.token_hex(7))])
        if (owner := self.database.mark("site")) != site:
            self.close()
            raise InputError(f"{self.path} is the journal of site {quoted(owner)}. Give another --data folder.")
        self.id: str = self.database.mark("id")
        self.readings = Readings(self.database)
        self.rejects = Rejects(self.database)
        self.results = Results(self.database)
        self.alerts = Alerts(self.database)
        self.notebook = Notebook(self.database)
        self.notices = Notices(self.database)
        self.events = Events(self.database)
        self.sensors = Sensors(self.database)

    def series(self, sensor: str, start: float | None = None, end: float | None = None, points: int = 1000) -> Series:
        """One sensor beside its prediction, in at most `points` rows."""
        span = self.readings.span(start, end)
        return read_series(self.database, sensor, *(span or (1.0, 0.0)), points)

    def claim(self) -> None:
        """Become the only process that runs this site's twin, until `close` or the end of the process."""
        self._claim = claim(self.path, self.site)

    def close(self) -> None:
        self.database.close()
        if self._claim:
            self._claim.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

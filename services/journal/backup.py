"""Copying a journal, and putting a copy back. Neither ever replaces a good file with a damaged one."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from services.journal.database import JournalError, check_whole, damage
from services.journal.journal import Journal, claim, journal_path
from services.journal.schema import APPLICATION_ID, MIGRATIONS
from twin.errors import InputError, quoted


def back_up(journal: Journal, folder: Path) -> Path:
    """Copy the journal as it is at one moment, while others write to it. The copy appears whole or not at all."""
    target = journal_path(folder, journal.site)
    if target.with_name(f"{target.name}-wal").exists():
        raise InputError(f"{target} is a journal that is in use. Give --out another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    draft = target.with_suffix(".partial")
    try:
        _copy(journal.path, draft, journal.site)
        return draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def restore(site: str, backup: Path, data: Path) -> Path | None:
    """Put a backup, or the one in a folder, in the journal's place. Returns where the old journal was moved to."""
    source, target = journal_path(backup, site) if backup.is_dir() else backup, journal_path(data, site)
    if not source.is_file():
        raise InputError(f"there is no backup {source}. Give --from the folder that `backup --out` wrote to.")
    if target.exists() and source.samefile(target):
        raise InputError(f"{source} is the journal itself. Give --from the folder that `backup --out` wrote to.")
    data.mkdir(parents=True, exist_ok=True)
    draft, kept = target.with_suffix(".partial"), data / f"replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    with closing(claim(target, site)):
        try:
            _copy(source, draft, site)
            # SQLite would apply the old write-ahead log to the new file.
            old = [path for end in ("-wal", "-shm", "") if (path := target.with_name(target.name + end)).exists()]
            for path in old:
                kept.mkdir(exist_ok=True)
                path.replace(kept / path.name)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    return kept if old else None


def _copy(source: Path, draft: Path, site: str) -> None:
    draft.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(draft)) as copy:
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, which opens on read-only media too
            check_whole(copy, source)
            application, version = copy.execute("SELECT * FROM pragma_application_id, pragma_user_version").fetchone()
            if application != APPLICATION_ID or version > len(MIGRATIONS):
                raise InputError(f"{source} is not a journal that this pipetwin can read.")
            if (owner := copy.execute("SELECT value FROM marks WHERE name = 'site'").fetchone()) != (site,):
                raise InputError(f"{source} is the journal of site {quoted(owner and owner[0])}.")
    except sqlite3.OperationalError as error:
        raise JournalError(f"cannot copy {source} to {draft.parent}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(damage(source, error)) from None

"""Takes up an edit of a served site's file, or of its `.inp`."""

import logging
from pathlib import Path

from services.live.site import LiveSite
from twin.errors import InputError, quoted
from twin.model import load_model
from twin.network.solver import Solver

log = logging.getLogger(__name__)


class Edits:
    """A change counts once it has stood for one look, because an editor may save in several steps."""

    def __init__(self, site: LiveSite, path: Path) -> None:
        self._site, self._path = site, path
        self._loaded = self._seen = self._stamps()

    def look(self) -> None:
        seen, self._seen = self._seen, self._stamps()
        if self._seen == self._loaded or self._seen != seen:
            return
        site, self._loaded = self._site, seen
        try:
            model = load_model(self._path)
            if model.site.name != site.name:
                raise InputError(f"its `name` has become {quoted(model.site.name)}, which takes a restart.")
            Solver(model.network).solve()
            site.edit(model)
        except Exception as error:
            site.problems.report(
                "site", f"the edit of {self._path.name} is not taken, and the old site runs on: {error}"
            )
            return
        site.problems.clear("site")
        self._loaded = self._seen = (seen[0], self._stamps()[1])
        log.info("%s: the edit of %s has been taken up", site.name, self._path.name)

    def _stamps(self) -> tuple[object, object]:
        return _stamp(self._path), _stamp(self._site.model.site.network)


def _stamp(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino

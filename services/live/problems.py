"""What is wrong at present with each stage of a site's pipeline. Each start and end is logged."""

import logging
from typing import Literal

log = logging.getLogger(__name__)

Stage = Literal["broker", "journal", "twin", "judging", "site", "alerts", "influx", "notify"]

_NOT_YET = "not connected to the broker yet"


class Unavailable(Exception):
    """A request cannot be met now, but may be later."""


class Problems:
    def __init__(self, site: str) -> None:
        self._site = site
        self._present: dict[Stage, str] = {"broker": _NOT_YET}

    def report(self, stage: Stage, text: str) -> None:
        if self._present.get(stage) != text:
            self._present[stage] = text
            log.warning("%s: %s", self._site, text)

    def clear(self, stage: Stage) -> None:
        if self._present.pop(stage, _NOT_YET) != _NOT_YET:
            log.info("%s: the %s stage works again", self._site, stage)

    @property
    def present(self) -> dict[Stage, str]:
        return dict(self._present)

    @property
    def is_accepting(self) -> bool:
        """Whether a reading that is published now is stored."""
        return "broker" not in self._present and "journal" not in self._present

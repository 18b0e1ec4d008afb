"""A temporary folder that EPANET can open."""

import os
import tempfile
from contextlib import suppress


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """EPANET opens files with plain `fopen`, which on Windows fails on a path beyond ASCII, such as a user's name."""
    usual = tempfile.gettempdir()
    others = [os.environ.get(name, "") for name in ("PUBLIC", "ProgramData")]
    for parent in [] if usual.isascii() else [*filter(None, others), "/tmp", "/var/tmp"]:
        if parent.isascii():
            with suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="pipetwin-", dir=parent)
    return tempfile.TemporaryDirectory(prefix="pipetwin-")

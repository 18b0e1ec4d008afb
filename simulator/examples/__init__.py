"""The example sites that ship with pipetwin, a folder each."""

from pathlib import Path

FOLDER = Path(__file__).parent
RIG = FOLDER / "rig"
TOWN = FOLDER / "town"
BENCH = FOLDER / "bench"

"""The streaming twin: it follows the readings, learns slow change and reports sudden change."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.monitor.twin import Twin

__all__ = ["Twin"]


def __getattr__(name: str) -> Any:
    """A journal needs only `results` and `events`, so the numerics are imported when `Twin` is first used."""
    if name != "Twin":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from twin.monitor.twin import Twin

    return Twin

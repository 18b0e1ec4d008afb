"""Readings against the uncalibrated model, to find mistakes in a site file before the twin runs."""

from twin.comparison.causes import Cause, GrossDifference
from twin.comparison.compare import Comparison, SensorComparison, compare

__all__ = ["Cause", "Comparison", "GrossDifference", "SensorComparison", "compare"]

"""Estimation and detection on arrays alone: nothing here knows of pipes. docs/estimator.md has the equations."""

"""Estimation and detection on arrays alone: nothing here knows of pipes. See docs/method/estimator.md."""

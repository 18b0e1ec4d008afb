"""Faults: their kinds, the search for the one that explains a misfit, and the register of those that stand."""

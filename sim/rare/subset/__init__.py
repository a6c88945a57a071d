"""Subset simulation on the inputs of a run."""

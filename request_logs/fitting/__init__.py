"""Fitting a scenario to a request log."""

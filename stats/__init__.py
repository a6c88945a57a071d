"""Estimates with intervals, and cost distributions, exact and simulated."""

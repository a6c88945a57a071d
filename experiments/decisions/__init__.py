"""Sizing, sweeps and the price of risk."""

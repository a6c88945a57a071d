"""Recorded requests: reading them, replaying them and fitting a scenario to them."""

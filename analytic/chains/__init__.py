"""Markov chains: how a scenario becomes one, and the equations that any chain obeys."""

"""Importance sampling with resampling, for Poisson requests with exponential holding times.

`coarse` shrinks the system until it can be solved, `guide` solves it for the chance of passing
the threshold from each state, `particles` simulates the real system under that guidance, and
`sampler` tunes them. A poor guide costs efficiency, never bias.
``docs/background/rare-events.md`` has the derivation.
"""

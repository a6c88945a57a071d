"""Rare-event simulation: runs are steered toward the tail, and weighted to undo the steering.

`coarse` shrinks the system until it can be solved, `guide` solves it for the chance of reaching
the target from each state, `particles` simulates the real system under that guidance, and
`sampler` tunes and repeats. A poor guide costs efficiency, never bias.
"""

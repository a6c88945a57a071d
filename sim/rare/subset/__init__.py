"""Subset simulation on the inputs of a run (Au and Beck, 2001), for any traffic.

A run is a function of its inputs: its requests, and the demand of each period. The chance of a
rare cost is a product of the chances of passing each of a ladder of levels, given the one before.
Each is estimated by Markov chains that start from the runs which passed the last level, redraw a
small part of their inputs, and keep the change if the run still passes it.

`inputs` draws and redraws, `score` simulates, `stage` runs the chains at one level, and `sampler`
fixes the levels and multiplies the chances.
"""

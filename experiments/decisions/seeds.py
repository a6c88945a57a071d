"""Seeds for the several simulations that one decision takes."""

import numpy as np


def sub_seed(seed: int, part: int) -> int:
    """Return the seed of one part, whose random numbers are independent of the other parts'."""
    sequence = np.random.SeedSequence(seed, spawn_key=(part,))
    return int(np.random.default_rng(sequence).integers(2**53))

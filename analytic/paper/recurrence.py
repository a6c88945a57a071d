"""Lemma 4 of Jormakka and Ghosh: the recurrence (51) and the closed form (52) offered for it."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...common.arrays import Floats

Gamma: TypeAlias = Callable[[float], float]


def gamma_53(x: float) -> float:
    """Return Γ(x) as (53) defines it: Euler's up to a constant for x ≥ 1, and 1 below."""
    whole = math.floor(x - 1)
    return math.prod(j + x - 1 - whole for j in range(1, whole + 1))


def terms_of_51(f: Floats, a: float, load: float) -> Floats:
    """Return the three terms of (51), shape (3, len(f) − 2). They sum to 0 if f solves it."""
    q = np.arange(len(f) - 2)
    return np.array([f[2:], -(q + a) * f[1:-1], load * (q + 1) * f[:-2]])


def lemma_4(a: float, load: float, count: int, gamma: Gamma) -> tuple[Floats, Floats, Floats]:
    """Return the parts of (52) for q = 0, …, `count` − 1, where a − ρ is positive and not whole.

    Returns
    -------
    first, second
        The two sums, so that f = first + C × second.
    constants
        C as the proof gives it after (60), which depends on q.
    """
    gap = a - load
    # Both are indexed from 1, as in (58). The proof's α_0 is not defined, and A_0 is 0.
    alphas, gammas = [0.0, load * (load + 2 - a)], [0.0, 1.0]
    for i in range(1, count + math.ceil(gap)):
        gammas.append(alphas[i] / i)
        alphas.append(load / i * alphas[i] * (2 + load - a + i))
    sums, remainders = np.zeros((2, count)), np.zeros((2, count))
    for side, end in enumerate((math.floor(gap), math.ceil(gap))):
        for q in range(count):
            sums[side, q] = sum(gammas[j] * gamma(q + gap - j) for j in range(1, q + end + 1))
            remainders[side, q] = alphas[q + end] * gamma(gap - end)
    return sums[0], sums[1], -remainders[0] / remainders[1]

"""A slow, dense solver that shares no code with the product, to check it on tiny systems."""

import itertools

import numpy as np
from scipy import linalg


def chain(capacity, classes, admits=lambda state, j: True):
    """Return states, generator and refusals for classes of (rate, holding, size, cost)."""
    sizes = [row[2] for row in classes]
    states = [
        state
        for state in itertools.product(*(range(capacity // size + 1) for size in sizes))
        if np.dot(state, sizes) <= capacity
    ]
    generator = np.zeros((len(states),) * 2)
    refuses = np.zeros((len(states), len(classes)), dtype=bool)
    for i, state in enumerate(states):
        for j, (rate, holding, _, _) in enumerate(classes):
            up, down = (
                tuple(np.add(state, step * np.eye(len(sizes), dtype=int)[j])) for step in (1, -1)
            )
            refuses[i, j] = up not in states or not admits(state, j)
            if not refuses[i, j]:
                generator[i, states.index(up)] += rate
            if state[j]:
                generator[i, states.index(down)] += state[j] / holding
    return states, generator - np.diag(generator.sum(axis=1)), refuses


def stationary(generator):
    law = linalg.null_space(generator.T)[:, 0]
    return law / law.sum()


def cost_law(stretches, start, length):
    """Return P(cost = 0 .. length − 1) after stretches of (generator, refuses, classes, time)."""
    joint = np.kron(np.eye(length)[0], start)
    for generator, refuses, classes, time in stretches:
        whole = np.kron(np.eye(length), generator)
        for j, (rate, _, _, cost) in enumerate(classes):
            jump = np.eye(length, k=cost) - np.eye(length)
            whole += np.kron(jump, np.diag(rate * refuses[:, j]))
        joint = joint @ linalg.expm(whole * time)
    return joint.reshape(length, -1).sum(axis=1)

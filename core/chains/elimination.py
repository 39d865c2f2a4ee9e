"""Gaussian elimination that never looks at a diagonal.

A matrix is given by its off-diagonal rates and its row sums. Each pivot is then a sum, not a
difference, so a rate of 1e-9 beside one of 1e9 keeps every digit. This is the method known as GTH,
after Grassmann, Taksar and Heyman.

>>> stationary(np.array([[-1.0, 1.0], [3.0, -3.0]])).tolist()
[0.75, 0.25]
"""

import numpy as np

from core.processes import Array

_TINY = 1e-300


def as_generator(rates: Array) -> Array:
    """A copy whose diagonal makes each row sum to zero."""
    generator = np.array(rates, dtype=float)
    np.fill_diagonal(generator, 0.0)
    np.fill_diagonal(generator, 0.0 - generator.sum(axis=1))
    return generator


def _eliminate(work: Array, sides: int) -> Array:
    """Removes the states, last first, in place, and gives the pivots.

    The columns are `sides` right-hand sides, the row sums, and then the rates.
    """
    pivots = np.empty(len(work))
    for state in range(len(work) - 1, -1, -1):
        column = sides + 1 + state
        row = work[state, :column]
        pivots[state] = pivot = row[sides:].sum()
        row /= pivot or _TINY
        work[:state, :column] += work[:state, column, None] * row
    return pivots


@np.errstate(all="ignore")
def solve(rates: Array, slack: Array, right: Array) -> tuple[Array, bool]:
    """Solves Bx = `right`, where B has −`rates` off its diagonal and the row sums `slack`.

    Also says whether every pivot was positive, which is when B has a nonnegative inverse.
    """
    sides = 1 if right.ndim == 1 else right.shape[1]
    work = np.column_stack((right, slack, rates))
    pivots = _eliminate(work, sides)
    solution = work[:, :sides].copy()
    for state in range(1, len(work)):
        solution[state] += work[state, sides + 1 : sides + 1 + state] @ solution[:state]
    return solution.reshape(right.shape), bool((pivots > 0).all())


def stationary(generator: Array) -> Array:
    """The stationary law of an irreducible generator or transition matrix, accurate entrywise."""
    states = len(generator)
    if states == 2:
        back_and_forth = np.array([generator[1, 0], generator[0, 1]], dtype=float)
        return back_and_forth / float(back_and_forth[0] + back_and_forth[1])
    work = np.column_stack((np.zeros(states), generator))
    weights = np.ones(states)
    with np.errstate(under="ignore"):
        pivots = _eliminate(work, 0)
        for state in range(1, states):
            inflow = weights[:state] @ work[:state, 1 + state]
            # Normalising at each step keeps a long, lopsided chain from overflowing.
            total = (inflow + pivots[state]) or _TINY
            weights[:state] *= (pivots[state] or _TINY) / total
            weights[state] = inflow / total
    return weights / float(weights.sum())

"""A bound on the finite-time mgf of stationary Markov renewal arrivals.

Let M_j be the mgf at s of the size in state j, and let λ and h > 0 satisfy
Σ_j P_ij·E e^{−λG_ij}·M_j h_j ≤ h_i. Stopping the supermartingale h·e^{sA − λT} at the first arrival
after τ shows that the arrivals within τ of one in state i have an mgf of at most C·h_i·e^{λτ}. Here
C = max e^{λR_ij}/(M_j h_j), and R_ij bounds the mean residual life of the gap at every age.
Splitting e^{sA(t)} − 1 over the arrivals, which come at rates ν_i, then gives

    E e^{sA(t)} ≤ 1 + K(e^{λt} − 1),   K = C·Σ ν_i (M_i − 1) h_i / λ.

For Poisson arrivals K is about 1, and K = 1 is exact.

>>> from core.distributions import law
>>> round(_longest_residual(law(2.0), cut=1e-9), 2)
2.0
"""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from core.chains import stationary
from core.processes import Array, Law, SemiMarkov
from core.tails.bounds.grid import Grid, Table
from core.tails.bounds.tilting import MATRIX_ERROR, log_mgfs

# Endless gaps are cut short, which only adds arrivals: about this share more, at most.
_EXTRA_LOAD = 1e-4
_AGES = 2048
_LARGEST_LOG = 200.0


def renewal_table(process: SemiMarkov, grid: Grid) -> Table:
    kernel = _Kernel(process)
    sizes = np.stack([log_mgfs(size, grid.s) for size in process.sizes], axis=1)
    slope, log_k = np.full(len(grid.s), np.inf), np.full(len(grid.s), np.inf)
    for index, log_sizes in enumerate(sizes):
        if not log_sizes.max() < _LARGEST_LOG or (found := kernel.bound(log_sizes)) is None:
            break
        slope[index], log_k[index] = found
    # For K ≥ 1 the bound's log is concave in t, so it lies below its tangent at mid-window.
    rate, k = slope[grid.band], np.exp(log_k[grid.band])
    middle = rate * (grid.starts + grid.ends)[:, None] / 2
    excess = -(k - 1) * np.expm1(-middle)
    value, rise = middle + np.log1p(excess), rate * k / (1 + excess) * grid.widths / 2
    return Table(value - rise, value + rise, log_k, slope)


class _Kernel:
    def __init__(self, process: SemiMarkov) -> None:
        self._transitions = process.transitions
        self._from, self._to = process.transitions.nonzero()
        gaps = [process.gaps[i][j] for i, j in zip(self._from, self._to, strict=True)]
        self._laws = list(dict.fromkeys(gaps))
        self._which = [self._laws.index(gap) for gap in gaps]
        self._endless = np.array([gap.support()[1] == math.inf for gap in gaps])
        self._chances = process.transitions[self._from, self._to]
        self._pi = stationary(process.transitions)
        means = np.array([gap.moment(1) for gap in gaps])
        self._rate = 1 / float(self._pi[self._from] @ (self._chances * means))

    def _matrix(self, decay: float, log_sizes: Array, cut: float) -> Array:
        gaps = np.exp([gap.log_mgf(-decay) for gap in self._laws])[self._which]
        # Cutting a gap adds at most the probability of the cut to its transform.
        gaps += cut * self._endless + 1e-300
        matrix = np.zeros_like(self._transitions)
        matrix[self._from, self._to] = self._chances * gaps * np.exp(log_sizes[self._to])
        return matrix

    def _excess(self, log_decay: float, log_sizes: Array, cut: float) -> float:
        """The log of the Perron root, plus a margin so that the root passes the final check."""
        matrix = self._matrix(math.exp(log_decay), log_sizes, cut)
        root = matrix[0, 0] if len(matrix) == 1 else np.abs(np.linalg.eigvals(matrix)).max()
        return float(np.log(root)) + 50 * MATRIX_ERROR + 1e-9 * float(log_sizes.max())

    def bound(self, log_sizes: Array) -> tuple[float, float] | None:
        """λ and log K; None if no λ could be verified."""
        typical = float(self._pi @ log_sizes) + MATRIX_ERROR
        cut = _EXTRA_LOAD * min(typical, math.exp(-log_sizes.max()))
        cut = 10.0 ** max(math.floor(math.log10(cut)), -14)
        low = math.log(self._rate * typical) - 1
        high = low + 2
        while not self._excess(high, log_sizes, cut) < 0:
            low, high = high, high + 4
            if high > _LARGEST_LOG:
                return None
        if self._excess(low, log_sizes, cut) > 0:
            high = float(brentq(self._excess, low, high, args=(log_sizes, cut), xtol=1e-13))
        decay = math.exp(high)
        matrix = self._matrix(decay, log_sizes, cut)
        try:
            h = np.linalg.solve(np.eye(len(matrix)) - matrix, np.ones(len(matrix)))
            h = np.linalg.solve(np.eye(len(matrix)) - matrix, h / h.max())
        except np.linalg.LinAlgError:
            return None
        if not (h.min() > 0 and (matrix @ h <= h * (1 - MATRIX_ERROR)).all()):
            return None
        residuals = np.array([_longest_residual(gap, cut) for gap in self._laws])[self._which]
        log_c = (decay * residuals - (log_sizes + np.log(h))[self._to]).max()
        first = self._rate * self._pi @ (np.expm1(log_sizes) * h) / decay
        return decay, max(float(log_c + np.log(first)) + MATRIX_ERROR, 0.0)


@lru_cache(maxsize=4096)
def _longest_residual(gap: Law, cut: float) -> float:
    """At least E[G − a | G > a] at every age a, for the gap cut short where `cut` is left."""
    last = gap.support()[1]
    if last == math.inf:
        ladder = gap.moment(1) * 2.0 ** (np.arange(400) / 8)
        for rung in np.split(ladder, 25):
            if (past := rung[gap.survival(rung) <= cut]).size:
                last = float(past[0])
                break
        else:
            return math.inf
    ages = np.linspace(0.0, last, _AGES + 1)[:-1]
    alive, step = gap.survival(ages), last / _AGES
    ahead = np.cumsum(alive[::-1])[::-1] * step
    # An upper Riemann sum at each age; between two ages, age + residual life only grows.
    return float((ahead[alive > 0] / alive[alive > 0]).max(initial=0.0) + step)

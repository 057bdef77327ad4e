"""Conjugate gradients with algebraic multigrid, for many right-hand sides at once.

PyAMG builds the levels. Its own solver takes one vector at a time, and spends that time on reading
the matrices; here each entry that is read serves a whole block.
"""

from typing import Any

import numpy as np
import pyamg

from bids_eegfmri.arrays import Floats

MOST_ITERATIONS = 200
EXACT_EVERY = 8  # iterations, since a rounded matrix leaks a little current at every voxel
COARSEST = 1000  # unknowns, for a dense inverse
# Jacobi's step, over each row's absolute sum. Under 2 it converges for any definite matrix.
STEP = 1.7


class Multigrid:
    """Solves a symmetric, positive definite system, with most of the work in single precision."""

    def __init__(self, matrix: Any) -> None:
        *finer, last = pyamg.ruge_stuben_solver(matrix, max_coarse=COARSEST).levels
        self.exact, self.matrix = matrix, matrix.astype(np.float32)
        self.inverse = np.linalg.inv(last.A.toarray()).astype(np.float32)
        self.levels = []
        for level in finer:
            steps = STEP / np.asarray(abs(level.A).sum(axis=1)).reshape(-1, 1)
            self.levels.append([x.astype(np.float32) for x in (level.A, level.R, level.P, steps)])

    def solve(self, wanted: Floats, limits: Floats) -> Floats:
        """Solve for each column, until the norm of every residual is under its limit."""
        residual = wanted.astype(np.float32, order="C")
        found, direction = np.zeros(residual.shape), np.zeros_like(residual)
        size: Floats = np.full(len(limits), np.inf, np.float32)
        for iteration in range(1, MOST_ITERATIONS):
            if iteration % EXACT_EVERY == 0:
                residual[:] = wanted - self.exact @ found
            if (_dots(residual, residual) <= limits**2).all():
                return found
            guess = self._cycle(residual, 0)
            before, size = size, _dots(residual, guess)
            direction *= size / before
            direction += guess
            change = self.matrix @ direction
            steps = size / _dots(direction, change)
            found += np.multiply(direction, steps, out=guess)
            residual -= np.multiply(change, steps, out=change)
        raise RuntimeError("the finite-difference model did not converge")

    def _cycle(self, residual: Floats, depth: int) -> Floats:
        if depth == len(self.levels):
            return np.asarray(self.inverse @ residual)
        matrix, down, up, steps = self.levels[depth]

        def left_by(guess: Floats) -> Floats:
            product = matrix @ guess
            return np.asarray(np.subtract(residual, product, out=product))

        guess: Floats = steps * residual
        guess += up @ self._cycle(down @ left_by(guess), depth + 1)
        left = left_by(guess)
        guess += np.multiply(left, steps, out=left)
        return guess


def _dots(one: Floats, other: Floats) -> Floats:
    """The floor keeps a column of zeros from dividing by nothing."""
    return np.asarray(np.maximum(np.einsum("nk,nk->k", one, other), np.finfo(np.float32).tiny))

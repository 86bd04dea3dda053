"""A likelihood of many rows near one point, at a cost that depends on its cells alone.

It has the family's own value and first two derivatives there. Beyond those, each predictor of each
cell adds

    -t (exp(u) - 1 - u - u^2 / 2),        u = the change of eta + x' the change of beta,

where x is the cell's mean design, and t the rate at which its curvature grows. For a Poisson form
that is exact in eta. It lacks only the third order of the covariates' spread within the cells. A
cell with several predictors also adds -sum m[p, q, r] u[p] u[q] u[r] / 6, for the mixed rates m.
See docs/methods.md, "Many rows".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayescan.latent.model.family import Blocks, Expansion, Family, cell_product
from bayescan.runtime.arrays import Floats

_FEWEST_ROWS, _ROWS_FOR_A_CELL = 10_000, 4
_STEP = 0.01  # of eta, over which rates of growth are measured
_LARGEST_ERROR = 0.03  # of the log likelihood
_FURTHEST = 5.0  # that beta may move, in standard errors within the cells
_WEAKEST = 0.02  # of a cell's largest information, for a direction to have a design of its own


def is_worth_condensing(family: Family, cells: int, predictors: int) -> bool:
    """Whether a family has many more rows than its cells have predictors."""
    return len(family.row_cells) >= max(_FEWEST_ROWS, _ROWS_FOR_A_CELL * predictors * cells)


def _mean_design(information: Blocks) -> Floats:
    """Each cell's x = C^-1 cross. Where its rows say too little, x is that of all the cells."""
    by_cell = information.by_cell
    summed = information.cross.reshape(*by_cell.shape[1:], -1).sum(axis=1)
    usual = np.repeat(np.linalg.pinv(by_cell.sum(axis=2)) @ summed, by_cell.shape[2], axis=0)
    inverse = np.linalg.pinv(by_cell.T, _WEAKEST, hermitian=True).T
    return np.asarray(usual + cell_product(inverse, information.cross - information.times(usual)))


def _steps(information: Floats) -> Floats:
    """A step for each cell, up and down in turn, such that the two sides weigh the same.

    Whatever depends on all the cells then stays as it is.
    """
    side = np.arange(len(information)) % 2
    weights = np.bincount(side, information, 2).clip(1e-300)
    return np.asarray(_STEP * ([1, -1] * (weights.min() / weights).clip(_STEP))[side])


def _own(by_cell: Floats) -> Floats:
    """A view of each predictor's own entry in its cell's matrix, shaped (predictors, cells)."""
    return np.asarray(np.einsum("ppc->pc", by_cell))


@dataclass(frozen=True, eq=False)
class Condensed:
    """A family's `expand`, `information` and `skew`, near the point at which it was condensed."""

    family: Family
    eta: Floats
    beta: Floats
    _exact: Expansion
    _information: Blocks
    _design: Floats  # x
    _third: Floats  # t, with shape (predictors, cells)
    _mixed: Floats  # m, with shape (predictors, predictors, predictors, cells)
    _growth: Floats  # of the log of each predictor's information, with each of its cell's eta

    @classmethod
    def about(cls, family: Family, eta: Floats, beta: Floats) -> Self:
        """Condense a family, from a pass over its rows and another for each predictor."""
        here = family.expand(eta, beta)
        known = family.information(eta, beta, here)
        predictors, rates, growth = len(before := _own(known.by_cell)), [], []
        for moved, step in zip(np.eye(predictors), map(_steps, before), strict=True):
            beside = family.expand(there := eta + np.outer(moved, step).ravel(), beta)
            later = _own(family.information(there, beta, beside).by_cell)
            some = (before > 0) & (later > 0)
            growth.append(np.log(np.divide(later, before, np.ones(some.shape), where=some)) / step)
            rates.append((beside.curvature.by_cell - here.curvature.by_cell) / np.expm1(step))
        mixed = np.mean([np.stack(rates, axis) for axis in range(3)], axis=0)
        third = mixed[pure := np.diag_indices(predictors, 3)]
        mixed[pure] = 0
        design = _mean_design(known)
        return cls(family, eta, beta, here, known, design, third, mixed, np.stack(growth, 1))

    @cached_property
    def _within(self) -> Floats:
        """The information on beta within the cells."""
        return np.asarray(self._information.fixed - self._design.T @ self._information.cross)

    @cached_property
    def _beyond(self) -> Floats:
        """How far each predictor's third derivatives are from those of a Poisson form."""
        own = np.abs(self._third - _own(self._exact.curvature.by_cell))
        return np.asarray(own + np.abs(self._mixed).sum(axis=(1, 2)))

    def _change(self, eta: Floats, beta: Floats) -> Floats:
        """Each cell's u, with shape (predictors, cells)."""
        return np.reshape(eta - self.eta + self._design @ (beta - self.beta), self._third.shape)

    def holds_at(self, eta: Floats, beta: Floats) -> bool:
        """Whether a point is near enough. The error in eta is of the fourth order."""
        error = np.vdot(self._beyond, np.square(self._change(eta, beta)) ** 2) / 8
        moved = beta - self.beta
        return bool(error < _LARGEST_ERROR and moved @ self._within @ moved < _FURTHEST**2)

    def _added(self, blocks: Blocks, weights: Floats) -> Blocks:
        """Some blocks, plus the sum over the cells of (I, x)' weights (I, x)."""
        cross = cell_product(weights, self._design)
        fixed = blocks.fixed + self._design.T @ cross
        return Blocks(blocks.cells + weights.ravel(), blocks.cross + cross, fixed)

    def expand(self, eta: Floats, beta: Floats) -> Expansion:
        """The log likelihood, with its first two derivatives."""
        (value, score, fixed_score, curvature), u = self._exact, self._change(eta, beta)
        by_cell, by_beta, grown = eta - self.eta, beta - self.beta, np.expm1(u)
        pull = curvature.times(by_cell) + curvature.cross @ by_beta
        fixed_pull = by_cell @ curvature.cross + curvature.fixed @ by_beta
        gain = (score - pull / 2) @ by_cell + (fixed_score - fixed_pull / 2) @ by_beta
        bend = np.einsum("pqrc,rc->pqc", self._mixed, u)
        mixed = np.einsum("pqc,qc->pc", bend, u) / 2
        loss = np.vdot(self._third, grown - u - u**2 / 2) + np.vdot(mixed, u) / 3
        beyond = (self._third * (grown - u) + mixed).ravel()
        _own(bend)[:] += self._third * grown
        return Expansion(
            float(value + gain - loss),
            score - pull - beyond,
            fixed_score - fixed_pull - beyond @ self._design,
            self._added(curvature, bend),
        )

    def skew(self, eta: Floats, beta: Floats, covariance: Blocks) -> tuple[Floats, Floats]:
        """The part of the family's `skew` that the cells' mean designs give."""
        shape, design = (*self._third.shape, -1), self._design
        with_beta = (2 * covariance.cross + design @ covariance.fixed).reshape(shape)
        of_u = covariance.by_cell + np.einsum("pca,qca->pqc", with_beta, design.reshape(shape))
        by_cell = self._third * np.exp(self._change(eta, beta)) * _own(of_u)
        by_cell += np.einsum("pqrc,qrc->pc", self._mixed, of_u)
        return by_cell.ravel(), by_cell.ravel() @ design

    def information(self, eta: Floats, beta: Floats, expansion: Expansion) -> Blocks:
        """The score's variance. The predictors of a cell keep their correlation."""
        logs = np.einsum("pqc,qc->pc", self._growth, self._change(eta, beta))
        grown = np.expm1((logs[:, None] + logs) / 2)
        return self._added(self._information, self._information.by_cell * grown)

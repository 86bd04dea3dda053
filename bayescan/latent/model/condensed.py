"""A likelihood of many rows near one point, at a cost that depends on its cells alone.

It has the family's own value and first two derivatives there. Beyond those, cell c adds

    -t[c] (exp(u) - 1 - u - u^2 / 2),        u = the change of eta[c] + x[c]' the change of beta,

where x is the cell's mean design, and t the rate at which its curvature grows. For a Poisson form
that is exact in eta. It lacks only the third order of the covariates' spread within the cells.
See docs/methods.md, "Many rows".
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayescan.latent.model.family import Blocks, Expansion, Family
from bayescan.runtime.arrays import Floats

_FEWEST_ROWS, _ROWS_FOR_A_CELL = 10_000, 4
_STEP = 0.01  # of eta, over which rates of growth are measured
_LARGEST_ERROR = 0.03  # of the log likelihood
_FURTHEST = 5.0  # that beta may move, in standard errors within the cells


def is_worth_condensing(family: Family, cells: int, predictors: int) -> bool:
    """Whether a family has one predictor, and many more rows than cells."""
    return predictors == 1 and len(family.row_cells) >= max(_FEWEST_ROWS, _ROWS_FOR_A_CELL * cells)


@dataclass(frozen=True, eq=False)
class Condensed:
    """A family's `expand` and `information`, near the point at which it was condensed."""

    family: Family
    eta: Floats
    beta: Floats
    _exact: Expansion
    _information: Blocks
    _design: Floats  # x
    _third: Floats  # t
    _growth: Floats  # of the log of each cell's information, with its eta
    _within: Floats  # the information on beta within the cells

    @classmethod
    def about(cls, family: Family, eta: Floats, beta: Floats) -> Self:
        """Condense a family, from two passes over its rows.

        Cells step up and down in turn, so that whatever depends on them all stays as it is.
        """
        step = np.resize([_STEP, -_STEP], len(eta))
        here, beside = family.expand(eta, beta), family.expand(eta + step, beta)
        known = family.information(eta, beta, here)
        later = family.information(eta + step, beta, beside).cells
        some = (known.cells > 0) & (later > 0)
        weight = np.where(some, known.cells, 1)
        design, growth = known.cross / weight[:, None], np.log(np.where(some, later, 1) / weight)
        third = (beside.curvature.cells - here.curvature.cells) / np.expm1(step)
        within = known.fixed - design.T @ known.cross
        return cls(family, eta, beta, here, known, design, third, growth / step, within)

    def _change(self, eta: Floats, beta: Floats) -> Floats:
        return np.asarray(eta - self.eta + self._design @ (beta - self.beta))

    def holds_at(self, eta: Floats, beta: Floats) -> bool:
        """Whether a point is near enough. The error in eta is of the fourth order."""
        beyond = np.abs(self._third - self._exact.curvature.cells)
        error, moved = beyond @ np.square(self._change(eta, beta)) ** 2 / 8, beta - self.beta
        return bool(error < _LARGEST_ERROR and moved @ self._within @ moved < _FURTHEST**2)

    def _added(self, blocks: Blocks, weights: Floats) -> Blocks:
        """Some blocks, plus the sum over the cells of weight * (1, x) (1, x)'."""
        cross = weights[:, None] * self._design
        return Blocks(
            blocks.cells + weights, blocks.cross + cross, blocks.fixed + self._design.T @ cross
        )

    def expand(self, eta: Floats, beta: Floats) -> Expansion:
        """The log likelihood, with its first two derivatives."""
        (value, score, fixed_score, curvature), u = self._exact, self._change(eta, beta)
        by_cell, by_beta, grown = eta - self.eta, beta - self.beta, np.expm1(u)
        pull = curvature.cells * by_cell + curvature.cross @ by_beta
        fixed_pull = by_cell @ curvature.cross + curvature.fixed @ by_beta
        gain = (score - pull / 2) @ by_cell + (fixed_score - fixed_pull / 2) @ by_beta
        beyond = self._third * (grown - u)
        return Expansion(
            float(value + gain - self._third @ (grown - u - u**2 / 2)),
            score - pull - beyond,
            fixed_score - fixed_pull - beyond @ self._design,
            self._added(curvature, self._third * grown),
        )

    def skew(self, eta: Floats, beta: Floats, covariance: Blocks) -> tuple[Floats, Floats]:
        """The part of the family's `skew` that the cells' mean designs give."""
        shared = np.einsum(
            "ca,ca->c", 2 * covariance.cross + self._design @ covariance.fixed, self._design
        )
        by_cell = self._third * np.exp(self._change(eta, beta)) * (covariance.cells + shared)
        return by_cell, by_cell @ self._design

    def information(self, eta: Floats, beta: Floats, expansion: Expansion) -> Blocks:
        """The score's variance."""
        grown = np.expm1(self._growth * self._change(eta, beta))
        return self._added(self._information, self._information.cells * grown)

"""A family is a log likelihood l(eta, beta), with its derivatives.

A *cell* is a set of rows that share all their random effects. With a field of areas alone the cells
are the areas. eta holds the value of each predictor in each cell, one predictor after another. beta
holds the family's own parameters, such as a baseline hazard and coefficients. A family knows no
prior. See docs/methods.md, "Families".
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from bayescan.runtime.arrays import Floats, Ints


class Blocks(NamedTuple):
    """A symmetric matrix over (eta, beta). Of its first block, C, only the entries within a cell
    are kept, so with one predictor `cells` is the diagonal."""

    cells: Floats  # (predictors, predictors, cells), flattened
    cross: Floats  # (predictors * cells, fixed)
    fixed: Floats  # (fixed, fixed)

    @property
    def by_cell(self) -> Floats:
        """The entries of C, with shape (predictors, predictors, cells)."""
        predictors = len(self.cells) // len(self.cross)
        return self.cells.reshape(predictors, predictors, -1)

    def times(self, eta: Floats) -> Floats:
        """C times a vector, or times a matrix of columns."""
        return cell_product(self.by_cell, eta)

    def widened(self, design: Floats) -> "Blocks":
        """The blocks with further last parameters, which add some columns to the predictors."""
        own, shared = self.times(design), design.T @ self.cross
        fixed = np.block([[self.fixed, shared.T], [shared, design.T @ own]])
        return Blocks(self.cells, np.column_stack([self.cross, own]), fixed)

    def power(self, exponent: float) -> Floats:
        """A power of C, shaped like `by_cell`. Directions with no curvature stay at zero."""

        def raised(values: Floats) -> Floats:
            known = values != 0 if exponent % 1 == 0 else values > 0
            return np.power(values, exponent, out=np.zeros_like(values), where=known)

        if len(self.by_cell) == 1:
            return raised(self.by_cell)
        values, vectors = np.linalg.eigh(self.by_cell.T)
        values[np.abs(values) < 1e-12 * np.abs(values).max(axis=1, keepdims=True)] = 0
        return np.asarray(np.einsum("cpk,ck,cqk->pqc", vectors, raised(values), vectors))


def cell_product(by_cell: Floats, eta: Floats) -> Floats:
    """Multiply each cell's predictors by that cell's small matrix."""
    stacked = eta.reshape(*by_cell.shape[1:], *eta.shape[1:])
    return np.asarray(np.einsum("pqc,qc...->pc...", by_cell, stacked).reshape(eta.shape))


class Expansion(NamedTuple):
    """A log likelihood to second order."""

    value: float
    score: Floats  # by eta
    fixed_score: Floats  # by beta
    curvature: Blocks  # the negative Hessian, which need not be positive definite


class Family(ABC):
    """The likelihood of some rows, given their cells' predictors and its own parameters."""

    name: str
    """The name of the family's observed variable in a PyMC model."""

    is_likelihood: bool = True
    """False for a pseudo-likelihood, which has no evidence."""

    skewness: float = 1.0
    """A score's third cumulant over its variance: 1 for events and counts, 0 for normal data."""

    @property
    @abstractmethod
    def events(self) -> Floats:
        """The events in each cell. A window with none has no lower bound on its effect."""

    @property
    @abstractmethod
    def start(self) -> Floats:
        """A beta to begin the search from."""

    @property
    @abstractmethod
    def level(self) -> Floats:
        """The change of beta that equals adding one to every effect of the scanned term."""

    @abstractmethod
    def expand(self, eta: Floats, beta: Floats) -> Expansion:
        """The log likelihood, with its first two derivatives."""

    def information(self, eta: Floats, beta: Floats, expansion: Expansion) -> Blocks:
        """The score's variance, given the expansion at the same point. It is never indefinite.

        For a likelihood of Poisson form it is the curvature.
        """
        return expansion.curvature

    def dispersion(self, eta: Floats, beta: Floats) -> float:
        """How many times more the score varies than the model says, if the rows can tell."""
        return 1.0

    @abstractmethod
    def skew(self, eta: Floats, beta: Floats, covariance: Blocks) -> tuple[Floats, Floats]:
        """The gradient of trace(covariance @ curvature), by eta and by beta."""

    @abstractmethod
    def pointwise(self, eta: Floats, beta: Floats) -> Floats:
        """Each row's log likelihood."""

    @property
    @abstractmethod
    def row_cells(self) -> Ints:
        """Each row's cell."""

    @abstractmethod
    def observe(self, eta: Any, beta: Any) -> None:
        """Add the data to the open PyMC model, as an observed variable."""

    def by_row(self) -> Self:
        """The same likelihood with a cell for each row, so that PyMC can add a term to each."""
        raise NotImplementedError(f"{type(self).__name__} takes no added term.")

    def pymc_predictor(self, eta: Any, beta: Any) -> Any:
        """Each row's first predictor, with its covariates, as a PyTensor expression."""
        return eta[self.row_cells]

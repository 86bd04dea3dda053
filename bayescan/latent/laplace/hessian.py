"""The negative Hessian of the log posterior: a sparse block with a narrow dense border.

    H = [[S, B], [B', D]],        S = Q + Z' C Z,        B = Z' cross,        D = P + fixed

P is the prior precision of the family's own parameters. With S = L L' and G = L^-1 B, the Schur
complement D - G' G is factored densely. Constraints A' u = 0 are met by projecting L^-1 A out of
every whitened vector (Rue and Held 2005, section 2.3.3). See docs/methods.md, "The Laplace fit".
"""

from dataclasses import dataclass

import numpy as np

from bayescan.latent.algebra.factor import DenseCholesky, Factor, projected
from bayescan.latent.model.family import Blocks
from bayescan.latent.model.latent_model import LOG_2PI, Precision
from bayescan.latent.model.random_effects import RandomEffects
from bayescan.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Hessian:
    """H on the space that the constraints allow. Vectors come and go in their two parts."""

    random: RandomEffects
    curvature: Blocks
    factor: Factor
    constrained: Floats  # an orthonormal basis of L^-1 A
    border: Floats  # G
    schur: Factor
    log_determinant: float

    @property
    def log_volume(self) -> float:
        """The log of the integral of exp(-x' H x / 2)."""
        free = sum(self.border.shape) - self.constrained.shape[1]
        return (free * LOG_2PI - self.log_determinant) / 2

    def solve(self, score: Floats, fixed_score: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """H^-1 times a vector, or a matrix of columns."""
        whitened = projected(self.factor.forward(score), self.constrained)
        fixed = self.schur.solve(fixed_score - self.border.T @ whitened)
        whitened -= self.border @ fixed
        return self.factor.backward(whitened), fixed

    def quadratic_form(self, score: Floats, fixed_score: Floats | float = 0.0) -> Floats:
        """b' H^-1 b for each column b."""
        whitened = projected(self.factor.forward(score), self.constrained)
        fixed = self.schur.forward(fixed_score - self.border.T @ whitened)
        return np.asarray(sum(np.einsum("i...,i...->...", one, one) for one in (whitened, fixed)))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Columns drawn from N(0, H^-1)."""
        first, second = (rng.standard_normal((size, count)) for size in self.border.shape)
        whitened, fixed = projected(first, self.constrained), self.schur.backward(second)
        whitened -= self.border @ fixed
        return np.vstack([self.factor.backward(whitened), fixed])

    def low_rank(self) -> tuple[Floats, Floats]:
        """Columns F and their signs s, for which H^-1 = [[S^-1, 0], [0, 0]] + F diag(s) F'."""
        count, held = self.border.shape[1], self.constrained.shape[1]
        fixed = self.schur.backward(np.eye(count))
        random = self.factor.backward(np.hstack([-self.border @ fixed, self.constrained]))
        columns = np.vstack([random, np.hstack([fixed, np.zeros((count, held))])])
        return columns, np.repeat([1.0, -1.0], [count, held])


def factorise(random: RandomEffects, prior: Precision, curvature: Blocks) -> Hessian:
    """Raises NotPositiveDefiniteError where the log posterior is not concave."""
    factor = random.factor(prior.random, curvature)
    basis, log_determinant = random.constraints, factor.log_determinant
    if basis.size:
        basis, triangle = np.linalg.qr(factor.forward(basis))
        log_determinant += 2 * np.log(np.abs(triangle.diagonal())).sum()
    border = projected(factor.forward(random.from_cells(curvature.cross)), basis)
    schur = DenseCholesky.of(prior.fixed + curvature.fixed - border.T @ border)
    log_determinant += schur.log_determinant
    return Hessian(random, curvature, factor, basis, border, schur, log_determinant)

"""The likelihood to second order about the fit, in which a whole data set is one score vector b.

    W = C - cross (P + fixed)^-1 cross'         the information on eta, once beta is fitted
    b ~ N(0, W + W Z Q^-1 Z' W)                 under a field of precision Q
    log p(b | theta) = constant + (log det Q - log det H + b' Z H^-1 Z' b) / 2

So a replicate needs no patients and no refit. See docs/methods.md, "The calibrated test".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescan.engine.protocol import LANES
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.hessian import Hessian, factorise
from bayescan.latent.laplace.mode import Mode
from bayescan.latent.model.family import Blocks, cell_product
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.model.random_effects import RandomEffects
from bayescan.latent.scan.site_information import Links, SiteInformation
from bayescan.runtime.arrays import Floats

_FEW_CELLS = 256  # up to here one product with a whole matrix is quicker than a solve


def symmetric_root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.T)


@dataclass(frozen=True, eq=False)
class Point:
    """The normal form under one field, at one theta."""

    field: Field
    theta: Theta
    matrix: SiteInformation  # on the sites' effects, once the field is fitted
    log_evidence: float  # of a score of zero
    log_prior: float  # of theta

    @property
    def hessian(self) -> Hessian:
        """The posterior precision of the field and of all else."""
        return self.matrix.hessian

    def fixed_scores(self, scores: Floats) -> Floats | float:
        """The fixed parameters' scores, given columns b. Those that were fitted have none."""
        return 0.0

    def predictors(self, effects: Floats, fixed: Floats) -> Floats:
        """What the field and any other random effects add to the predictors."""
        return self.hessian.random.to_cells(effects)

    def log_likelihood(self, scores: Floats) -> Floats:
        """log p(b | theta) for each column b."""
        return np.asarray(log_likelihoods([self], scores)[0])

    def log_posterior(self, observed: Floats) -> float:
        """The log posterior of theta, up to a constant, given one column b."""
        return float(self.log_likelihood(observed)[0] + self.log_prior)

    def residuals(self, scores: Floats) -> tuple[Floats, Floats]:
        """By column: theta's log posterior, and each site's score once the field is fitted."""
        at_once = len(scores) <= _FEW_CELLS and scores.shape[1] >= LANES
        fitted, left = (one @ scores for one in self._matrices) if at_once else self._fitted(scores)
        form = np.einsum("cl,cl->l", scores, fitted)
        return self.log_evidence + self.log_prior + form / 2, left

    def _fitted(self, scores: Floats) -> tuple[Floats, Floats]:
        """By column: what the random effects add to the predictors, and the sites' scores left."""
        random = self.hessian.random
        effects, fixed = self.hessian.solve(random.from_cells(scores), self.fixed_scores(scores))
        left = self.matrix.explained(effects, fixed)
        np.subtract(random.by_site(scores), left, out=left)
        return self.predictors(effects, fixed), left

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats]:
        """The matrices that give those two."""
        return self._fitted(np.eye(len(self.hessian.curvature.cross)))


def log_likelihoods(points: Sequence[Point], scores: Floats) -> Floats:
    """log p(b | theta) for each point and column. A few columns at a time stay in the cache."""
    found = np.empty((len(points), scores.shape[1]))
    for first in range(0, scores.shape[1], LANES):
        own, pulls = slice(first, first + LANES), dict[RandomEffects, Floats]()
        part = np.ascontiguousarray(scores[:, own])
        for row, point in zip(found, points, strict=True):
            if (random := point.hessian.random) not in pulls:
                pulls[random] = random.from_cells(part)
            form = point.hessian.quadratic_form(pulls[random], point.fixed_scores(part))
            row[own] = point.log_evidence + form / 2
    return found


@dataclass(frozen=True, eq=False)
class NormalForm:
    model: LatentModel
    information: Blocks
    observed: Floats  # the data's own b, as one column
    expected: Floats  # the variance of each site's score: for a Poisson form, its expected events
    _root: Floats  # of C, shaped like `Blocks.by_cell`
    _scaled: Floats  # C^-1/2 cross
    _rest: Floats  # the root of what the fixed scores' variance holds beyond the cells'
    _fitted: Floats  # cross (P + fixed)^-1

    def point(self, theta: Theta, model: LatentModel | None = None) -> Point:
        """The normal form at a theta. `model` may have another field than the fitted one."""
        model = model or self.model
        hessian = factorise(model.random, prior := model.prior(theta), self.information)
        log_evidence = prior.log_constant + hessian.log_volume
        log_prior = float(model.field.log_hyperprior(theta))
        links = self._links if model is self.model else Links.of(model.random, self.information)
        return Point(model.field, theta, SiteInformation(hessian, links), log_evidence, log_prior)

    @cached_property
    def _links(self) -> Links:
        return Links.of(self.model.random, self.information)

    def scores(
        self,
        field: Field,
        theta: Theta,
        rng: np.random.Generator,
        count: int = LANES,
        errors: Floats | None = None,
    ) -> Floats:
        """Some replicates of b, as columns. Other random effects are drawn too.

        `errors` holds the sd of a further, independent effect of each site.
        """
        random, held = self.model.random, self.model.held
        priors = [(field, theta), *((t.prior, held.get(t.name, ())) for t in random.terms[1:])]
        effects = [one.draw(value, rng.standard_normal((one.size, count))) for one, value in priors]
        if errors is not None:
            effects[0] += errors[:, None] * rng.standard_normal((len(errors), count))
        eta = random.predict(effects)
        # The full score is drawn, and its regression on the fixed part is then taken out.
        noise = cell_product(self._root, eta)
        noise += rng.standard_normal(out=eta)
        fixed = self._scaled.T @ noise + self._rest @ rng.standard_normal((len(self._rest), count))
        scores = cell_product(self._root, noise)
        scores -= np.matmul(self._fitted, fixed, out=noise)
        return scores

    def z_scores(self, scores: Floats) -> Floats:
        """Each site's z score, near (events - expected) / sqrt(expected), in each column."""
        sd = np.sqrt(self.model.random.site_information(self.information))[:, None]
        return np.asarray(self.model.random.by_site(scores) / np.where(sd > 0, sd, np.inf))


def normal_form_at_peak(grid: Grid) -> NormalForm:
    """The normal form of a grid's model about the mode at its peak."""
    return normal_form(grid.model, grid.peak.mode)


def normal_form(whole: LatentModel, mode: Mode) -> NormalForm:
    """The normal form of a model about a mode."""
    score, data = whole.information(mode.state)
    expected = whole.random.site_information(data)
    model, eta, score, data = whole.marginal(mode.state, score, data)
    fixed, root = data.fixed + model.prior(mode.theta).fixed, data.power(0.5)
    scaled = cell_product(data.power(-0.5), data.cross)
    fitted = np.linalg.solve(fixed, data.cross.T).T
    observed = score + data.times(eta) - fitted @ (eta @ data.cross)
    rest = symmetric_root(fixed - scaled.T @ scaled)
    return NormalForm(model, data, observed[:, None], expected, root, scaled, rest, fitted)

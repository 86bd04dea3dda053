"""Any terms on any predictors, against the exact posterior of a normal likelihood."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import expit

import bayescan as bs
from bayescan.geography.areas import sites_of
from bayescan.latent.fields import field_on
from bayescan.latent.fields.base import frailty_variance
from bayescan.latent.fields.hyperparameters import Proportion
from bayescan.latent.fields.independent import Independent
from bayescan.latent.fitting.problem import compose
from bayescan.latent.laplace.leave_out import _Removal
from bayescan.latent.laplace.mode import find_mode, hessian_at
from bayescan.latent.laplace.moments import moments
from bayescan.latent.laplace.null_fit import fit_null
from bayescan.latent.laplace.posterior import posterior_of
from bayescan.latent.model.family import Blocks, Expansion, Family
from bayescan.latent.model.terms import Parameters, Term
from bayescan.latent.scan.normal_form import normal_form
from bayescan.latent.scan.site_information import SiteInformation
from bayescan.runtime.notes import Notes
from tests.helpers import grid

SITES, PRIORS, ROWS = sites_of(grid(3)), bs.Priors.weakly_informative(), 60
RNG = np.random.default_rng(0)
SITE, CLINIC = np.arange(ROWS) % 9, RNG.integers(4, size=ROWS)
DOSE, LOADINGS, Y = (
    RNG.integers(-1, 3, ROWS) * 1.0,
    RNG.normal(size=(2, ROWS)),
    RNG.normal(size=ROWS),
)
THETA = (1.0, 0.3)


@dataclass(frozen=True, eq=False)
class TwoPredictors(Family):
    """y ~ N(a (eta_0 + level) + b eta_1, 1), for loadings a and b."""

    row_cells: np.ndarray = None
    cells: int = 0

    name, skewness, start, level = "y", 0.0, np.zeros(1), np.ones(1)

    @property
    def events(self):
        return np.ones(self.cells)

    @property
    def design(self):
        inside = np.eye(self.cells)[self.row_cells]
        return np.column_stack([*(inside * own[:, None] for own in LOADINGS), LOADINGS[0]])

    def pointwise(self, eta, beta):
        return stats.norm.logpdf(Y, self.design @ np.r_[eta, beta])

    def expand(self, eta, beta):
        score, whole = (
            (Y - self.design @ np.r_[eta, beta]) @ self.design,
            self.design.T @ self.design,
        )
        within = np.einsum("pcqc->pqc", whole[:-1, :-1].reshape(2, self.cells, 2, self.cells))
        curvature = Blocks(within.ravel(), whole[:-1, -1:], whole[-1:, -1:])
        return Expansion(self.pointwise(eta, beta).sum(), score[:-1], score[-1:], curvature)

    def skew(self, eta, beta, covariance):
        return np.zeros_like(eta), np.zeros_like(beta)

    def observe(self, eta, beta):
        raise NotImplementedError


def composed(scanned):
    leroux, bym2 = (field_on(SITES, name, PRIORS, Notes()) for name in ("leroux", "bym2"))
    terms = [
        Term("clinic", Independent((), 4, 0.5), "clinic", CLINIC, predictor=1),
        Term("slope", bym2, "area", SITE, DOSE, predictor=1),
        Term("field", leroux, "area", SITE),
    ]
    level = [Parameters("level", Independent((), 1, 2.0), "level")]
    model = compose(lambda *cells: (TwoPredictors(*cells), level), terms, PRIORS, scanned, 2)
    return replace(model, held=dict.fromkeys(model.held, THETA)), terms


def row_design(term):
    return (
        np.eye(term.prior.levels)[term.level] * (term.weights * LOADINGS[term.predictor])[:, None]
    )


def exact_covariance(terms, theta=THETA):
    priors = [t.prior.covariance(theta if t.prior.hyperparameters else ()) for t in terms]
    design = np.column_stack([*map(row_design, terms), LOADINGS[0]])
    return design, linalg.block_diag(*priors, 2.0)


@pytest.mark.parametrize("scanned", ["field", "slope"])
def test_the_evidence_and_each_effect_are_exact(scanned):
    model, terms = composed(scanned)
    design, prior = exact_covariance(terms)
    total = design @ prior @ design.T + np.eye(ROWS)
    mode = find_mode(model, THETA, model.start)
    assert model.random.scanned.name == scanned
    assert mode.log_evidence == pytest.approx(stats.multivariate_normal(cov=total).logpdf(Y))
    gain = prior @ design.T @ np.linalg.inv(total)
    found, block = moments(model, mode), model.estimands["clinic"]
    np.testing.assert_allclose(model.effects(found.mean)[block], (gain @ Y)[:4], atol=1e-7)
    sds = np.sqrt((prior - gain @ design @ prior).diagonal())
    np.testing.assert_allclose(found.sd[block], sds[:4], rtol=1e-6)


@pytest.mark.parametrize("scanned", ["field", "slope"])
def test_a_window_has_the_information_of_generalised_least_squares(scanned):
    model, terms = composed(scanned)
    design, prior = exact_covariance(terms)
    inverse = np.linalg.inv(design @ prior @ design.T + np.eye(ROWS))
    own = row_design(next(term for term in terms if term.name == scanned))
    mode = find_mode(model, THETA, model.start)
    found = SiteInformation.of(hessian_at(model, mode)).whole()
    np.testing.assert_allclose(found, own.T @ inverse @ own, atol=1e-6)
    windows = np.array([0, 1]), np.array([1, 5, 8])
    wider, columns = (
        model.with_windows(*windows),
        np.column_stack([own[:, w].sum(1) for w in windows]),
    )
    total = np.linalg.inv(inverse) + columns @ columns.T
    exact = stats.multivariate_normal(cov=total).logpdf(Y)
    assert find_mode(wider, THETA, wider.start).log_evidence == pytest.approx(exact)


def test_replicates_have_the_variance_of_the_score():
    fitted = fit_null(composed("field")[0], 0)
    form, theta, rng = (
        normal_form(fitted.model, fitted.peak.mode),
        fitted.peak.mode.theta,
        np.random.default_rng(1),
    )
    point, field = form.point(theta), fitted.model.field
    left = np.hstack([point.residuals(form.scores(field, theta, rng))[1] for _ in range(300)])
    exact = point.matrix.whole()
    np.testing.assert_allclose(np.cov(left), exact, atol=0.04 * exact.max())


def test_leaving_out_an_area_is_exact():
    model, terms = composed("field")
    design, prior = exact_covariance(terms)
    total, mode = design @ prior @ design.T + np.eye(ROWS), find_mode(model, THETA, model.start)
    rest = [np.flatnonzero(site != SITE) for site in range(9)]
    exact = [stats.multivariate_normal(cov=total[np.ix_(r, r)]).logpdf(Y[r]) for r in rest]
    found = mode.log_evidence + _Removal(model, mode).log_ratios(model, mode)
    np.testing.assert_allclose(found, exact, atol=1e-4)


class TwoShapes(Independent):
    def structure(self, *shape):
        return np.where(np.arange(self.count) % 2, 1 / expit(shape[0]), 1 / expit(shape[1]))

    def structure_log_determinant(self, *shape):
        return float(np.log(self.structure(*shape)).sum())


def test_a_scanned_term_may_have_three_hyperparameters():
    shapes = (Proportion(name, name, bs.BetaPrior(8, 8)) for name in "ab")
    field = TwoShapes((frailty_variance(PRIORS), *shapes), 9)
    level = [Parameters("level", Independent((), 1, 2.0), "level")]
    terms = [Term("field", field, "area", SITE)]
    fitted = fit_null(
        compose(lambda *c: (TwoPredictors(*c), level), terms, PRIORS, predictors=2), 0
    )
    rng = np.random.default_rng(2)
    thetas = [tuple(one.draw(rng) for one in field.hyperparameters) for _ in range(3000)]
    weights = []
    for theta in thetas:
        design, prior = exact_covariance(terms, theta)
        total = design @ prior @ design.T + np.eye(ROWS)
        weights.append(np.exp(-(np.linalg.slogdet(total)[1] + Y @ np.linalg.solve(total, Y)) / 2))
    exact = np.log(np.mean(weights)) - ROWS * np.log(2 * np.pi) / 2
    assert fitted.log_evidence == pytest.approx(exact, abs=0.05)
    found = posterior_of(fitted).hyperparameters()["mean"]
    assert found["a"] == pytest.approx(np.average(expit(thetas)[:, 1], weights=weights), abs=0.01)

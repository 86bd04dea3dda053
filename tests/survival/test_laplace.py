import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayescan as bs
from bayescan.geography.areas import sites_of
from bayescan.latent.algebra import sparse_cholesky
from bayescan.latent.algebra.factor import DensePattern, NotPositiveDefiniteError
from bayescan.latent.fields.base import entries_of
from bayescan.latent.laplace.axes import Axes
from bayescan.latent.laplace.grid import cover
from bayescan.latent.laplace.mode import find_mode, hessian_at
from bayescan.latent.laplace.moments import moments
from bayescan.latent.laplace.posterior import posterior_of
from tests.helpers import grid, indicator, scattered, shared
from tests.stages import Stages
from tests.survival import naive
from tests.survival.cases import FIELDS, awkward, awkward_model

pytestmark = pytest.mark.filterwarnings("ignore:The map is in 3 pieces")


@pytest.fixture(scope="module", params=FIELDS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def null(kind):
    data, areas = awkward()
    return Stages(data, awkward_model(frailty=kind), areas).null


@pytest.mark.parametrize("algebra", [DensePattern, sparse_cholesky.SparsePattern])
def test_both_factors_equal_plain_algebra(algebra):
    sites, rng = sites_of(scattered(150)), np.random.default_rng(0)
    matrix, values = naive.precision(sites, 2.0, 0.7), rng.standard_normal((150, 140))
    rows, columns, entries = entries_of(matrix)
    pattern, inverse = algebra(rows, columns, 150), np.linalg.inv(matrix)
    factor = pattern.factor(entries)
    np.testing.assert_allclose(factor.solve(values), inverse @ values, atol=1e-12)
    np.testing.assert_allclose(factor.solve(values[:, 0]), inverse @ values[:, 0], atol=1e-12)
    for one in values[:, 0], values[:, :1]:
        np.testing.assert_allclose(factor.backward(factor.forward(one)), inverse @ one, atol=1e-12)
    for own in np.arange(3), np.arange(0, 150, 2):  # few ancestors, and nearly all
        for other in own, np.array([5, 77]):
            wanted = inverse[np.ix_(other, own)] @ values[own]
            np.testing.assert_allclose(factor.solve_at(other, own, values[own]), wanted, atol=1e-12)
    np.testing.assert_allclose(pattern.selected_inverse(factor), inverse[rows, columns], atol=1e-12)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    with pytest.raises(NotPositiveDefiniteError):
        pattern.factor(entries - 3 * (rows == columns))


@pytest.mark.parametrize("seed", range(20))
def test_a_factor_in_panels_equals_plain_algebra_for_any_pattern(seed):
    """The graphs run from islands and trees to a full matrix, whose panels are all split."""
    rng = np.random.default_rng(seed)
    size, density = rng.integers(1, 90), 10 ** rng.uniform(-2.5, 0)
    matrix = rng.standard_normal((size, size)) * (rng.random((size, size)) < density)
    matrix += matrix.T
    matrix += np.diag(1.1 * np.abs(matrix).sum(axis=1) + 10 ** rng.uniform(-2, 4, size))
    (rows, columns), inverse = np.nonzero(matrix), np.linalg.inv(matrix)
    pattern = sparse_cholesky.SparsePattern(rows, columns, size)
    factor, values = pattern.factor(matrix[rows, columns]), rng.random((size, rng.integers(0, 150)))
    root = factor.forward(np.eye(size))
    np.testing.assert_allclose(root.T @ root, inverse, atol=1e-10)
    np.testing.assert_allclose(factor.backward(values), root.T @ values, atol=1e-10)
    np.testing.assert_allclose(pattern.selected_inverse(factor), inverse[rows, columns], atol=1e-10)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    wanted, given = (np.flatnonzero(rng.random(size) < 0.2) for _ in range(2))
    part = inverse[np.ix_(wanted, given)] @ values[given]
    np.testing.assert_allclose(factor.solve_at(wanted, given, values[given]), part, atol=1e-10)
    for wrong in -1.0, np.nan:
        matrix[size // 2, size // 2] = wrong
        with pytest.raises(NotPositiveDefiniteError):
            pattern.factor(matrix[rows, columns])


def test_a_fields_draws_have_the_stated_covariance(kind, null):
    field, sites = null.model.field, null.model.family.cohort.sites
    theta = (0.7, -0.4)[: len(field.hyperparameters)]
    expected = naive.covariance(kind, sites, theta)
    np.testing.assert_allclose(field.covariance(theta), expected, atol=1e-6)
    draws = field.draw(theta, np.random.default_rng(0).standard_normal((field.size, 200_000)))
    np.testing.assert_allclose(np.cov(draws), expected, atol=0.015 * expected.max())


@pytest.mark.parametrize("intervals", [None, [0.3, 1, 2.02]])
def test_the_likelihood_and_its_derivatives_equal_their_twins(intervals):
    model = Stages(awkward()[0], awkward_model(intervals=intervals), awkward()[1]).null.model
    twin, x = naive.Cox(model), np.random.default_rng(1).normal(0, 0.3, len(model.start))
    found, theta = model.log_posterior(model.prior((0.7, 0.4)), x), (0.7, 0.4)
    own = naive.covariance("leroux", twin.sites, theta)
    density = stats.multivariate_normal(cov=own).logpdf(x[:12])
    assert found.value == pytest.approx(twin.log_joint(x) + density, abs=1e-8)
    slope = twin.gradient(x) - np.r_[np.linalg.solve(own, x[:12]), np.zeros(len(x) - 12)]
    np.testing.assert_allclose(found.gradient, slope, atol=1e-9)
    cells, cross, fixed = found.data.curvature
    blocks = np.block([[np.diag(cells), cross], [cross.T, fixed]])
    np.testing.assert_allclose(blocks + twin.prior, twin.curvature(x), atol=1e-9)


@pytest.mark.parametrize("members", [None, [0, 1, 3]])
def test_evidence_and_covariance_equal_dense_laplace(kind, null, members):
    model, theta, twin = null.model, null.peak.mode.theta, naive.Cox(null.model)
    prior = naive.covariance(kind, twin.sites, theta)
    if members:  # a window's effect is one more term of the frailties' covariance
        model, window = model.with_windows(np.array(members)), indicator(members, 12)
        prior = prior + 1000 * np.outer(window, window)
    mode, (evidence, x, covariance) = find_mode(model, theta, model.start), twin.laplace(prior)
    assert mode.log_evidence == pytest.approx(evidence, abs=2e-3)
    np.testing.assert_allclose(model.effects(mode.state)[: len(x)], x, atol=1e-4)

    centring = np.eye(12) - 1 / 12
    sd = np.sqrt(np.diag(centring @ covariance[:12, :12] @ centring).clip(0))
    np.testing.assert_allclose(moments(model, mode).sd[:12], sd, atol=1e-4)
    draws = model.effects(hessian_at(model, mode).draw(np.random.default_rng(0), 100_000).T)
    np.testing.assert_allclose(np.cov(draws.T[: len(x)]), covariance, atol=0.025 * covariance.max())


def test_the_grid_agrees_with_a_much_finer_one(null):
    finer = (
        replace(axis, step=axis.step / 3, growth=axis.growth / 3, cap=axis.cap / 3)
        for axis in null.axes.axes
    )
    axes = Axes(null.model.field, tuple(finer))
    fine = cover(null.model, axes, (0,) * len(axes.axes), null.model.start, 1)
    assert null.log_evidence == pytest.approx(fine.log_evidence, abs=0.01)
    found, expected = posterior_of(null).hyperparameters(), posterior_of(fine).hyperparameters()
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=0.005)


@pytest.mark.parametrize("frailty", ["leroux", "icar", "bym2"])
def test_sparse_algebra_gives_the_dense_results(frailty, monkeypatch):
    def scan():
        data, areas = awkward()
        model = awkward_model(frailty=frailty)
        return bs.scan(data, model, areas, replicates=0, seed=1), bs.fit(data, model, areas)

    dense, dense_fit = scan()
    monkeypatch.setattr(sparse_cholesky, "_DENSE_SIZE", 0)
    monkeypatch.setattr(sparse_cholesky, "_DENSE_SHARE", 1.0)
    sparse, sparse_fit = scan()
    for name in ("statistic", "log_bf"):
        np.testing.assert_allclose(sparse.clusters[name], dense.clusters[name], atol=1e-4)
    for name in ("frailty", "membership"):  # The intervals come from draws, which differ.
        np.testing.assert_allclose(sparse.areas[name], dense.areas[name], atol=1e-4)
    tables = (fit.frailties.drop(columns="exceedance") for fit in (sparse_fit, dense_fit))
    np.testing.assert_allclose(*tables, atol=1e-4)


def test_the_log_evidence_agrees_with_importance_sampling():
    areas, rng, count = grid(3, 2), np.random.default_rng(0), 200_000
    data = bs.simulate.registry(
        areas, 25, sigma2=0.5, rho=0.5, censoring=0.2, coefficients={"z": 0.5}, seed=1
    )
    model = bs.FrailtyCox("time", "event", "z", intervals=3, priors=bs.Priors.vague())
    fit = bs.fit(data, model, areas, seed=1)
    cohort, intervals = (
        fit._estimates.grid.model.family.cohort,
        fit._estimates.grid.model.family.rows.intervals,
    )
    sites, (states, hyperparameters) = cohort.sites, fit._estimates.sample[:2]

    # The proposal is a wide t distribution; the target is written here from the model's definition.
    # The field's mean integrates out against the flat baseline, which leaves its contrasts.
    eigenvalues, basis = (part[..., 1:] for part in np.linalg.eigh(naive.structure(sites)))
    states, sigma2, rho = (part.reshape(4000, -1) for part in (states, *hyperparameters.values()))
    kappa = rng.normal(4, 2, (4000, 1))

    def spread(tau, rho):
        """Scaling the contrasts by this straightens the funnel between them and tau."""
        return (tau * (rho * eigenvalues + 1 - rho) + 20) ** -0.5

    contrasts = states[:, :6] @ basis / spread(1 / sigma2, rho)
    guide = np.hstack([contrasts, states[:, 6:], -np.log(sigma2), special.logit(rho), kappa])
    proposal = stats.multivariate_t(guide.mean(axis=0), np.cov(guide.T), df=6, seed=rng)
    points = proposal.rvs(count)
    contrasts, baseline, beta, log_tau, logit, log_kappa = np.split(points, [5, 8, 9, 10, 11], 1)
    rho = special.expit(logit)
    weights = contrasts * spread(np.exp(log_tau), rho)
    predictor = (weights @ basis.T)[:, cohort.site] + beta * cohort.design.values.T
    target = (predictor + baseline[:, naive.exit_interval(cohort, intervals)]) @ cohort.event
    target -= (np.exp(predictor) * (np.exp(baseline) @ naive.exposure(cohort, intervals).T)).sum(
        axis=1
    )
    vague = stats.loggamma(0.001, np.log(1000))
    for density in (
        stats.norm.logpdf(weights, 0, (np.exp(log_tau) * (rho * eigenvalues + 1 - rho)) ** -0.5),
        stats.norm.logpdf(np.diff(baseline), 0, np.exp(-log_kappa / 2)),
        stats.norm.logpdf(beta, 0, 10),
        np.log(spread(np.exp(log_tau), rho)),
        vague.logpdf(log_tau) + vague.logpdf(log_kappa) + stats.logistic.logpdf(logit),
    ):
        target += density.sum(axis=1)
    ratios = target - proposal.logpdf(points)
    assert special.softmax(ratios).max() < 0.01
    assert fit.log_evidence == pytest.approx(special.logsumexp(ratios) - np.log(count), abs=0.2)


def test_with_no_frailty_and_no_map_the_fit_is_that_of_r(leukaemia):
    reference = json.loads(shared("reference/survival/leuksurv-coxph.json").read_text())
    expected = reference["efron"]
    fit = bs.fit(
        leukaemia[0], bs.FrailtyCox("time", "cens", list(expected["coef"]), frailty="none")
    )
    for name, value in expected["coef"].items():
        assert abs(fit.coefficients.loc[name, "mean"] - value) < 0.3 * expected["se"][name]
        assert fit.coefficients.loc[name, "sd"] == pytest.approx(expected["se"][name], rel=0.03)
    assert fit.frailties.empty
    assert fit.hyperparameters.empty


def test_iid_frailties_agree_with_r(leukaemia):
    reference = json.loads(shared("reference/survival/leuksurv-coxph.json").read_text())
    expected = reference["gaussian_frailty_efron"]
    model = bs.FrailtyCox("time", "cens", list(expected["coef"]), frailty="iid")
    fit = bs.fit(leukaemia[0], model, leukaemia[1])
    for name, value in expected["coef"].items():
        assert abs(fit.coefficients.loc[name, "mean"] - value) < expected["se"][name] / 2
    assert np.corrcoef(fit.frailties["mean"].sort_index(), expected["frailty"])[0, 1] > 0.98


def test_priors_have_the_densities_that_they_claim():
    x = np.linspace(-3, 6, 7)
    gamma = stats.gamma(2, scale=1 / 3).logpdf(np.exp(x)) + x
    np.testing.assert_allclose(bs.GammaPrior(2, 3)._log_density(x), gamma)
    sigma = stats.expon(scale=0.5 / -np.log(0.1))
    assert sigma.sf(0.5) == pytest.approx(0.1)
    np.testing.assert_allclose(
        bs.PCPrior(0.5, 0.1)._log_density(x), sigma.logpdf(np.exp(-x / 2)) - x / 2 - np.log(2)
    )
    beta = stats.beta(2, 5).logpdf(special.expit(x)) + stats.logistic.logpdf(x)
    np.testing.assert_allclose(bs.BetaPrior(2, 5)._log_density(x), beta)


def test_a_strong_prior_is_obeyed(leukaemia):
    priors = bs.Priors(precision=bs.GammaPrior(4000, 1000), rho=bs.BetaPrior(900, 100))
    fit = bs.fit(leukaemia[0], bs.FrailtyCox("time", "cens", priors=priors), leukaemia[1])
    np.testing.assert_allclose(fit.hyperparameters["mean"], [0.25, 0.9], rtol=0.01)
    np.testing.assert_allclose(fit.hyperparameters["sd"], [0.25 / 4000**0.5, 0.0095], rtol=0.05)

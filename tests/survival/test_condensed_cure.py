"""The condensed form of a likelihood with two predictors, against its rows."""

from dataclasses import replace

import numpy as np
import pytest

import bayescan as bs
from bayescan.latent.model.family import Blocks
from tests.helpers import grid

AREAS = grid(4)
MODEL = bs.FrailtyCox("time", "event", "severity", cure=True, intervals=6, draws=10)


@pytest.fixture(scope="module")
def fits():
    """Two areas have so few patients that their information is singular, and one has none."""
    data = bs.simulate.cures(AREAS, 2500, cluster=AREAS.ids[-4:], effect=0.6, seed=1)
    most = data["area"].map(dict(zip(AREAS.ids, range(3), strict=False))).fillna(np.inf)
    data = data[data.groupby("area").cumcount() < most]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayescan.latent.model.condensed._FEWEST_ROWS", 0)
        quick = bs.fit(data, MODEL, AREAS, seed=1)
    return quick, bs.fit(data, MODEL, AREAS, seed=1)


def test_the_fit_is_that_of_the_rows(fits):
    quick, slow = fits
    assert quick._estimates.grid.model.condensed and not slow._estimates.grid.model.condensed
    assert quick.log_evidence == pytest.approx(slow.log_evidence, abs=0.05)
    for name in "coefficients", "latency_coefficients", "frailties", "hyperparameters":
        found, expected = getattr(quick, name), getattr(slow, name)
        assert ((found["mean"] - expected["mean"]).abs() < 0.05 * expected["sd"]).all()
        np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.03)


def test_it_follows_the_rows_score_and_curvature(fits):
    quick = fits[0]._estimates.grid.model.condensed
    moved = quick.eta + np.random.default_rng(0).normal(0, 0.04, len(quick.eta))
    points = (quick, moved), (quick.family, moved), (quick.family, quick.eta)
    expansions = (likelihood.expand(eta, quick.beta) for likelihood, eta in points)
    for found, exact, before in zip(
        *((e.score, e.curvature.cells) for e in expansions), strict=True
    ):
        assert np.linalg.norm(found - exact) < 0.1 * np.linalg.norm(before - exact)


def test_its_information_on_each_area_is_that_of_the_rows_over_the_posterior(fits):
    """Its logarithm is right to first order only, so the furthest nodes are about 1% off."""
    null, error = fits[0]._estimates.grid, 0
    models = null.model, replace(null.model, condensed=None)
    for node, weight in null.weights().items():
        found, exact = (one.information(null.fits[node].mode.state)[1] for one in models)
        error += weight * np.abs(found.by_cell[0, 0, 1:] / exact.by_cell[0, 0, 1:] - 1)
    assert error.max() < 0.01


def test_its_derivatives_are_those_of_its_own_value(fits):
    quick, rng = fits[0]._estimates.grid.model.condensed, np.random.default_rng(0)
    count, size = len(quick.eta), len(quick.eta) + len(quick.beta)
    point, step = np.r_[quick.eta, quick.beta] + rng.normal(0, 0.1, size), rng.normal(0, 1e-5, size)
    here, up, down = (quick.expand(*np.split(point + by * step, [count])) for by in (0, 1, -1))
    assert (up.value - down.value) / 2 == pytest.approx(np.r_[here[1:3]] @ step, rel=1e-5)
    curvature, (by_eta, by_beta) = here.curvature, np.split(step, [count])
    pull = curvature.times(by_eta) + curvature.cross @ by_beta
    np.testing.assert_allclose((down.score - up.score) / 2, pull, atol=1e-9)
    covariance = Blocks(*(rng.standard_normal(one.shape) for one in curvature))
    parts = zip((1, 2, 1), covariance, up.curvature, down.curvature, strict=True)
    change = sum(times * np.vdot(weight, a - b) for times, weight, a, b in parts) / 2
    skew = np.concatenate(quick.skew(*np.split(point, [count]), covariance))
    assert skew @ step == pytest.approx(change, rel=1e-5)

"""The quicker forms of the algebra and of the likelihood, against the plain ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from bayescan.latent.algebra.bordered import BorderedPattern
from bayescan.latent.algebra.factor import NotPositiveDefiniteError
from bayescan.latent.algebra.sparse_cholesky import pattern_of
from bayescan.latent.laplace.mode import find_mode
from bayescan.latent.scan.screening import site_statistics
from tests.helpers import grid


@pytest.mark.parametrize("width", [0, 1, 4])
def test_a_bordered_factor_is_the_dense_one(width):
    rng, size = np.random.default_rng(width), 9 + width
    matrix = rng.random((size, size))
    matrix[:9, :9] = 0
    matrix += matrix.T + np.diag(rng.uniform(9, 12, size))
    rows, columns = np.tile(np.nonzero(matrix), 2)  # Each entry is listed twice.
    pattern, values = pattern_of(rows, columns, size), matrix[rows, columns] / 2
    factor, lower, some = pattern.factor(values), np.linalg.cholesky(matrix), rng.random((size, 3))
    assert isinstance(pattern, BorderedPattern)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(lower @ factor.forward(some), some)
    np.testing.assert_allclose(lower.T @ factor.backward(some[:, 0]), some[:, 0])
    inverse = np.linalg.inv(matrix)[rows, columns]
    np.testing.assert_allclose(pattern.selected_inverse(factor), inverse)
    with pytest.raises(NotPositiveDefiniteError):
        pattern.factor(-values)


AREAS = grid(6)
LIFE = bs.LifeTable(
    pd.DataFrame({"age": range(110), "year": 2000, "rate": 3e-5 * np.exp(0.095 * np.arange(110))}),
    rate="rate",
    by=[],
)


def many_patients():
    rng, area = np.random.default_rng(0), np.repeat(np.arange(36), 300)
    effect = rng.normal(0, 0.15, 36) + 0.6 * AREAS.ids.isin(["c0r0", "c0r1", "c1r0"])
    age = rng.uniform(50, 85, len(area)) + area / 6
    death = 5 * rng.weibull(0.7, len(area)) / np.exp((effect[area] + 0.03 * (age - 70)) / 0.7)
    time = np.minimum(death, rng.exponential(np.exp(-0.095 * age) / 3e-5))
    columns = {"time": time.clip(max=5), "event": time < 5, "age": age, "year": 2000}
    return pd.DataFrame({"area": AREAS.ids[area], **columns})


@pytest.mark.parametrize(
    "model",
    [
        bs.FrailtyCox("time", "event", "age", unit="years"),
        bs.ExcessHazard("time", "event", "age", background=LIFE, unit="years"),
    ],
    ids=["all deaths", "net survival"],
)
def test_a_condensed_likelihood_gives_the_results_of_the_rows(model, monkeypatch):
    quick = bs.scan(many_patients(), model, AREAS, seed=1, replicates=19, max_clusters=2)
    null = quick.fit._estimates.grid
    assert null.model.likelihood_at(null.peak.mode.state) is null.model.condensed
    plain = replace(null.model, condensed=None)
    for mode, *_ in null.fits.values():
        exact = find_mode(plain, mode.theta, mode.state)
        assert mode.log_evidence == pytest.approx(exact.log_evidence, abs=0.05)
        ((found, *_), matrix), ((expected, *_), known) = map(
            site_statistics, (null.model, plain), (mode, exact)
        )
        np.testing.assert_allclose(found[:, 0], expected[:, 0], atol=0.02 * expected[:, 0].std())
        np.testing.assert_allclose(matrix.whole().diagonal(), known.whole().diagonal(), rtol=0.01)
    monkeypatch.setattr("bayescan.latent.model.condensed._FEWEST_ROWS", np.inf)
    slow = bs.scan(many_patients(), model, AREAS, seed=1, replicates=19, max_clusters=2)
    assert quick.clusters["areas"].equals(slow.clusters["areas"])
    columns = ["hazard_ratio", "hazard_ratio_adjusted"]
    np.testing.assert_allclose(quick.clusters[columns], slow.clusters[columns], rtol=0.02)
    for name in "coefficients", "frailties":
        found, expected = getattr(quick.fit, name), getattr(slow.fit, name)
        assert ((found["mean"] - expected["mean"]).abs() < 0.05 * expected["sd"]).all()
        np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.03)

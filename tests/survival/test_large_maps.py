"""The path that large maps take, tried on maps that are small enough for the dense one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array

import bayescan as bs
from bayescan.latent.algebra import sparse_cholesky
from bayescan.latent.laplace.grid import WarmStarts
from bayescan.latent.scan import window_information
from bayescan.latent.scan.best_window import EveryPoint, Interpolation
from bayescan.latent.scan.calibrated import cautious_correlation
from bayescan.latent.scan.screening import site_statistics
from tests.helpers import scattered
from tests.stages import Stages
from tests.survival.cases import awkward, awkward_model

pytestmark = pytest.mark.filterwarnings("ignore:The map is in 3 pieces")


def as_if_large(monkeypatch):
    monkeypatch.setattr(sparse_cholesky, "_DENSE_SIZE", 0)
    monkeypatch.setattr(sparse_cholesky, "_DENSE_SHARE", 1.0)
    monkeypatch.setattr(window_information, "WHOLE_AREAS", 0)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("frailty", ["leroux", "icar", "bym2", "none"])
def test_every_view_of_the_information_equals_the_whole_matrix(frailty, sparse, monkeypatch):
    if sparse:
        as_if_large(monkeypatch)
    null = Stages(awkward()[0], awkward_model(frailty=frailty), awkward()[1]).null
    matrix = site_statistics(null.model, null.peak.mode)[1]
    whole, vectors = matrix.whole(), np.random.default_rng(0).standard_normal((12, 3))
    rows, columns = np.array([0, 2, 3, 7, 11]), np.array([7, 2])
    shared, signs = matrix.low_rank()
    part = matrix.block(rows, columns) - (shared * signs)[rows] @ shared[columns].T
    np.testing.assert_allclose(part, whole[np.ix_(rows, columns)], atol=1e-7)
    np.testing.assert_allclose(matrix.times(vectors), whole @ vectors, atol=1e-7)
    np.testing.assert_allclose(
        matrix.quadratic_forms(csr_array(vectors.T)), np.diag(vectors.T @ whole @ vectors)
    )


@pytest.mark.parametrize(("sigma2", "effect"), [(0, 0), (0.3, 1.5)])
def test_the_sparse_and_dense_paths_agree(sigma2, effect, monkeypatch):
    areas = scattered(150)
    planted = areas.geometry.distance(areas.geometry[0]).nsmallest(8).index
    design = {"size_sd": 1, "rho": 0.7, "coefficients": {"z": 0.4}, "covariate_trend": 0.5}
    data = bs.simulate.registry(
        areas, 15, cluster=planted, effect=effect, sigma2=sigma2, seed=0, **design
    )

    def scan(threads):
        model, windows = bs.FrailtyCox("time", "event", "z"), bs.Circles(areas, max_areas=30)
        return bs.scan(data, model, windows, replicates=63, seed=1, max_clusters=3, threads=threads)

    dense = scan(1)
    as_if_large(monkeypatch)
    sparse = scan(2)
    assert sparse.clusters["areas"].equals(dense.clusters["areas"])
    columns = ["statistic", "hazard_ratio_upper", "hazard_ratio_adjusted"]
    np.testing.assert_allclose(sparse.clusters[columns], dense.clusters[columns], rtol=0.01)
    first, second = (
        one.fit.bayes_factors.set_index(["centre", "n_areas"]) for one in (dense, sparse)
    )
    assert (first["log_bf"] - second["log_bf"]).abs().max() < 0.01 * dense.clusters["statistic"][1]
    assert sparse.verdict == dense.verdict


def test_no_window_is_far_from_its_exact_information(monkeypatch):
    """Tiny areas with many deaths have fits that change with theta as no other area's does."""
    as_if_large(monkeypatch)
    areas, rng = scattered(200), np.random.default_rng(0)
    sizes = np.maximum(rng.lognormal(1.5, 1.7, 200).astype(int), 2)
    data = bs.simulate.registry(areas, pd.Series(sizes, areas.ids), sigma2=0.3, rho=0.8, seed=0)
    data.loc[data["area"].isin(areas.ids[sizes == 5][:3]), "time"] /= 20
    stages = Stages(data, bs.FrailtyCox("time", "event"), areas)
    information, test = stages.screen.information, stages.test
    fitted = [site_statistics(stages.null.model, f.mode)[1] for f in stages.null.fits.values()]
    drawn = [one.point.matrix for one in test.ridge] + [one.matrix for one in test.points]
    scales = [*information.scales(fitted), *(one.scale for one in test.ridge), *test.search.scales]
    for matrix, scale in zip([*fitted, *drawn], scales, strict=True):
        np.testing.assert_allclose(scale(), (2 * information._exact(matrix)) ** -0.5, rtol=0.03)


@pytest.mark.parametrize(
    ("sigma2", "shape"), [(0, bs.Circles), (0.3, bs.Circles), (0.3, bs.Ellipses)]
)
def test_replicates_lose_next_to_nothing_by_their_probes(sigma2, shape):
    areas = scattered(420)
    data = bs.simulate.registry(areas, 8, size_sd=1, sigma2=sigma2, rho=0.9, seed=0)
    windows = shape(areas, max_areas=40 if shape is bs.Circles else 8)
    test = Stages(data, bs.FrailtyCox("time", "event"), windows).test
    scores, own = test.scores(np.random.default_rng(0)), test.search
    assert len(own.probes) < len(own.points) / 3
    assert len(own.between.solved) < len(own.points) / 2
    whole = replace(test, search=EveryPoint(own.points, own.scales, own.restriction, own.sign))
    lost = whole.maxima(scores) - test.maxima(scores)
    # A statistic that is 0.01 too small moves a small p-value by about a hundredth of itself.
    # Errors of either sign cancel, so long as each is far below the statistics' own sd of 1.3.
    assert abs(lost.mean()) < 0.01
    assert np.quantile(np.abs(lost), 0.95) < 0.03
    assert lost.min() > -0.1


def test_interpolation_keeps_its_errors_in_replicates_that_it_never_saw():
    rng, precisions = np.random.default_rng(0), np.geomspace(0.3, 3, 25)
    shrinking = 1 / (1 + np.outer(precisions, rng.uniform(0.1, 8, 200)))  # of each of some modes
    windows = rng.standard_normal((30, 200)) / np.sqrt(200)

    def figures(count):
        scores = rng.standard_normal((200, count))
        return shrinking @ scores**2 / 2, np.einsum("wm,pm,mr->pwr", windows, shrinking, scores)

    solved, of_heights, of_roots = Interpolation.fitted(*figures(32), [12])
    heights, roots = figures(500)
    assert len(solved) < 8
    missed = of_heights[:, :-1] @ heights[solved] + of_heights[:, -1:] - heights
    assert np.sqrt(np.square(missed).mean(axis=1)).max() < 0.05
    assert (np.tensordot(of_roots, roots[solved], 1) - roots).std(axis=2).max() < 0.01


@pytest.mark.parametrize("frailty", ["leroux", "none"])
def test_draws_in_single_precision_and_summaries_on_threads_change_no_figure(frailty, monkeypatch):
    def scan():
        data, areas = awkward()
        return bs.scan(data, awkward_model(frailty=frailty), areas, replicates=0, seed=1, threads=2)

    usual = scan()
    monkeypatch.setattr("bayescan.latent.averaging.draws.MANY_NUMBERS", 0)
    monkeypatch.setattr("bayescan.survival.summaries.fit._THREADED_ROWS", 0)
    large = scan()
    assert large.notes == usual.notes
    for name, table in usual.fit._tables.items():
        pd.testing.assert_frame_equal(
            large.fit._tables[name], table, check_dtype=False, rtol=1e-3, atol=1e-3
        )


def test_with_no_field_an_area_exceeds_the_mean_only_in_draws_that_have_a_cluster():
    data, areas = awkward()
    fit = bs.scan(data, awkward_model(frailty="none"), areas, replicates=0, seed=1).fit
    drawn = fit._estimates
    assert 0.02 < 1 - drawn.has_cluster.mean() < 0.5
    expected = ((drawn.frailty_draws > 0) & drawn.has_cluster[:, None]).mean(axis=0)
    np.testing.assert_allclose(np.sort(fit.frailties["exceedance"]), np.sort(expected), atol=1e-3)


def test_the_table_of_bayes_factors_keeps_the_best_windows(monkeypatch):
    def table():
        data, areas = awkward()
        return bs.scan(data, awkward_model(), areas, replicates=0, seed=1).fit.bayes_factors

    whole = table()
    monkeypatch.setattr("bayescan.latent.reporting.evidence._TABULATED", 12)
    assert len(whole) > 12
    np.testing.assert_array_equal(table()["log_bf"], whole["log_bf"][:12])


@pytest.mark.parametrize("rho", [0.0, 0.95])
def test_the_held_correlation_is_where_the_exact_profile_has_fallen_by_two(rho):
    areas = scattered(120)
    data = bs.simulate.registry(areas, 40, sigma2=0.3, rho=rho, seed=0)
    null = Stages(data, bs.FrailtyCox("time", "event"), areas).null
    fits = WarmStarts(null.peak.mode.state)

    def profile(logit):
        return -minimize_scalar(lambda t: -fits.log_posterior(null.model, (t, logit)), (0, 2)).fun

    held = cautious_correlation(null.model, fits)[0]
    peak = minimize_scalar(lambda logit: -profile(logit), bounds=(-8, 8), options={"xatol": 0.05})
    assert held > peak.x
    assert -peak.fun - profile(held) == pytest.approx(2, abs=0.5)


def test_dense_work_on_a_large_map_is_refused_with_its_cure(monkeypatch):
    monkeypatch.setattr("bayescan.survival.models.frailty_model.MOST_DENSE_AREAS", 11)
    data, areas = awkward()
    for model, test in (awkward_model(engine="pymc"), None), (awkward_model(), "permutation"):
        with pytest.raises(bs.InputError, match="engine='laplace' and test='calibrated'"):
            bs.scan(data, model, areas, test=test)

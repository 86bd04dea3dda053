"""The default scan on registries as they really are."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy import stats

import bayescan as bs
from bayescan.engine.protocol import LANES
from bayescan.latent.fields.none import NoField
from bayescan.latent.fields.smooth_trend import SmoothTrend, matern_bases
from bayescan.latent.scan.smooth import trend_points
from bayescan.latent.scan.variation import no_field, variation_test
from bayescan.results.wording.reading import reading
from bayescan.survival.baselines.clock import pooled_clock
from tests.helpers import grid, prepare, scattered, shared
from tests.stages import Stages
from tests.survival import naive
from tests.survival.cases import awkward, awkward_model

AREAS, MODEL = grid(4), bs.FrailtyCox("time", "event", "severity")
CORNER = ("c0r0", "c0r1", "c1r0")
MODELS = [bs.FrailtyCox, bs.LogRank, bs.Exponential, partial(bs.Weibull, shape=0.8)]
pytestmark = pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")


def test_the_level_holds_and_would_not_with_a_broken_null():
    """Under the null the p-values are uniform or larger. Replicates with no field break that."""
    model, p_values = bs.FrailtyCox("time", "event", intervals=3), []
    for seed in range(150):
        data = bs.simulate.registry(AREAS, 30, sigma2=0.5, rho=0.9, censoring=0.3, seed=seed)
        search = Stages(data, model, AREAS, threads=1)
        best, test = next(search.ranking.clusters()).statistic, search.test
        nulls = test, replace(test, field=NoField((), 16), theta=())
        maxima = [null.null_maxima(np.random.default_rng(seed)) for null in nulls]
        p_values.append([(1 + (one >= best).sum()) / (LANES + 1) for one in maxima])
    for level in (0.05, 0.2):
        sound, broken = (np.array(p_values) <= level).sum(axis=0)
        fewest, most = stats.binom.interval(0.99, 150, level)
        assert fewest / 2 <= sound <= most < broken


def assert_no_area_effect_is_seen(registries, **settings):
    """With no effect the p-values are uniform or larger, so Fisher's combination is not small."""
    p_values = []
    for seed, data in enumerate(registries):
        model = replace(MODEL, entry="entry" if "entry" in data else None, **settings)
        search = prepare(data, model, AREAS, seed=seed, replicates=127, max_clusters=1)
        p_values.append(search._test(search.model.request, verdict=False).tested[0].p_value)
    assert stats.combine_pvalues(p_values).pvalue > 0.01


@pytest.mark.parametrize("design", ["whole months", "whole years", "late entry"])
def test_uneven_follow_up_raises_no_alarm(design):
    draw = partial(bs.simulate.unkind_registry, AREAS, design, 4000)
    assert_no_area_effect_is_seen(draw(seed=seed) for seed in range(8))


def test_whole_years_given_as_gaps_raise_no_alarm():
    """Deaths are seen in a last year that the censored are not credited with."""

    def registry(seed):
        data = bs.simulate.unkind_registry(AREAS, "whole years", 8000, seed=seed)
        return data.assign(upper=(data["time"] + 1).where(data["event"] == 1))

    assert_no_area_effect_is_seen(map(registry, range(8)), upper="upper")


def test_the_test_of_variation_allows_for_hazards_that_are_not_proportional():
    def dispersion(design):
        search = Stages(bs.simulate.unkind_registry(AREAS, design, 4000, seed=0), MODEL, AREAS)
        return variation_test(search.null, search.form, search.test.points).dispersion

    assert dispersion("case mix") < 1.03 < dispersion("fading effect")


def test_large_frailties_are_scanned_with_a_free_baseline():
    """A smoothed baseline would shrink them, and with them a cluster's statistic."""

    def grids(sigma2):
        data = bs.simulate.registry(AREAS, 15, sigma2=sigma2, censoring=0.4, seed=0)
        search = Stages(data, bs.FrailtyCox("time", "event"), AREAS)
        return search.null, search.screen.null

    smoothed, scanned = grids(0.02)
    assert scanned is smoothed
    smoothed, scanned = grids(2)
    assert scanned.model.held["log_baseline"] == (0,) < smoothed.model.held["log_baseline"]
    assert scanned.peak.mode.state[:16].std() > smoothed.peak.mode.state[:16].std()


def test_the_clock_equals_its_twin():
    cohort = Stages(awkward()[0], awkward_model(), awkward()[1]).family.cohort
    start, stop = naive.on_clock(cohort)
    for own in cohort.by_stratum():
        time, event, entry = cohort.time[own], cohort.event[own], cohort.entry[own]
        clock = pooled_clock(time, event, entry)
        np.testing.assert_allclose(clock.at_exit(time, event), stop[own])
        np.testing.assert_allclose(clock.at(entry), start[own])


@pytest.mark.parametrize("change", [np.sqrt, np.expm1, lambda time: time * 365.25 / 12 / 7])
def test_an_increasing_change_of_time_changes_no_statistic(change):
    data, areas = awkward()
    changed = data.assign(time=change(data["time"]), entry=change(data["entry"]))
    first, second = (
        bs.scan(one, awkward_model(), areas, seed=1, replicates=99) for one in (data, changed)
    )
    # Excess deaths are no statistic: they are counted up to a round time on the scale given.
    tables = (one.clusters.filter(regex="^(?!excess)") for one in (first, second))
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)
    pd.testing.assert_frame_equal(first.fit.coefficients, second.fit.coefficients, rtol=1e-9)
    assert (first.fit.log_evidence, first.p_variation) == (
        second.fit.log_evidence,
        second.p_variation,
    )


def test_rounding_error_breaks_no_tie_and_a_sentinel_is_only_the_last_time():
    data = bs.simulate.unkind_registry(AREAS, "whole months", 800, seed=0)
    noisy = data["time"] * (1 + 1e-14 * np.random.default_rng(0).integers(-3, 4, len(data)))
    last = data["time"][data["event"] == 0].idxmax()
    first, second, third = (
        bs.scan(data.assign(time=time), MODEL, AREAS, replicates=0)
        for time in (data["time"], noisy, data["time"].mask(data.index == last, 9999))
    )
    for other in (second, third):
        np.testing.assert_allclose(other.clusters["statistic"], first.clusters["statistic"])
    assert any("9999" in note and "unknown" in note for note in third.notes)


@pytest.mark.parametrize("unit", [1 / 12, 1])
def test_coarse_times_give_efrons_coefficient_or_one_nearer_the_truth(unit):
    data = bs.simulate.registry(AREAS, 250, coefficients={"z": 0.7}, censoring=0.2, rate=1, seed=0)
    data["time"] = np.floor(data["time"] / unit)
    efron = CoxPHFitter().fit(data.drop(columns="area"), "time", "event").params_["z"]
    ours = bs.fit(data, bs.FrailtyCox("time", "event", "z"), AREAS).coefficients.loc["z", "mean"]
    assert abs(ours - efron) < 0.05 or abs(ours - 0.7) < abs(efron - 0.7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("where", ["area", "level"])
def test_a_few_deaths_at_time_zero_leave_the_cluster_found(model, where):
    data = bs.simulate.registry(AREAS, 60, cluster=CORNER, effect=1, censoring=0.2, seed=0)
    data["stage"] = np.where(np.arange(len(data)) % 2, "I", "II")
    if where == "area":  # whose only patients they are
        data = data[(data["area"] != "c3r3") | (np.arange(len(data)) % 60 < 2)].copy()
        data.loc[data["area"] == "c3r3", ["time", "event"]] = 0, 1
    else:
        data.loc[[100, 400, 700], ["time", "event", "stage"]] = 0, 1, "at death"
    result = bs.scan(data, model("time", "event", "stage"), AREAS, replicates=99, seed=1)
    assert result.clusters["areas"][1] == CORNER
    assert np.isfinite(result.clusters["statistic"]).all()


def test_weibulls_shape_names_the_deaths_at_time_zero():
    data = bs.simulate.unkind_registry(AREAS, "whole months", 400, seed=0)
    with pytest.raises(bs.InputError, match="time zero"):
        bs.scan(data, bs.Weibull("time", "event"), AREAS)


def test_a_parametric_scan_says_when_its_curve_could_make_a_cluster():
    def notes(data, model=bs.Exponential, areas=AREAS):
        return " ".join(bs.scan(data, model("time", "event"), areas, replicates=0).notes)

    assert "follow-up differs" in notes(bs.simulate.unkind_registry(AREAS, "cured", 4000, seed=0))
    assert "follow-up differs" not in notes(bs.simulate.registry(AREAS, 250, seed=0))


def test_the_smooth_null_has_a_matern_covariance():
    xy = np.random.default_rng(0).random((60, 2))
    field = SmoothTrend((), *matern_bases(xy, [0.16]), 0.3)
    apart = np.hypot(*(xy[:, None] - xy).T) * np.sqrt(3) / 0.16
    expected = 0.7 * (1 + apart) * np.exp(-apart) + 0.3 * np.eye(60)
    np.testing.assert_allclose(field.covariance((0.0,)), expected, atol=0.05)


@pytest.mark.parametrize("own_share", [0.03, 0.3])
def test_the_normal_form_under_a_smooth_field_equals_its_dense_twin(own_share):
    data, areas = awkward()
    stages, log_tau = Stages(data, awkward_model(frailty="iid"), areas), 0.8
    model, form = stages.screen.grid.model, stages.form
    bases = matern_bases(stages.windows.sites.plane(), [2.0])
    field = SmoothTrend(model.field.hyperparameters, *bases, own_share)
    w = naive.Cox(model).frailty_information(model.effects(stages.screen.grid.peak.mode.state))
    b = form.scores(field, (log_tau,), np.random.default_rng(0))
    prior = field.covariance((log_tau,))
    sigma = naive.posterior_covariance(w, prior)
    twin = ((b * (sigma @ b)).sum(axis=0) - np.linalg.slogdet(np.eye(12) + w @ prior)[1]) / 2
    point, plain = trend_points(form, field)(log_tau), form.point((), no_field(model))
    np.testing.assert_allclose(point.log_likelihood(b) - plain.log_likelihood(b), twin, atol=1e-3)
    height, left = point.residuals(b)
    np.testing.assert_allclose(height - point.log_prior, point.log_likelihood(b))
    np.testing.assert_allclose(left, b - w @ sigma @ b, atol=1e-3)
    np.testing.assert_allclose(point.matrix.whole(), w - w @ sigma @ w, atol=1e-3)


def test_a_steep_gradient_is_no_cluster():
    areas = scattered(40)
    east = areas.geometry.x
    data = bs.simulate.registry(areas, 150, seed=0)
    data["time"] /= np.exp(1.2 * east[data["area"]].to_numpy())
    result = bs.scan(data, bs.FrailtyCox("time", "event", frailty="iid"), areas, seed=1)
    assert result.verdict == "region"
    assert "smooth trend over the map could explain it" in " ".join(str(result).split())
    assert "may be a trend" in result.plot().get_legend().get_texts()[0].get_text()


def test_california_varies_with_no_cluster(tmp_path):
    data = pd.read_csv(shared("data/california-ovarian/patients.csv"))
    areas = bs.Areas.from_file(
        shared("data/california-ovarian/counties.geojson"), "county", crs="planar"
    )
    result = bs.scan(data, bs.FrailtyCox("time", "event", ["age", "insurance"]), areas, seed=1)
    assert result.verdict == "variation"
    assert str(result).startswith("The areas differ")


def test_a_report_says_why_a_window_that_differs_is_no_cluster():
    data = bs.simulate.registry(AREAS, 200, sigma2=0.3, seed=0)
    result = bs.scan(data, bs.FrailtyCox("time", "event"), AREAS, replicates=99, seed=1)
    best = result.clusters.iloc[0]
    assert result.verdict == "variation"
    assert not best["hazard_ratio_adjusted_lower"] < 1 < best["hazard_ratio_adjusted_upper"]
    assert "some region often would" in " ".join(reading(result._record))


def test_none_says_what_could_have_been_missed_and_leads_every_output(tmp_path):
    def scan(patients, **options):
        data = bs.simulate.registry(AREAS, patients, seed=0)
        return bs.scan(data, bs.FrailtyCox("time", "event"), AREAS, seed=1, **options)

    few, many = scan(10, replicates=99), scan(400, replicates=99)
    assert (few.verdict, many.verdict) == ("none", "none")
    assert few._verdict.missable.highest > 1.5 > 1.25 > many._verdict.missable.highest > 1
    few.save(tmp_path / "few.zip")
    loaded = bs.load(tmp_path / "few.zip")
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Survival by area: no evidence" in page
    assert f"to {few._verdict.missable.highest:.2f} is not ruled out" in page
    assert "Follow up" in page
    assert str(loaded).startswith("No evidence")
    for kind in ("clusters", "frailties", "survival", "null"):
        assert loaded.plot(kind).get_title().startswith("No evidence")
    for options in ({"replicates": 0}, {"replicates": 9}, {"test": "permutation"}):
        untested = scan(10, **options)
        assert untested.verdict is None
        assert "No evidence" not in str(untested)


@pytest.mark.parametrize("model", MODELS)
def test_a_covariate_that_separates_the_events_gives_finite_statistics(model):
    data = bs.simulate.registry(AREAS, 20, censoring=0.5, seed=0)
    data["z"] = data["event"] + np.random.default_rng(0).uniform(0, 0.1, len(data))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = bs.scan(data, model("time", "event", "z"), AREAS, replicates=19, seed=0)
    assert np.isfinite(result.clusters["statistic"]).all()


@pytest.mark.parametrize("scale", [1e-90, 1e90])
def test_a_covariates_scale_changes_nothing(scale):
    data = bs.simulate.registry(AREAS, 20, coefficients={"z": 0.5}, seed=0)
    first, second = (
        bs.scan(
            data.assign(z=data["z"] * by), bs.LogRank("time", "event", "z"), AREAS, replicates=0
        )
        for by in (1, scale)
    )
    np.testing.assert_allclose(first.clusters["statistic"], second.clusters["statistic"])
    for model in (bs.LogRank("time", "event", "z"), bs.Normal("z")):
        with pytest.raises(bs.InputError, match="another unit"):
            bs.scan(data.assign(z=data["z"] * scale**2), model, AREAS)


def test_too_many_draws_are_refused_at_once():
    with pytest.raises(bs.InputError, match=r"draws=\d+ or fewer"):
        bs.fit(
            bs.simulate.registry(AREAS, seed=0), bs.FrailtyCox("time", "event", draws=10**8), AREAS
        )


@pytest.mark.parametrize("design", bs.simulate.UNKIND_DESIGNS)
def test_every_unkind_registry_can_be_read_and_is_repeatable(design):
    data, again = (bs.simulate.unkind_registry(AREAS, design, 600, seed=3) for _ in range(2))
    pd.testing.assert_frame_equal(data, again)
    model = bs.LogRank("time", "event", "severity", entry="entry" if "entry" in data else None)
    assert 0 < prepare(data, model, AREAS).cohort.totals["events"] < len(data)
    mixed = bs.simulate.shuffled(data, "area", seed=0)
    assert sorted(mixed["area"]) == sorted(data["area"])
    assert mixed["time"].equals(data["time"])
    assert not mixed["area"].equals(data["area"])

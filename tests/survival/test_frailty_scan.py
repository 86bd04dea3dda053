from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy import linalg, special, stats

import bayescan as bs
from bayescan.engine.protocol import LANES
from bayescan.latent.laplace.mode import find_mode
from bayescan.latent.scan.calibrated import cautious_theta
from bayescan.latent.scan.gains import gains_of, window_gain
from bayescan.latent.scan.published import published_test
from bayescan.latent.scan.screening import site_statistics
from bayescan.latent.scan.selection import refit, select
from tests.helpers import grid_frame, indicator, scattered, window_members
from tests.stages import Stages
from tests.survival import naive
from tests.survival.cases import awkward, awkward_model

pytestmark = pytest.mark.filterwarnings("ignore:The map is in 3 pieces")
PLAIN = bs.FrailtyCox("time", "event")
VAGUE = bs.Priors.vague()
PUBLISHED = {"test": "monte-carlo", "replicates": 0}
CORNER = ("c0r0", "c0r1", "c1r0")


@pytest.mark.parametrize("frailty", ["leroux", "icar", "bym2", "none"])
def test_screening_equals_the_formulas_on_dense_matrices(frailty):
    screen = Stages(awkward()[0], awkward_model(frailty=frailty), awkward()[1]).screen
    model, fits, twin = screen.grid.model, screen.grid.fits.values(), naive.Cox(screen.grid.model)
    members = window_members(screen.windows)
    windows = np.array([indicator(one, 12) for one in members.values()])
    gains, log_bfs = [], []
    for fit in fits:
        x = model.effects(fit.mode.state)
        w, r = twin.frailty_information(x), np.diag(twin.curvature(x))[:12]
        sigma = naive.posterior_covariance(w, naive.covariance(frailty, twin.sites, fit.mode.theta))
        s, inside = windows @ (model.family.events - r), windows @ r
        q = np.einsum("wi,ij,wj->w", windows, w - w @ sigma @ w, windows)
        g = np.minimum(1, q / (inside * (1 - inside / r.sum()))) ** 2
        expected = np.array([inside, r.sum() - inside])
        scale = q / (g**2 * expected.prod(axis=0) / r.sum())
        moved = np.clip(s / (scale * g), -0.99 * expected[0], 0.99 * expected[1])
        ratios = 1 + np.array([moved, -moved]) / expected
        gains.append(scale * special.xlogy(ratios * expected, ratios).sum(axis=0))
        effect, precision = np.log(ratios[0] / ratios[1]) / g, q * ratios.prod(axis=0)
        log_bfs.append(gains[-1] - np.log1p(1000 * precision) / 2 - effect**2 / 2000)
    heights, weights = (np.array([[fit[part]] for fit in fits]) for part in (1, 2))
    at = list(members)
    np.testing.assert_allclose(
        abs(screen.statistic[at]), (heights + gains).max(axis=0) - heights.max(), atol=1e-5
    )
    expected = special.logsumexp(weights + log_bfs, axis=0) - special.logsumexp(weights)
    np.testing.assert_allclose(screen.log_bf[at], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (190, 387),
        (600, 387),
        (1, 9),
        (387.01, 387),
        (100.86, 100),
        (99.14, 100),
        (100.88, 100),
        (133, 100),
        (134, 100),
        (67, 100),
        (66, 100),
    ],
)
def test_without_frailties_a_windows_gain_is_the_binomial_ratio(events, expected):
    total = 769
    information = expected * (1 - expected / total)
    gain, effect, _ = window_gain(events - expected, information, expected, total, 1.0)
    many = gains_of([events - expected], [expected], [(2 * information) ** -0.5], total, 1.0)
    assert many[:2, 0] == pytest.approx([gain, effect], rel=1e-10)
    sides = np.array([[events, total - events], [expected, total - expected]])
    assert gain == pytest.approx(total * stats.entropy(*sides), rel=1e-8, abs=1e-12)
    assert effect == pytest.approx(np.subtract(*special.logit(sides[:, 0] / total)), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_large_windows_of_a_strong_field_are_screened_close_to_their_refits(seed):
    areas = scattered(10, seed)
    data = bs.simulate.registry(areas, 150, sigma2=1, rho=0.5, censoring=0.7, seed=seed)
    screen = Stages(data, PLAIN, areas).screen
    model, theta = screen.grid.model, (np.log(1e4), 0.0)
    # With the frailties held near zero, a window must explain all of their differences.
    null = find_mode(model, theta, screen.grid.peak.mode.state)
    (per_site, *_), information = site_statistics(model, null)
    start = np.append(null.state, 0.0)
    matrix = information.whole()
    for members in window_members(screen.windows).values():
        window = indicator(members, 10)
        if len(members) >= 3:
            wider = model.with_windows(members)
            states = find_mode(wider, theta, start).state, start
            exact = np.subtract(*(wider.log_posterior(wider.prior(theta), x).value for x in states))
            score, expected = window @ per_site
            gain = window_gain(
                score, window @ matrix @ window, expected, per_site[:, 1].sum(), 1.0
            )[0]
            assert gain == pytest.approx(exact, rel=0.05, abs=0.1)


@pytest.mark.parametrize(
    ("frailty", "direction"), [("leroux", "both"), ("icar", "low"), ("bym2", "both")]
)
def test_calibrated_replicates_equal_their_dense_twin(frailty, direction, monkeypatch):
    search = Stages(awkward()[0], awkward_model(frailty=frailty), awkward()[1], direction=direction)
    grid, sites, rng = search.screen.grid, search.windows.sites, np.random.default_rng(0)
    w = naive.Cox(grid.model).frailty_information(grid.model.effects(grid.peak.mode.state))
    scores = np.hstack([search.test.scores(rng) for _ in range(1500)])
    spread = w + w @ naive.covariance(frailty, sites, cautious_theta(grid)) @ w
    np.testing.assert_allclose(np.cov(scores), spread, atol=0.02 * spread.max())

    b, windows = (
        scores[:, :LANES],
        search.windows.indicators(np.flatnonzero(search.windows.allowed)).T,
    )

    def heights(theta, penalty):
        """By replicate: the log posterior, and the same with the windows that enter."""
        prior = naive.covariance(frailty, sites, theta)
        sigma = naive.posterior_covariance(w, prior)
        volume = np.linalg.slogdet(np.eye(12) + w @ prior)[1]
        alone = (
            grid.model.field.log_hyperprior(theta) + ((b * (sigma @ b)).sum(axis=0) - volume) / 2
        )
        shared, signs = (
            windows @ (w - w @ sigma @ w) @ windows.T,
            {"low": [-1]}.get(direction, [-1, 1]),
        )
        scores = (windows @ (b - w @ sigma @ b)).T
        return alone, alone + [
            naive.greedy_gain(s, shared, windows, signs, penalty) for s in scores
        ]

    nodes = [heights(fit.mode.theta, np.inf) for fit in search.screen.null.fits.values()]
    for penalty in (search.test.penalty, 1.0):
        ridge = [heights(one.point.theta, penalty) for one in search.test.ridge]
        top = np.max([alone for alone, _ in nodes + ridge], axis=0)
        one, several = (np.max([own for _, own in part], axis=0) for part in (nodes, ridge))
        found = replace(search.test, penalty=penalty).maxima(b)
        np.testing.assert_allclose(found, np.maximum(one, several) - top, rtol=1e-4)
        # The rule that gives up on hopeless replicates is meant for a real penalty.
        monkeypatch.setattr("bayescan.latent.scan.several._MOST_GROWTH", 100)
    assert (several > one + 0.1).sum() > 5


@pytest.mark.parametrize("frailty", ["leroux", "iid", "icar"])
@pytest.mark.parametrize("test", ["monte-carlo", "permutation"])
def test_the_published_statistic_equals_the_thesis_formulas(frailty, test):
    data, areas = awkward()
    result = bs.scan(data, awkward_model(frailty=frailty), areas, test=test, replicates=0)
    search = Stages(data, awkward_model(frailty=frailty), areas, test=test)
    estimates = search.scan.selected(search.null)[0]
    published = published_test(estimates, search.restriction)
    sites, members = search.windows.sites, window_members(search.windows)
    rho = {"iid": 0, "icar": 0.999}.get(frailty, estimates.hyperparameter_means.get("rho"))
    a, phi = naive.precision(sites, 1, rho), result.fit.frailties["mean"][sites.ids].to_numpy()

    def ratios(values):
        return [
            np.prod(naive.thesis_log_ratio(values, a, indicator(m, 12))) for m in members.values()
        ]

    np.testing.assert_allclose(published.statistic()[list(members)], ratios(phi), atol=1e-9)
    assert result.clusters["statistic"][1] == pytest.approx(np.abs(ratios(phi)).max())
    assert any("false alarms" in note for note in result.notes)

    rng = np.random.default_rng(0)
    draws = np.hstack([published.replicates(rng) for _ in range(1000)])
    expected = [np.abs(ratios(column)).max() for column in draws[:, :4].T]
    np.testing.assert_allclose(published.maxima(draws[:, :LANES])[:4], expected, rtol=1e-7)
    root = linalg.sqrtm(a)
    if test == "monte-carlo":
        np.testing.assert_allclose(np.cov(root @ draws), np.eye(12), atol=0.025)
    else:
        np.testing.assert_allclose(np.sort(root @ draws[:, 0]), np.sort(root @ phi), atol=1e-9)


def assert_choice_equals_refitting_every_window(data, model, areas):
    quick = select(Stages(data, model, areas).screen)
    every = np.flatnonzero(quick.screen.usable).tolist()
    assert quick.best == max(every, key=lambda position: refit(quick.screen, position).log_evidence)
    assert len(quick.refits) < len(every) / 4


def test_the_chosen_window_of_leuksurv_is_the_best_of_all_refits(leukaemia):
    model = bs.FrailtyCox("time", "cens", ["age", "sex", "wbc", "tpi"], priors=VAGUE)
    assert_choice_equals_refitting_every_window(leukaemia[0], model, leukaemia[1])


@pytest.mark.parametrize("seed", range(12))
def test_the_chosen_window_is_the_best_of_all_refits(seed):
    areas = scattered(10, seed)
    design = {"sigma2": [0, 0.2, 1][seed % 3], "effect": [0, 1.5, -1.5, 0.7][seed % 4]}
    data = bs.simulate.registry(
        areas,
        12,
        cluster=[0, 1],
        rho=0.5,
        censoring=seed % 5 * 0.2,
        size_sd=0.5,
        seed=seed,
        **design,
    )
    assert_choice_equals_refitting_every_window(data, replace(PLAIN, priors=VAGUE), areas)


@pytest.fixture(scope="module")
def planted():
    frame = grid_frame(5)
    data = bs.simulate.registry(
        bs.Areas(frame, "area"),
        25,
        cluster=CORNER,
        effect=1.2,
        sigma2=0.03,
        censoring=0.2,
        coefficients={"z": 0.5},
        seed=4,
    )
    return data.assign(time=np.ceil(data["time"] * 365)), frame


@pytest.mark.parametrize("test", bs.FrailtyCox.tests)
def test_order_ids_units_and_threads_change_nothing(planted, test):
    data, frame = planted
    model, before = bs.FrailtyCox("time", "event", "z"), (data.copy(), frame.copy())
    options = {"test": test, "seed": 1, "replicates": 199, "max_clusters": 3}
    first = bs.scan(data, model, frame, threads=1, **options)
    assert (first.clusters["areas"][1], first.fit.selected) == (CORNER, CORNER)
    assert first.clusters["p_value"][1] == 0.005
    pd.testing.assert_frame_equal(data, before[0])
    pd.testing.assert_frame_equal(frame, before[1])

    codes = dict(zip(frame["area"], np.random.default_rng(0).permutation(25).tolist(), strict=True))
    other = data.assign(
        area=data["area"].map(codes).astype(str), time=data["time"] / 365.25, z=data["z"] * 1e6 + 3
    )
    shuffled = frame.assign(area=frame["area"].map(codes)).sample(frac=1, random_state=1)
    second = bs.scan(other.sample(frac=1, random_state=2), model, shuffled, threads=3, **options)
    assert [{codes[id] for id in ids} for ids in first.clusters["areas"]] == list(
        map(set, second.clusters["areas"])
    )
    # Excess deaths are counted up to a round time, which is another time in another unit.
    numbers = first.clusters.select_dtypes("number").filter(regex="^(?!excess)").columns
    np.testing.assert_allclose(
        first.clusters[numbers], second.clusters[numbers], rtol=1e-4, atol=1e-5
    )
    assert list(second.areas.index) == list(second.fit.frailties.index) == list(shuffled["area"])
    np.testing.assert_allclose(first.fit.coefficients / 1e6, second.fit.coefficients, rtol=1e-5)


def test_the_threshold_decides_which_model_is_kept(planted):
    data, frame = planted
    kept = bs.scan(data, bs.FrailtyCox("time", "event", "z"), frame, **PUBLISHED)
    effect = kept.fit.hyperparameters.loc["cluster_effect"]
    assert effect["lower"] < 1.2 < effect["upper"]
    best = kept.fit.bayes_factors.iloc[0]
    assert (best["areas"], best["exact"], best["log_bf"]) == (
        CORNER,
        True,
        kept.clusters["log_bf"][1],
    )
    strict = bs.FrailtyCox("time", "event", "z", bf_threshold=np.exp(best["log_bf"]) * 1.01)
    dropped = bs.scan(data, strict, frame, **PUBLISHED).fit
    assert dropped.selected == ()
    np.testing.assert_allclose(dropped.frailties, bs.fit(data, strict, frame).frailties, atol=1e-3)


def test_the_published_evidence_and_membership_are_averages_over_windows(planted):
    data, frame = planted
    result = bs.scan(data[::4], PLAIN, frame, **PUBLISHED)
    table = result.fit.bayes_factors
    factors = np.exp(table["log_bf"])
    assert result.fit.cluster_probability == pytest.approx(factors.mean() / (1 + factors.mean()))
    for id, row in result.areas.iterrows():
        share = factors[[id in ids for ids in table["areas"]]].sum() / factors.sum()
        assert row["membership_if_cluster"] == pytest.approx(share)
        assert row["membership"] == pytest.approx(share * result.fit.cluster_probability)


@pytest.mark.parametrize("direction", ["both", "high"])
def test_sensitivity_agrees_with_fitting_under_the_other_prior(planted, direction):
    data, frame = planted
    models = [replace(PLAIN, priors=bs.Priors(cluster_variance=v)) for v in (1000, 1)]
    wide, refitted = (
        bs.scan(data, m, frame, replicates=0, direction=direction).fit for m in models
    )
    assert wide.sensitivity.loc[1.0, "log_bf_any"] == pytest.approx(refitted.log_bf_any, abs=0.1)


def test_fixed_coefficients_hide_a_cluster_that_a_covariate_shares(planted):
    data, frame = planted
    data = data.assign(z=data["z"] / 4 + data["area"].isin(CORNER))
    free, held = (
        bs.scan(
            data,
            bs.FrailtyCox("time", "event", "z", priors=VAGUE, fix_coefficients=fix),
            frame,
            replicates=0,
        )
        for fix in (False, True)
    )
    assert held.clusters["statistic"][1] < free.clusters["statistic"][1]
    null = bs.fit(data, bs.FrailtyCox("time", "event", "z", priors=VAGUE), frame)
    np.testing.assert_allclose(held.fit.coefficients, null.coefficients, rtol=1e-3)


@pytest.mark.parametrize("entry", [None, "entry"])
def test_a_classical_scans_hazard_ratios_equal_a_fresh_lifelines_fit(entry):
    data, areas = awkward()
    data["entry"] += 0.01  # lifelines counts a patient as at risk at the moment of entry
    model = bs.LogRank("time", "event", ["z", "stage"], entry=entry, strata="sex")
    cluster = bs.scan(data, model, areas, replicates=0).clusters.loc[1]
    data["inside"] = data["area"].isin(cluster["areas"]).astype(int)
    fitter = CoxPHFitter().fit(
        data.drop(columns="area"),
        "time",
        "event",
        entry_col=entry,
        strata="sex",
        formula="z + stage + inside",
    )
    expected = fitter.summary.loc["inside"].filter(like="exp(coef)")
    np.testing.assert_allclose(
        cluster.filter(like="hazard_ratio")[:3].astype(float), expected, rtol=1e-4
    )
    assert (cluster["patients"], cluster["events"]) == (
        data["inside"].sum(),
        data["inside"] @ data["event"],
    )


def test_a_cluster_with_no_event_gives_finite_results(planted):
    data, frame = planted
    spared = data["area"] == "c4r4"
    data = data.assign(
        event=data["event"] * ~spared, time=data["time"].mask(spared, data["time"].max())
    )
    with pytest.warns(bs.BayescanWarning, match="selected window has no event"):
        bs.scan(data, PLAIN, frame, direction="low", **PUBLISHED)
    result = bs.scan(data, PLAIN, frame, direction="low", seed=1, replicates=99)
    assert result.clusters.loc[1, ["areas", "hazard_ratio", "p_value"]].tolist() == [
        ("c4r4",),
        0,
        0.01,
    ]
    assert np.isfinite(result.fit.frailties).all(axis=None)
    assert 0 < result.clusters["hazard_ratio_adjusted"][1] < 0.1


def test_empty_areas_are_flagged_and_never_a_cluster_alone():
    data, areas = awkward()
    result = bs.scan(data, PLAIN, areas, replicates=0, max_clusters=99)
    assert list(result.areas.index[result.areas["no_data"]]) == ["c1r1"]
    assert (result.clusters["patients"] > 0).all()
    assert any("1 island: 'c3r2'" in note for note in result.notes)


def test_the_pointwise_log_likelihood_is_in_the_users_row_order():
    data, areas = awkward()
    fit = bs.fit(data, bs.FrailtyCox("time", "event", "z", intervals=[], draws=10), areas)
    idata = fit.to_arviz(log_likelihood=True)
    draw = idata.posterior.isel(chain=1, draw=3)
    log_hazard = draw["frailty"].to_series()[data["area"]].to_numpy() + draw["log_baseline"].item()
    log_hazard = log_hazard + draw["coefficient"].item() * (data["z"] - data["z"].mean())
    expected = data["event"] * log_hazard - data["time"] * np.exp(log_hazard)
    found = idata.log_likelihood["survival"].isel(chain=1, draw=3).to_series()
    np.testing.assert_allclose(found[data.index], expected)

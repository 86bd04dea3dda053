"""The test in which windows enter together, and the posterior that averages over them."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

import bayescan as bs
from bayescan.latent.averaging.pool import inclusion, systematic, window_log_prior
from bayescan.latent.averaging.weights import with_effects
from bayescan.latent.averaging.window_sets import _bayes_factors
from bayescan.latent.laplace.mode import find_mode
from bayescan.latent.laplace.posterior import posterior_of
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.latent.scan.gains import SiteScores, best_gain, signed_gains, window_gain
from tests.helpers import grid, scattered, window_members
from tests.stages import Stages

AREAS, MODEL = grid(8), bs.FrailtyCox("time", "event")
CORNERS = [
    {f"c{c + i}r{r + j}" for i in (0, 1) for j in (0, 1)} for c, r in ((0, 0), (6, 0), (6, 6))
]


def registry(areas, log_ratios, patients, seed, end=2.0):
    """Weibull times, from NumPy alone."""
    rng, area = np.random.default_rng(seed), np.repeat(np.arange(len(areas)), patients)
    death = rng.weibull(1.3, len(area)) / np.exp(np.asarray(log_ratios)[area] / 1.3)
    return pd.DataFrame(
        {"area": areas.ids[area], "time": death.clip(max=end), "event": death < end}
    )


@pytest.fixture(scope="module")
def three():
    truth = np.log(2.2) * AREAS.ids.isin(set.union(*CORNERS))
    result = bs.scan(registry(AREAS, truth, 40, 0), MODEL, AREAS, seed=1, replicates=99)
    return result, truth - truth.mean()


def test_three_clusters_do_not_hide_each_other(three):
    result, truth = three
    found = result.clusters[result.clusters["p_smooth"] <= 0.05]
    assert sorted(map(sorted, found["areas"])) == sorted(map(sorted, CORNERS))
    assert result.clusters["p_value"].is_monotonic_increasing
    assert result.fit.cluster_count.idxmax() == 3
    assert set(result.fit.selected) == set.union(*CORNERS)
    assert np.sqrt(np.mean((result.areas["frailty"] - truth) ** 2)) < 0.06
    assert "3 clusters are significant" in str(result) and "2 other regions" in str(result)


def test_the_ratio_the_map_and_the_probabilities_are_of_one_posterior(three):
    result, areas = three[0], three[0].areas
    for _, cluster in result.clusters.iterrows():
        inside = areas.index.isin(cluster["areas"])
        rest = ~inside & ~areas["significant"]
        contrast = areas["frailty"][inside].mean() - areas["frailty"][rest].mean()
        assert cluster["hazard_ratio_adjusted"] == pytest.approx(np.exp(contrast))
    count = result.fit.cluster_count
    assert (count.sum(), 1 - count[0]) == pytest.approx((1, result.fit.cluster_probability))
    np.testing.assert_allclose(areas["membership"], areas["membership_if_cluster"] * (1 - count[0]))


def test_even_odds_of_no_cluster_do_not_cut_short_a_weak_clusters_interval():
    truth = np.log(1.8) * AREAS.ids.isin(CORNERS[0])
    result = bs.scan(registry(AREAS, truth, 8, 0), MODEL, AREAS, seed=1, replicates=0)
    best, averaged = result.clusters.iloc[0], result.fit._estimates
    inside = averaged.problem.sites.ids.isin(best["areas"])
    draws = averaged.frailty_draws
    ratios = np.exp(draws[:, inside].mean(axis=1) - draws[:, ~inside].mean(axis=1))
    some = averaged.has_cluster
    assert some.mean() == pytest.approx(result.fit.cluster_probability, abs=0.01)
    whole, given = (np.quantile(own, [0.025, 0.975]) for own in (ratios, ratios[some]))
    ends = best[["hazard_ratio_adjusted_lower", "hazard_ratio_adjusted_upper"]].tolist()
    assert ends == pytest.approx([min(whole[0], given[0]), max(whole[1], given[1])], rel=1e-3)
    assert np.ptp(given) > np.ptp(whole)


def test_each_of_several_clusters_has_the_ratio_that_it_would_have_alone():
    truth = np.log(3) * AREAS.ids.isin(set.union(*CORNERS))
    result = bs.scan(registry(AREAS, truth, 150, 0), MODEL, AREAS, seed=1, replicates=19)
    ratios = result.clusters[["hazard_ratio", "hazard_ratio_adjusted"]]
    # Against the whole rest of the map each would be 2.6, and the other windows 0.8.
    assert np.exp(np.log(ratios[:3]).mean()).tolist() == pytest.approx([3, 3], rel=0.06)
    assert ratios["hazard_ratio_adjusted"][3:].between(0.93, 1.07).all()
    assert any("lie in no significant cluster" in note for note in result.notes)


def test_large_gains_add_up_to_the_likelihood_ratio_of_the_windows_together():
    """Under a strong field, gains from scores were out by 20 and raised false alarms."""
    areas, checked = scattered(24), 0
    for seed in range(4):
        data = bs.simulate.registry(areas, 40, size_sd=1, sigma2=1, censoring=0.7, seed=seed)
        stages = Stages(data, MODEL, areas)
        windows, several = stages.screen.windows, stages.round.several
        for node, entries in several.entries.items():
            if (count := several.height(node)[1]) > 1:
                mode, members = several.grid.fits[node].mode, (e.position for e in entries[:count])
                model = replace(several.grid.model, cluster_variance=1e4)
                model = model.with_windows(*map(windows.members, members))
                start = np.r_[mode.state, np.zeros(count)]
                ends = find_mode(model, mode.theta, start).state, start
                ratio = np.subtract(
                    *(model.log_posterior(model.prior(mode.theta), x).value for x in ends)
                )
                assert sum(entry.gain for entry in entries[:count]) == pytest.approx(ratio, abs=1)
                checked += 1
    assert checked >= 4


def test_a_p_value_at_the_replicates_limit_is_given_as_a_bound(three):
    clusters, text = three[0].clusters, " ".join(str(three[0]).split())
    assert clusters["p_gumbel"].notna().equals(clusters["p_value"] == 0.01)
    assert (
        f"p at most 0.01 (the replicates' limit; Gumbel estimate {clusters['p_gumbel'][1]:.2g})"
        in text
    )
    assert "Window 4" not in text and "further windows" in text


@pytest.mark.parametrize("seed", range(3))
def test_a_chance_window_does_not_recolour_the_map(seed):
    data = registry(AREAS, np.zeros(len(AREAS)), 15, seed)
    result = bs.scan(data, MODEL, AREAS, seed=1, replicates=0)
    assert abs(np.log(result.clusters["hazard_ratio"][1])) > 0.2
    assert result.areas["frailty"].abs().max() < 0.2
    assert result.fit.selected == ()


@pytest.mark.parametrize(("log_ratios", "end"), [([0] * 5, 0.5), ([1.5, 0, 0, 0, -2], 0.4)])
def test_the_posterior_equals_full_enumeration_on_a_tiny_map(log_ratios, end):
    areas = scattered(5)
    data = registry(areas, log_ratios, 12, 0, end)
    stages = Stages(data, replace(MODEL, frailty="iid", intervals=2), areas)
    assert data["event"].sum() < 30
    null, members = stages.screen.grid, window_members(stages.windows)
    log_prior, odds = window_log_prior(stages.screen), 2 ** (1 / 5) - 1
    sizes, weights, means, squares, inside = [], [], [], [], []
    for size in range(6):
        for chosen in itertools.combinations(members, size):
            sites = [site for at in chosen for site in members[at]]
            if len(sites) == len(set(sites)):
                fit = with_effects(null, null.peak_node, [members[at] for at in chosen])
                prior = np.log(math.perm(5, size) * odds**size) + log_prior[list(chosen)].sum()
                table = posterior_of(fit).summary()[fit.model.estimands[FRAILTY]]
                sizes.append(size)
                weights.append(fit.log_evidence + prior)
                means.append(table["mean"])
                squares.append(table["mean"] ** 2 + table["sd"] ** 2)
                inside.append(np.isin(range(5), sites))
    weights, averaged = special.softmax(weights), stages.averaged
    mean = weights @ np.array(means)
    sd = np.sqrt(weights @ np.array(squares) - mean**2)
    np.testing.assert_allclose(averaged.cluster_count, np.bincount(sizes, weights, 6), atol=0.03)
    membership = averaged.membership_if_cluster * (1 - averaged.cluster_count[0])
    np.testing.assert_allclose(membership, weights @ np.array(inside), atol=0.03)
    found = averaged.states[null.model.estimands[FRAILTY]]
    np.testing.assert_allclose(found["mean"] / sd, mean / sd, atol=0.1)
    np.testing.assert_allclose(found["sd"], sd, rtol=0.1)


@pytest.mark.parametrize(("events", "expected"), [(0, 4.0), (3, 9.0), (20, 8.0), (60, 55.0)])
def test_a_windows_bayes_factor_equals_its_integral(events, expected):
    total, found = 200.0, np.empty((4, 1, 1))
    share = expected / total

    def density(alpha):
        log_ratio = events * alpha - total * np.log1p(share * np.expm1(alpha))
        return np.exp(log_ratio - alpha**2 / 2) / np.sqrt(2 * np.pi)

    state = [[events - expected]], [[expected * (1 - share)]], [[True]], [1.0], [total], [expected]
    _bayes_factors(*map(np.array, state), 1.0, 1.0, 0, found)
    assert found[0, 0, 0] == pytest.approx(np.log(integrate.quad(density, -8, 8)[0]), abs=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_the_gains_of_the_open_windows_equal_their_twin(seed):
    rng = np.random.default_rng(seed)
    windows = Stages(registry(AREAS, np.zeros(64), 2, 0), MODEL, AREAS).windows
    expected, taken = rng.gamma(2, 2, 64), rng.random(64) < 0.05
    per_site = np.column_stack([rng.poisson(expected) - expected, expected])
    share = windows.sums(expected) / expected.sum()
    information = 0.9 * expected.sum() * share * (1 - share)
    scale, gains = windows.allowed / np.sqrt(2 * information), np.zeros(len(share))
    for at, members in window_members(windows).items():
        score, due = per_site[members].sum(axis=0)
        if not taken[members].any():
            gain = window_gain(score, information[at], due, expected.sum(), 1.0)[0]
            gains[at] = np.sign(score) * gain
    scores = SiteScores(per_site, expected.sum(), 1.0).barring(taken)
    np.testing.assert_allclose(signed_gains(windows, scores, scale), gains, atol=1e-9)
    for sign, heights in {1: gains, -1: -gains, 0: np.abs(gains)}.items():
        best = pytest.approx(heights.max()), heights.argmax(), np.sign(gains[heights.argmax()])
        assert best_gain(windows, scores, scale, sign, 2) == best


def test_a_thinned_sum_is_unbiased():
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 3, 500)
    probability = inclusion(0.6 * np.log(weights), 30)
    sums = [(weights / probability)[systematic(probability, rng)].sum() for _ in range(2000)]
    assert np.mean(sums) == pytest.approx(weights.sum(), abs=4 * np.std(sums) / np.sqrt(2000))


def test_both_engines_give_the_same_average():
    areas = grid(4)
    data = registry(areas, 0.8 * areas.ids.isin(["c0r0", "c0r1"]), 30, 0)
    model = replace(MODEL, frailty="iid", intervals=2, draws=500, chains=2)
    sampled = replace(model, engine="pymc", sampler={"tune": 400, "cores": 1})
    one, other = (bs.scan(data, m, areas, seed=1, replicates=0).fit for m in (model, sampled))
    apart = (one.frailties["mean"] - other.frailties["mean"]) / one.frailties["sd"]
    assert apart.abs().max() < 0.2 and other.diagnostics["max_r_hat"] < 1.05
    np.testing.assert_allclose(one.frailties["sd"], other.frailties["sd"], rtol=0.2)

"""The verdict of the classical scans, which allows for the areas' own scatter."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayescan as bs
from bayescan.latent.scan.gains import window_gain
from bayescan.latent.scan.screening import site_statistics
from bayescan.latent.scatter.ladder import Contrasts, Ladder
from tests.helpers import grid, prepare

AREAS = grid(8)
PEOPLE = np.random.default_rng(0).integers(200, 3000, 64)
MODELS = {
    "Poisson": bs.Poisson("cases", "people"),
    "Bernoulli": bs.Bernoulli("cases", total="people"),
}
CORNERS = [["c0r0", "c0r1", "c1r0", "c1r1"], ["c6r6", "c6r7", "c7r6", "c7r7"]]


def counts(seed, sd=0.0, planted=(), ratio=1.0):
    rng = np.random.default_rng(seed)
    effect = sd * rng.standard_normal(64) + np.log(ratio) * AREAS.ids.isin(planted)
    cases = rng.binomial(PEOPLE, 0.05 * np.exp(effect))
    return pd.DataFrame({"area": AREAS.ids, "cases": cases, "people": PEOPLE})


def log_likelihood(data, inside):
    """The maximum of the Poisson log-normal likelihood, by quadrature, with an effect in each of
    some windows."""
    nodes, weights = special.roots_hermitenorm(80)
    design = np.column_stack([np.ones(64), *(data["area"].isin(own) for own in inside)])

    def loss(x):
        means = (0.05 * PEOPLE * np.exp(design @ x[1:]))[:, None] * np.exp(x[0] * nodes)
        return -np.log(stats.poisson.pmf(data[["cases"]], means) @ weights).sum()

    return -optimize.minimize(loss, [0.2, *np.zeros(design.shape[1])], method="Nelder-Mead").fun


@pytest.mark.parametrize("planted", [CORNERS[:1], CORNERS])
def test_the_statistic_equals_the_likelihood_ratio_by_quadrature(planted):
    data = counts(1, 0.12, np.ravel(planted), 1.8)
    search = prepare(data, MODELS["Poisson"], AREAS, direction="high")
    clusters = list(search.clusters())[: len(planted)]
    ladder = Ladder.of(search.tally._area_totals().independent())
    together, without = ladder.heights(Contrasts.of(clusters, 64), 5.0)
    windows = [one.areas for one in clusters]
    exact = log_likelihood(data, windows) - log_likelihood(data, windows[1:])
    assert together[0] - without[0] == pytest.approx(exact, rel=0.1)


def entering(score, matrix, expected, contrasts, total, penalty, window, itself):
    """The slow twin: windows enter one by one, and the whole matrix is swept for each."""
    free, gained = ~contrasts.overlap[window], 0.0

    def gain(at):
        sided = score[at] * contrasts.sides[at] > 0
        return sided * window_gain(score[at], matrix[at, at], expected[at], total, 1.0)[0]

    offers = {window: gain(window)} if itself and gain(window) > 0 else {}
    while offers := offers or {
        a: gain(a) - penalty for a in np.flatnonzero(free) if gain(a) > penalty
    }:
        at = max(offers, key=offers.get)
        gained, slope, offers = gained + offers[at], matrix[at] / matrix[at, at], {}
        score, matrix = score - slope * score[at], matrix - np.outer(slope, matrix[at])
        free = free & ~contrasts.overlap[at]
    return gained


@pytest.mark.parametrize("seed", range(3))
def test_the_gains_of_windows_together_equal_their_twin(seed):
    search = prepare(counts(seed, 0.15, np.ravel(CORNERS), 1.6), MODELS["Poisson"], AREAS)
    contrasts = Contrasts.of(list(search.clusters())[:8], 64)
    ladder = Ladder.of(search.tally._area_totals().independent())
    (per_site, *_), matrix = site_statistics(ladder.model, mode := ladder.modes[2])
    inside = contrasts.members.toarray()
    (score, expected), shared = (inside @ per_site).T, inside @ matrix.whole() @ inside.T
    given = score, shared, expected, contrasts, per_site[:, 1].sum(), 2.0
    twin = [[entering(*given, at, itself) for at in range(len(score))] for itself in (True, False)]
    assert np.min(twin[1]) > 0
    np.testing.assert_allclose(ladder._gains(mode, contrasts, 2.0), twin, rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_scatter_raises_classical_alarms_and_few_verdicts(model):
    results = [
        bs.scan(counts(n, 0.15), MODELS[model], AREAS, seed=n, replicates=99) for n in range(30)
    ]
    assert sum(one.clusters["p_value"][1] <= 0.05 for one in results) >= 25
    assert sum(one.verdict != "variation" for one in results) <= stats.binom.isf(0.01, 30, 0.05)
    for result in results:
        assert result.areas["significant"].any() == (result.verdict != "variation")
        assert result.clusters.eval("p_value <= p_scatter <= p_smooth").all()


@pytest.mark.parametrize("windows", [bs.Circles(AREAS), bs.Flexible(AREAS, 6, restrict=0.2)])
@pytest.mark.parametrize("model", MODELS)
def test_two_clusters_stand_out_from_scatter(model, windows):
    data = counts(0, 0.05, np.ravel(CORNERS), 1.8)
    result = bs.scan(data, MODELS[model], windows, seed=1, replicates=99, direction="high")
    assert result.verdict == "cluster"
    assert set(result.areas.index[result.areas["significant"]]) == set(np.ravel(CORNERS))


def test_a_gradient_is_a_region_and_no_cluster():
    rng, east = np.random.default_rng(0), AREAS.geometry.centroid.x.to_numpy()
    data = counts(0).assign(cases=rng.binomial(PEOPLE, 0.03 * np.exp(0.1 * east)))
    assert bs.scan(data, MODELS["Poisson"], AREAS, seed=1, replicates=99).verdict == "region"


def test_cases_and_controls_at_points_show_no_variation():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((300, 2)), columns=["x", "y"]).rename_axis("id").reset_index()
    data = data.assign(cases=rng.random(300) < 0.5, people=1)
    result = bs.scan(
        data, MODELS["Bernoulli"], bs.Areas.from_points(data, "id"), seed=1, replicates=99
    )
    assert result.p_variation > 0.2


@pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")
@pytest.mark.parametrize("design", ["whole years", "all at once"])
def test_uneven_follow_up_misleads_neither_a_verdict_nor_the_log_rank_scan(design):
    found = {bs.Exponential: [], bs.LogRank: []}
    for seed in range(8):
        data = bs.simulate.unkind_registry(grid(5), design, 4000, seed=seed)
        for kind, rows in found.items():
            result = bs.scan(
                data, kind("time", "event", "severity"), grid(5), seed=seed, replicates=99
            )
            rows.append(result.clusters[["p_value", "p_scatter"]].min())
    exponential, log_rank = map(pd.DataFrame, found.values())
    assert (exponential["p_value"] <= 0.05).all()
    for p_values in (exponential["p_scatter"], log_rank["p_value"]):
        assert stats.combine_pvalues(p_values).pvalue > 0.01


def test_a_scan_with_no_verdict_says_what_it_tested_and_never_a_cluster(tmp_path):
    data = counts(0, 0, CORNERS[0], 3).eval("others = people - cases")
    result = bs.scan(data, bs.Multinomial(["cases", "others"]), AREAS, seed=1, replicates=99)
    text = " ".join(str(result).split())
    assert result.verdict is None
    assert "tests against pure chance" in text and "A window departs from that" in text
    assert "Cluster" not in text and "cluster is" not in text


def two_sets(second):
    data = pd.concat([counts(1, 0.15).assign(set="a"), second.assign(set="b")])
    return bs.scan(data, bs.Poisson("cases", "people", sets="set"), AREAS, seed=1, replicates=99)


def test_data_sets_that_only_scatter_are_not_announced():
    result = two_sets(counts(2, 0.15))
    assert (result.clusters["p_value"][1], result.verdict) == (0.01, "variation")


def test_a_cluster_in_one_small_data_set_is_announced_and_several_are_counted():
    rare, rng = counts(2, 0, np.ravel(CORNERS), 4), np.random.default_rng(0)
    result = two_sets(rare.assign(cases=rng.binomial(rare["cases"], 0.2)))
    assert set(result.areas.index[result.areas["significant"]]) == set(np.ravel(CORNERS))
    assert str(result).startswith("2 clusters stand out")

"""The verdict of the classical scans of cylinders."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayescan as bs
from bayescan.latent.scan.gains import window_gain
from bayescan.latent.scatter.cylinder_gains import CylinderGains
from bayescan.latent.scatter.interaction import CellCounts, Interaction, estimated_variance
from tests.helpers import grid, prepare

AREAS, DAYS = grid(5), 8
PEOPLE = np.outer(np.random.default_rng(0).integers(400, 3000, 25), np.ones(DAYS, int))
POISSON = bs.Poisson("cases", "people", time="day")
MODELS = {
    "Poisson": POISSON,
    "Bernoulli": bs.Bernoulli("cases", total="people", time="day"),
    "permutation": bs.SpaceTimePermutation("cases", time="day"),
}
CORNER = ["c0r0", "c0r1", "c1r0"]


def cases(seed, trend=0.0, lasting=0.0, scatter=0.0, ratio=1.0, during=slice(5, 7)):
    rng = np.random.default_rng(seed)
    effect = trend * np.arange(DAYS) + lasting * rng.standard_normal((25, 1))
    effect = effect + scatter * rng.standard_normal(PEOPLE.shape)
    effect[AREAS.ids.isin(CORNER), during] += np.log(ratio)
    return rng.poisson(0.02 * PEOPLE * np.exp(effect))


def table(counts):
    cells = pd.MultiIndex.from_product([AREAS.ids, range(DAYS)], names=["area", "day"])
    return pd.DataFrame({"cases": counts.ravel(), "people": PEOPLE.ravel()}, cells).reset_index()


def scan(counts, model=POISSON, seed=1, secondary=None, **cylinders):
    windows = bs.Cylinders(AREAS, **cylinders)
    return bs.scan(table(counts), model, windows, seed=seed, replicates=59, secondary=secondary)


@pytest.mark.parametrize("trials", [False, True])
def test_the_margins_are_those_of_a_two_way_regression(trials):
    counts = 10 * cases(0, 0.05, 0.2)
    measure = PEOPLE + np.random.default_rng(0).integers(0, 500, PEOPLE.shape)
    design = np.hstack([np.repeat(np.eye(25), DAYS, 0), np.tile(np.eye(DAYS), (25, 1))[:, 1:]])

    def mean(beta):
        return measure.ravel() * (special.expit if trials else np.exp)(design @ beta)

    beta = optimize.root(lambda beta: (counts.ravel() - mean(beta)) @ design, np.full(32, -0.5)).x
    assert CellCounts(counts, measure, trials).fitted[0].ravel() == pytest.approx(mean(beta), 1e-5)


@pytest.mark.parametrize("sd", [0.1, 0.5])
def test_the_scatter_is_recovered(sd):
    tables = (CellCounts(cases(seed, 0.1, 0.3, sd), PEOPLE) for seed in range(10))
    assert np.sqrt(np.mean(list(map(estimated_variance, tables)))) == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("sign", [1, -1, 0])
def test_the_best_gain_is_that_of_every_cylinder_tried_in_turn(sign):
    search = prepare(table(cases(1, 0.1, 0.3, 0.2)), POISSON, bs.Cylinders(AREAS, max_duration=2))
    interaction, windows = Interaction(search.tally.cell_counts()[0], 0.03), search.windows
    weights, sampling, gains = interaction.weights, interaction.counts.fitted[1], {}
    for number, (first, last) in enumerate(search.intervals):
        held = [one[:, first:last].sum(axis=1) for one in (weights, sampling)]
        known, due = (
            h * (1 - h / one.sum(axis=1)) for h, one in zip(held, (weights, sampling), strict=True)
        )
        for at in np.flatnonzero(windows.allowed):
            own = windows.members(at)
            score = interaction.scores[own, first:last].sum()
            information = known[own].sum() * (1 - known[own].sum() / known.sum())
            shape = due[own].sum(), due.sum(), 2 * due.sum() / held[1].sum() - 1
            gains[at, number] = window_gain(score, information, *shape)[0] * (score * sign >= 0)
    found = CylinderGains(interaction, windows, search.intervals).best(windows.allowed, sign)
    assert found.gain == pytest.approx(max(gains.values()), rel=1e-4)
    assert found.gain == pytest.approx(gains[found.position, found.interval], rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_a_trend_lasting_differences_and_scatter_raise_classical_alarms_and_few_verdicts(model):
    results = [scan(cases(n, 0.1, 0.3, 0.2), MODELS[model], n) for n in range(12)]
    assert sum(one.clusters["p_value"][1] <= 0.05 for one in results) >= 10
    assert sum(one.verdict != "variation" for one in results) <= stats.binom.isf(0.01, 12, 0.05)
    for result in results:
        assert result.areas["significant"].any() == (result.verdict != "variation")
        assert result.clusters.eval("p_value <= p_scatter <= p_smooth").all()


def test_a_trend_alone_is_no_difference_and_its_ratio_is_one():
    result = scan(cases(0, 0.2))
    best = result.clusters.loc[1]
    assert result.verdict == "none" and best["relative_risk"] > 1.5
    assert best["relative_risk_adjusted_lower"] < 1 < best["relative_risk_adjusted_upper"]


def test_an_outbreak_that_a_trend_hides_from_the_classical_list_is_added_to_it():
    counts = cases(0, 0.25, 0.2, ratio=2.2, during=slice(5, 6))
    result, theirs = scan(counts), scan(counts, secondary="centres")
    clusters = result.clusters
    (rank,) = clusters.index[clusters["areas"].map(sorted).map(CORNER.__eq__)]
    found = clusters.loc[rank]
    assert found["statistic"] > clusters["statistic"][rank - 1] and found["p_smooth"] <= 0.05
    assert (found["start"], found["end"], result.verdict) == (5, 5, "cluster")
    assert found["relative_risk_adjusted_lower"] < 2.2 < found["relative_risk_adjusted_upper"]
    assert result.areas.loc[CORNER].eval("significant and cluster == @rank").all()
    assert theirs.clusters["statistic"].is_monotonic_decreasing and theirs.verdict != "none"


def test_a_difference_that_lasts_is_announced_only_where_it_is_sought():
    counts = cases(0, ratio=1.8, during=slice(None))
    assert scan(counts).verdict == "none"
    result = scan(counts, whole_period=True)
    assert sorted(result.areas.index[result.areas["significant"]]) == CORNER


def test_an_outbreak_in_one_data_set_stands_out_from_their_opposite_trends():
    parts = {"a": cases(0, 0.1, 0.3), "b": cases(1, -0.1, 0.3, ratio=3.5)}
    data = pd.concat(table(one).assign(set=name) for name, one in parts.items())
    model = bs.Poisson("cases", "people", time="day", sets="set")
    result = bs.scan(data, model, bs.Cylinders(AREAS), seed=1, replicates=59)
    assert sorted(result.areas.index[result.areas["significant"]]) == CORNER


def test_a_blatant_outbreak_bounds_its_recurrence_interval():
    result = scan(cases(0, ratio=3, during=slice(7, 8)), prospective=True)
    text = " ".join(str(result).split())
    assert text.startswith("A cluster stands out")
    assert "recurrence interval is at least 60 periods (Gumbel estimate" in text
    assert result.clusters["recurrence_interval_gumbel"][1] > 1e6


def test_survival_that_improves_everywhere_is_no_cluster_in_time():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"area": rng.choice(AREAS.ids, 4000), "year": rng.integers(0, 6, 4000)})
    time = rng.exponential(np.exp(0.15 * data["year"]))
    data = data.assign(time=time.clip(None, 2), event=time < 2)
    model = bs.Exponential("time", "event", period="year")
    result = bs.scan(data, model, bs.Cylinders(AREAS), seed=1, replicates=59)
    assert result.clusters["p_value"][1] <= 0.05 and result.verdict == "none"

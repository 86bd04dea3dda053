"""The figures that a registry publishes, against a known truth and against R's."""

import json
import tracemalloc
from dataclasses import replace

import lifelines
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescan as bs
from bayescan.io.analysis import read_analysis
from bayescan.simulate.cancers import Cancer
from tests.helpers import grid_frame, shared

pytestmark = pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")

FRAME = grid_frame(5).assign(deprivation=np.random.default_rng(0).permutation(25) / 12 - 1)
AREAS, CORNER = bs.Areas(FRAME, "area"), ["c0r0", "c0r1", "c1r0", "c1r1"]
DEPRIVATION = FRAME.set_index("area")["deprivation"]
TABLE = bs.LifeTable(bs.datasets.made_up_life_table(), "rate", by="sex")
OPTIONS = {"frailty": "none", "draws": 100, "priors": bs.Priors.weakly_informative()}
NET = bs.ExcessHazard("years", "died", ["age", "stage"], background=TABLE, **OPTIONS)
COX = bs.FrailtyCox("years", "died", ["age", "stage"], **OPTIONS)
GRAVE, ALONE = Cancer(0.1), Cancer(0.1, background=0)
BOTH = pytest.mark.parametrize(
    ("cancer", "model"), [(GRAVE, NET), (ALONE, COX)], ids=["net", "cox"]
)


def registry(cancer, count, places=0 * DEPRIVATION):
    rng = np.random.default_rng(1)
    return cancer.followed(cancer.patients(places, count, rng), rng)


def assert_near(found, truth):
    """Within three standard errors, which must be small enough for that to mean something."""
    assert (np.abs(found["mean"] - truth) < 3 * found["sd"]).all(), (found, truth)
    assert (found["sd"] < 0.025).all()


@BOTH
@pytest.mark.parametrize("merged", [False, True])
def test_an_areas_survival_and_ratio_include_its_own_covariates(cancer, model, merged):
    data = registry(cancer, 8000, 0.3 * DEPRIVATION).query("area != 'c4r4'")
    areas = bs.Areas(FRAME.drop(columns="deprivation"), "area") if merged else AREAS
    given = data.join(DEPRIVATION, on="area") if merged else data
    model = replace(model, formula="deprivation", frailty="iid")
    fit, known = bs.fit(given, model, areas, seed=1), DEPRIVATION.drop(["c4r4"] * merged)
    truth = [cancer.net_survival(data.assign(place=0.3 * one), [5]).mean() for one in known]
    assert np.ptp(truth) > 0.14
    found = fit.survival(5).xs(5, level="time").loc[known.index]
    assert_near(found, truth)
    assert_allclose(fit.area_effects["mean"][known.index], 0.3 * known, atol=0.1)
    assert fit.frailties["mean"].abs().max() < 0.05
    poorest = known.idxmax()
    assert fit.exceedance()[poorest] > 0.99
    each = fit.predict(data[::4].assign(area=poorest), 5)["mean"]
    assert each.mean() == pytest.approx(found["mean"][poorest], abs=0.01)


@pytest.mark.parametrize(
    "terms",
    [
        {"formula": "stage * deprivation"},
        {"formula": "deprivation", "time_varying": {"deprivation": [1]}},
        {"strata": ["sex", "poor"]},
    ],
)
def test_an_areas_own_covariates_count_in_interactions_steps_and_strata(terms):
    patients = ALONE.patients(0.5 * DEPRIVATION, 2000, rng := np.random.default_rng(1))
    data = ALONE.followed(patients.eval("place = place * (stage == 'I')"), rng)
    areas = bs.Areas(FRAME.eval("poor = deprivation > 0"), "area")
    given = data.assign(poor=data["area"].map(DEPRIVATION) > 0) if "strata" in terms else data
    fit = bs.fit(given, replace(COX, covariates="age", frailty="iid", **terms), areas, seed=1)
    for area in DEPRIVATION.idxmin(), DEPRIVATION.idxmax():
        each = fit.predict(data.assign(area=area), [1, 5])["mean"].groupby("time").mean()
        assert_allclose(fit.survival([1, 5]).loc[area, "mean"], each, atol=0.004)


def test_exports_and_reports_show_the_whole_ratio_and_what_is_left(tmp_path):
    model = replace(NET, formula="deprivation", frailty="iid")
    fit = bs.fit(registry(GRAVE, 3000, 0.4 * DEPRIVATION), model, AREAS, seed=1)
    for one in fit, fit.suppressed(11):
        one.to_file(tmp_path / "areas.geojson")
        rows = json.loads((tmp_path / "areas.geojson").read_text())["features"]
        table = pd.DataFrame([row["properties"] for row in rows])
        assert np.ptp(np.log(table["hazard_ratio"])) == pytest.approx(0.8, abs=0.25)
        assert np.ptp(np.log(table["residual_hazard_ratio"])) < 0.15
    one.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "left after allowing for deprivation" in page
    assert "agrees with the estimate that needs no model" in page


@BOTH
def test_a_period_estimate_is_of_the_newly_diagnosed(cancer, model):
    data = registry(cancer, 16_000)
    by_hand = data.assign(entry=(2019 - data["year"]).clip(0)).query("entry < years")
    fit = bs.fit(by_hand, replace(model, entry="entry"), seed=1)
    assert_near(
        fit.survival([1, 5]), cancer.net_survival(data.query("year >= 2019"), [1, 5]).mean(0)
    )
    during = bs.fit(data, replace(model, during=(2019, 2021)), seed=1)
    assert_allclose(during.survival([1, 5]), fit.survival([1, 5]), atol=0.002)


@BOTH
def test_patients_who_all_enter_late_stand_for_those_who_did_not_live_to(cancer, model):
    data = registry(cancer, 12_000).assign(entry=np.linspace(1e-3, 1.4, 12_000) ** 2)
    fit = bs.fit(data.query("entry < years"), replace(model, entry="entry"), seed=1)
    assert_near(fit.survival([1, 5]), cancer.net_survival(data, [1, 5]).mean(axis=0))


def test_a_period_ends_with_its_last_year_whether_diagnoses_are_years_or_dates():
    data = registry(ALONE, 2000)
    start = pd.to_datetime(data["year"] // 1, format="%Y")
    start += (data["year"] % 1 * (365 + start.dt.is_leap_year)) * pd.Timedelta(days=1)
    dated = data.assign(start=start, end=start + data["years"] * pd.Timedelta(days=365.25))
    model = replace(COX, during=(2014, 2016))
    events = (data["died"] & (data["year"] + data["years"]).between(2014, 2017)).sum()
    assert bs.fit(data, model)._values["totals"]["events"] == events
    from_dates = replace(model, time="end", start="start", unit="years")
    assert_allclose(
        bs.survival_table(dated.drop(columns="year"), from_dates, [1, 3]),
        bs.survival_table(data, model, [1, 3]),
        atol=0.003,
    )


def test_effects_that_fade_are_followed_by_default():
    cancer = Cancer(0.1, fades=True)
    data, new = registry(cancer, 12_000), pd.DataFrame({"age": [45, 85], "stage": "II", "place": 0})
    fit, rigid = (bs.fit(data, replace(NET, time_varying=one), seed=1) for one in (None, {}))
    truth = cancer.net_survival(new, [1, 5]).ravel()
    assert_near(fit.predict(new, [1, 5]), truth)
    assert np.abs(rigid.predict(new, [1, 5])["mean"] - truth).max() > 0.05
    assert not fit.agreement["disagree"].any()
    assert rigid.agreement.loc["age", "disagree"].any()
    assert any("disagrees" in note for note in rigid.notes)
    assert fit.proportional_hazards.loc["age", "trend"] < -5
    (line,) = (one for one in fit.plot("over_time", term="age").patches if not one.get_fill())
    assert_allclose(np.log(line.get_data().values[[0, -1]]), [0.62, 0.05], atol=0.12)
    for one, fits in (fit, True), (rigid, False):
        check = one.predictive_check(draws=100, by="age").query("time > 0")
        assert (check.eval("lower <= observed <= upper").mean() > 0.85) == fits


def test_with_proportional_hazards_the_default_is_nearly_the_proportional_fit():
    data = registry(GRAVE, 6000)
    fit, rigid = (bs.fit(data, replace(NET, time_varying=one), seed=1) for one in (None, {}))
    assert_allclose(fit.predict(data[:20], [1, 5]), rigid.predict(data[:20], [1, 5]), atol=0.02)
    assert (fit.proportional_hazards["p_value"] > 0.001).all()


@BOTH
@pytest.mark.parametrize(
    ("unit", "per_year", "rounding", "rule"),
    [
        ("months", 12, np.floor, None),
        ("years", 1, np.floor, None),
        ("days", 365, lambda days: days // 365 * 365, None),
        ("years", 1, np.ceil, None),
        ("years", 1, np.rint, "nearest"),
    ],
)
def test_whole_months_and_years_are_intervals(cancer, model, unit, per_year, rounding, rule):
    data = registry(cancer, 12_000).query("year < 2017")
    data = data.assign(
        died=data["died"] & (data["years"] < 5.5), years=data["years"].clip(upper=5.5)
    )
    times = np.array([1.5, 3.5] if rule else [1, 5])
    whole = data.assign(time=rounding(data["years"] * per_year))
    model = replace(model, time="time", unit=unit, rounded=rule)
    found = bs.fit(whole, model, seed=1).survival(times * per_year, by="stage")
    truth = [cancer.net_survival(own, times).mean(axis=0) for _, own in data.groupby("stage")]
    assert_near(found, np.ravel(truth))
    exact = bs.survival_table(data, replace(model, time="years", unit="years", rounded=None), times)
    assert_allclose(bs.survival_table(whole, model, times * per_year), exact, atol=0.004)


@pytest.mark.parametrize("rounding", [np.floor, np.ceil])
def test_follow_up_that_is_cut_off_at_five_years_lasted_exactly_that_long(rounding):
    data = registry(GRAVE, 4000).query("year < 2017")
    data = data.assign(died=data["died"] & (data["years"] < 5), years=data["years"].clip(upper=5))
    exact = bs.fit(data, NET, seed=1).survival(5)
    for per_year in 1, 12:
        whole = data.assign(years=(rounding(data["years"] * per_year) / per_year).round(4))
        fit = bs.fit(whole, NET, seed=1)
        assert_allclose(fit.survival(5), exact, atol=0.006)
        assert any("each stands for an interval" in note for note in fit.notes)


def test_deaths_that_would_have_come_anyway_are_not_avoidable():
    cancer = Cancer(0.05, ages=(70, 98))
    data = registry(cancer, 15_000, 0.7 * pd.Series(AREAS.ids.isin(CORNER), AREAS.ids))
    result = bs.scan(
        data, replace(NET, frailty="iid"), AREAS, seed=1, replicates=99, max_clusters=1
    )
    own, best = data[data["area"].isin(CORNER)], result.clusters.loc[1]
    gained = cancer.net_survival(own.assign(place=0), [5]) - cancer.net_survival(own, [5])
    truth = (cancer.expected_survival(own, [5]) * gained).sum()
    assert best["excess_deaths_lower"] < truth < best["excess_deaths_upper"] < gained.sum()
    found = result.fit.avoidable_deaths(5, reference=AREAS.ids.drop(CORNER))
    assert found.loc[CORNER, "mean"].sum() == pytest.approx(truth, rel=0.2)
    centile, average = (result.fit.avoidable_deaths(5, one)["mean"] for one in (0.2, None))
    assert centile.sum() > found["mean"].sum() > average.sum()
    assert (average > 0).tolist() == AREAS.ids.isin(CORNER).tolist()


def test_the_causes_of_death_share_what_is_not_survived():
    data = registry(GRAVE, 8000)
    found = bs.fit(data, NET, seed=1).death_probabilities([1, 5]).loc["all"]
    disease = GRAVE.incidence(data, [1, 5]).mean(axis=0)
    alive = (GRAVE.net_survival(data, [1, 5]) * GRAVE.expected_survival(data, [1, 5])).mean(axis=0)
    assert_near(found.loc["disease"], disease)
    assert_allclose(found.loc["other", "mean"], 1 - alive - disease, atol=0.003)


def test_each_area_has_a_survival_in_each_period_and_a_change(tmp_path):
    patients = GRAVE.patients(0 * DEPRIVATION[:6], 12_000, rng := np.random.default_rng(1))
    late, lagging = patients["year"] >= 2015, patients["area"] == "c0r0"
    data = GRAVE.followed(patients.assign(place=late * np.where(lagging, 0.3, -0.5)), rng)
    data = data.assign(period=np.where(late, 2015, 2010))
    model = replace(NET, frailty="iid", period="period")
    fit = bs.fit(data, model, bs.Areas(FRAME[:6], "area"), seed=1)
    truth = {x: GRAVE.net_survival(data.assign(place=x), [3]).mean() for x in (0, 0.3, -0.5)}
    found, change = fit.survival(3, by="period"), fit.change(3)
    assert found.index.names == ["area", "period", "time"]
    assert_near(found, [truth[x] for x in (0, 0.3, *[0, -0.5] * 5)])
    assert_near(change, np.array([truth[0.3], *[truth[-0.5]] * 5]) - truth[0])
    assert change["improved"].round().tolist() == [0, 1, 1, 1, 1, 1]
    fit.save(tmp_path / "fit.zip")
    loaded = bs.load(tmp_path / "fit.zip")
    assert loaded.change(3).equals(change)
    assert loaded.avoidable_deaths(3).equals(fit.avoidable_deaths(3))
    assert loaded.survival(3, "icss1", by="stage").equals(fit.survival(3, "icss1", by="stage"))


def test_the_table_of_a_cox_model_is_kaplan_and_meiers_in_each_group():
    data = registry(GRAVE, 600)
    found = bs.survival_table(data, COX, [5, 1], by=["sex", "stage"])
    assert found.index.names == ["sex", "stage", "time"]
    own = data.query("sex == 'male' and stage == 'II'")
    peer = lifelines.KaplanMeierFitter().fit(own["years"], own["died"])
    assert_allclose(found.loc[("male", "II"), "mean"], peer.predict([5, 1]))
    table = peer.event_table[:1.0]
    greenwood = (table["observed"] / table["at_risk"] / table.eval("at_risk - observed")).sum()
    assert found.loc[("male", "II", 1), "sd"] == pytest.approx(peer.predict(1) * greenwood**0.5)


def simulated_in_r(name):
    data = pd.read_csv(shared("data/simulated-registry/registry.csv"))
    rates = pd.read_csv(shared("data/simulated-registry/life-table.csv"))
    table, terms = bs.LifeTable(rates, "rate", by="sex"), ["year", "age", "stage"]
    model = bs.ExcessHazard("time", "dead", terms, background=table, **OPTIONS)
    return data, model, json.loads(shared(f"reference/survival/{name}.json").read_text())


@pytest.mark.parametrize("kind", ["cohort", "period"])
def test_the_table_of_net_survival_is_pohar_permes(kind):
    data, model, reference = simulated_in_r("pohar-perme")
    if kind == "cohort":
        data = data.query("year < 2015")
    else:
        model = replace(model, during=(2015, 2019))
    for standard in None, "icss1":
        found = bs.survival_table(data, model, [1, 3, 5], standard=standard)
        theirs = reference[kind]["exact"][standard or "crude"]
        assert_allclose(found["mean"], theirs["survival"], atol=0.002)
        assert_allclose(found["sd"], theirs["se"], rtol=0.01)


def test_predictions_are_as_near_the_truth_as_survpens():
    data, model, reference = simulated_in_r("excess-time-dependent")
    found = bs.fit(data, model, seed=1).predict(pd.DataFrame(reference["grid"])[::2], [1, 5])[
        "mean"
    ]
    truth, theirs = np.array(reference["truth"]), reference["survPen_penalised"]["net_survival"]
    assert np.linalg.norm(found - truth) <= np.linalg.norm(theirs - truth)


def test_many_rows_are_predicted_in_little_memory():
    data = registry(GRAVE, 1000)
    fit = bs.fit(data, replace(NET, strata="sex", draws=50), seed=1)
    new = GRAVE.patients(DEPRIVATION, 30_000, np.random.default_rng(0))
    tracemalloc.start()
    found, peak = fit.predict(new, [1, 5]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6  # All the draws at once would take 400 MB.
    assert_allclose(found[-6:], fit.predict(new[-3:], [1, 5]))


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("during = [2015, 2019]\nrounded = false", {"during": (2015, 2019), "rounded": False}),
        ('rounded = "down"\ntime_varying = ["age"]', {"rounded": "down", "time_varying": ["age"]}),
        ("time_varying = {}", {"time_varying": {}}),
    ],
)
def test_an_analysis_file_can_say_each_setting(text, settings, tmp_path):
    registry(GRAVE, 50).to_csv(tmp_path / "patients.csv", index=False)
    FRAME.set_crs(3857).to_file(tmp_path / "map.gpkg")
    (tmp_path / "job.toml").write_text(
        '[data]\npath = "patients.csv"\n[map]\npath = "map.gpkg"\nid = "area"\n'
        f'[model]\ntype = "FrailtyCox"\ntime = "years"\nevent = "died"\n{text}\n'
    )
    assert read_analysis(tmp_path / "job.toml").model == bs.FrailtyCox("years", "died", **settings)


SMALL = registry(GRAVE, 500)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: replace(NET, during=2015), "a first and a last year"),
        (lambda: replace(NET, during=(2019, 2015)), "a first and a last year"),
        (lambda: replace(COX, time="t", during=(2015, 2019)), "Give unit="),
        (lambda: replace(NET, rounded=True), "rounded must be"),
        (lambda: bs.fit(SMALL, replace(NET, during=(2030, 2031))), "run from 2010 to 2021"),
        (lambda: bs.fit(SMALL, replace(NET, rounded="down")), "is for whole numbers"),
        (lambda: bs.fit(SMALL.eval("years = years // 1"), replace(NET, rounded="up")), "holds 0"),
        (lambda: bs.fit(SMALL, replace(NET, time_varying=["aeg"])), "not a term"),
        (lambda: bs.fit(SMALL, NET).survival(1, by="sex"), "This fit has 'age', 'stage'"),
        (lambda: bs.fit(SMALL, NET).change(1), "needs a model with period="),
        (lambda: bs.fit(SMALL, NET).avoidable_deaths(1, 20), "as a share, such as 0.2"),
        (lambda: bs.fit(SMALL, COX).death_probabilities(1), "no other causes"),
        (lambda: bs.survival_table(SMALL, NET, 1, by="stag"), "stag"),
        (lambda: bs.survival_table(SMALL, NET, 60), "followed beyond"),
        (lambda: bs.survival_table(SMALL.assign(r=0.02), replace(NET, background="r"), 1), "LifeT"),
    ],
)
def test_what_has_no_answer_is_refused_with_its_cure(ask, cause):
    with pytest.raises(bs.InputError, match=cause):
        ask()


@pytest.mark.parametrize("end", [1.9, np.inf])
@pytest.mark.parametrize("intervals", [None, [1]])
def test_two_whole_years_give_the_true_coefficient_even_if_all_die_in_the_last(end, intervals):
    rng = np.random.default_rng(0)
    death = rng.exponential(np.exp(-0.7 * (z := rng.standard_normal(4000))))
    data = pd.DataFrame({"time": np.floor(death).clip(max=1), "event": death < end, "z": z})
    model = bs.FrailtyCox("time", "event", "z", frailty="none", intervals=intervals, draws=100)
    fit = bs.fit(data, model, seed=1)
    found = fit.coefficients.loc["z"]
    assert abs(found["mean"] - 0.7) < 3 * found["sd"] < 0.1
    assert_near(fit.survival(1), (death > 1).mean())


def test_the_unit_of_time_changes_no_coefficient():
    data = bs.datasets.georgia_net_survival()[::3]
    table = bs.LifeTable(bs.datasets.made_up_life_table(), rate="rate", by="sex")
    years, days = (
        bs.fit(
            data.assign(time=data["time"] * scale),
            bs.ExcessHazard(
                "time", "event", "severity", background=table, unit=unit, frailty="none"
            ),
        ).coefficients
        for unit, scale in (("years", 1), ("days", 365.25))
    )
    np.testing.assert_allclose(years, days, atol=1e-6)

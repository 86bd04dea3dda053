"""Life tables, episodes, groups and periods, as a registry's analyst would use them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from bayescan.engine.protocol import LANES
from bayescan.io.analysis import read_analysis
from bayescan.latent.model import latent_model
from bayescan.runtime.notes import Notes
from bayescan.survival.models import random_groups
from tests.helpers import ROOT, grid, shared
from tests.stages import Stages

pytestmark = pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")

AREAS, CORNER = grid(4), ["c0r0", "c0r1", "c1r0", "c1r1"]
RATES = bs.datasets.made_up_life_table()
TABLE = bs.LifeTable(RATES, "rate", by="sex")
PATIENTS = bs.simulate.net_survival(AREAS, 3000, cluster=CORNER, effect=0.9, seed=1)
NET = bs.ExcessHazard("time", "event", "severity", background=TABLE, draws=50)
PLAIN = replace(NET, frailty="none")


def scan(data, model, windows=AREAS):
    return bs.scan(data, model, windows, seed=1, replicates=99, max_clusters=2)


def coefficients(data, model):
    return bs.fit(data, model, seed=1).coefficients


def assert_saves_and_reports(result, folder, words):
    result.save(folder / "result.zip")
    loaded = bs.load(folder / "result.zip")
    pd.testing.assert_frame_equal(loaded.clusters, result.clusters)
    assert words in " ".join(str(loaded).split())


def test_a_net_survival_scan_finds_the_cluster_and_its_true_curves(tmp_path):
    result = scan(PATIENTS, NET)
    best = result.clusters.loc[1]
    assert sorted(best["areas"]) == CORNER
    assert result.verdict in ("cluster", "region")
    for ratio in ("hazard_ratio", "hazard_ratio_adjusted"):
        assert best[f"{ratio}_lower"] < np.exp(0.9) < best[f"{ratio}_upper"]
    last = result.tables["survival"].query("cluster == 1").iloc[-1]
    hazard = (last["time"] / 8) ** 0.7 * np.exp(0.5 * PATIENTS["severity"])
    for side, effect in ("inside", 0.9), ("outside", 0):
        truth = np.exp(-hazard * np.exp(effect)).mean()
        assert abs(np.log(last[side] / truth)) < 1.5 * np.log(last[f"{side}_upper"] / last[side])
    assert_saves_and_reports(result, tmp_path, "excess hazard ratio")


def test_a_life_table_gives_the_same_fit_however_it_is_written():
    expected = coefficients(PATIENTS, replace(PLAIN, background="rate"))
    wide = RATES.pivot(index=["year", "age"], columns="sex", values="rate").reset_index()
    tables = [
        TABLE,
        bs.LifeTable(RATES.assign(p=np.exp(-RATES["rate"]))[::-1], survival="p", by="sex"),
        bs.LifeTable(RATES.assign(q=-np.expm1(-RATES["rate"])), death="q", by="sex"),
        bs.LifeTable(wide, {"Female": "female", "Male": "male"}, by="sex"),
        bs.LifeTable(
            RATES.assign(x=RATES["age"].astype(str).replace("100", "100+")),
            "rate",
            age="x",
            by="sex",
            patients={"x": "age"},
        ),
        bs.LifeTable(
            RATES.assign(sex=(RATES["sex"] == "female") + 1),
            "rate",
            by="sex",
            codes={"sex": {"Male": 1, "female": 2.0}},
        ),
    ]
    for table in tables:
        found = coefficients(PATIENTS, replace(PLAIN, background=table))
        pd.testing.assert_frame_equal(found, expected, atol=1e-6)
    cuts = replace(PLAIN, intervals=[1, 2])
    in_months = replace(PLAIN, intervals=[12, 24], unit="months")
    pd.testing.assert_frame_equal(
        coefficients(PATIENTS.assign(time=12 * PATIENTS["time"]), in_months),
        coefficients(PATIENTS, cuts),
        atol=1e-4,
    )


def test_the_human_mortality_databases_file_is_read(tmp_path):
    lines = [
        "Utopia, Death rates (period 5x1), \tLast modified: 1 May 2024;  Methods Protocol: v6",
        "",
    ]
    lines.append("  Year          Age             Female            Male           Total")
    rates = {"0": "0.003", "1-4": "0.0002", "5-49": "0.001", "50-109": "0.02", "110+": "."}
    for year in (2010, 2011):
        lines += [f"  {year}{age:>13}{rate:>19}{rate:>16}{rate:>16}" for age, rate in rates.items()]
    (tmp_path / "Mx_5x1.txt").write_text("\n".join(lines) + "\n")
    rows = bs.read_table(tmp_path / "Mx_5x1.txt")
    names = {"age": "Age", "year": "Year", "patients": {"Age": "age", "Year": "year"}}
    table = bs.LifeTable(rows, {"female": "Female", "male": "Male"}, by="sex", **names)
    fit = bs.fit(PATIENTS, replace(PLAIN, background=table))
    rate = np.where(PATIENTS["age"] + PATIENTS["time"] < 50, 0.001, 0.02)
    expected = coefficients(PATIENTS.assign(rate=rate), replace(PLAIN, background="rate"))
    pd.testing.assert_frame_equal(fit.coefficients, expected)
    assert any("last year, 2011, was carried forward" in note for note in fit.notes)


def test_colon_cancers_rates_are_found_in_its_life_table():
    data = pd.read_csv(shared("data/colon-finland/patients.csv"))
    rates = pd.read_csv(shared("data/colon-finland/life-table.csv"))
    table, years = bs.LifeTable(rates, survival="prob", by="sex"), data["years"].to_numpy()
    found = table._matched(data, None, years, Notes()).at(years)
    np.testing.assert_allclose(found[data["died"] == 1], data.query("died == 1")["rate"], rtol=1e-5)


@pytest.mark.parametrize(
    ("rates", "options", "cause"),
    [
        (RATES.assign(rate=RATES["rate"] * 1e5), {}, "per 1,000 or 100,000"),
        (RATES.assign(rate=RATES["rate"] / 365), {}, "per day"),
        (RATES.assign(rate=np.exp(-RATES["rate"])), {}, "name it with survival="),
        (RATES, {"rate": None, "survival": "rate"}, "name it with death="),
        (RATES, {"by": ()}, "several rows for"),
        (RATES.drop(index=50), {}, "a row for each combination"),
        (RATES.assign(rate=RATES["rate"].where(RATES["age"] != 60)), {}, "is missing"),
        (RATES, {"survival": "rate"}, "only one"),
        (RATES, {"codes": {1: "male"}}, "each column's values"),
        (RATES, {"codes": {"race": {1: "white"}}}, "race"),
    ],
)
def test_a_life_table_that_cannot_be_right_is_refused(rates, options, cause):
    with pytest.raises(bs.InputError, match=cause):
        bs.LifeTable(rates, **{"rate": "rate", "by": "sex", **options})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": PATIENTS["time"] * 365}, "unit='days'"),
        ({"time": PATIENTS["time"] * 6}, "no excess to model"),
        ({"sex": (PATIENTS["sex"] == "male") + 1}, "'1'.* and the life table's holds 'female'"),
        ({"age": PATIENTS["age"] * 365}, "ages in years"),
        ({"year": PATIENTS["year"] - 2000}, "covers 2010 to 2021"),
    ],
)
def test_patients_who_do_not_match_the_life_table_are_refused(change, cause):
    with pytest.raises(bs.InputError, match=cause):
        bs.fit(PATIENTS.assign(**change), PLAIN)


def test_patients_with_no_year_of_diagnosis_are_told_both_ways_to_give_it():
    with pytest.raises(bs.InputError, match=r"start=.* patients=\{'year'"):
        bs.fit(PATIENTS.drop(columns="year"), PLAIN)


def test_the_example_of_net_survival_is_read_with_its_life_table():
    job = read_analysis(ROOT / "models/net-survival.toml")
    assert job.model.background._as_settings() == TABLE._as_settings()
    found = coefficients(job.data, replace(job.model, frailty="none")).loc["severity"]
    assert abs(found["mean"] - 0.5) < 3 * found["sd"]


@pytest.mark.parametrize(
    "model", [bs.FrailtyCox("time", "event", draws=50), NET], ids=["cox", "net"]
)
def test_splitting_and_shuffling_rows_changes_nothing(model):
    whole = PATIENTS[::5].assign(entry=0.0, id=lambda d: d.index)
    cut = whole["time"] * np.random.default_rng(0).uniform(0.1, 0.9, len(whole))
    split = pd.concat([whole.assign(time=cut, event=0), whole.assign(entry=cut)])
    model = replace(model, formula="ns(age, df=2)", entry="entry", frailty="iid")
    one = scan(whole, model)
    two = scan(split.sample(frac=1, random_state=1), replace(model, subject="id"))
    pd.testing.assert_frame_equal(one.clusters, two.clusters)
    pd.testing.assert_frame_equal(one.fit.coefficients, two.fit.coefficients)
    assert one.totals == two.totals
    with pytest.raises(bs.InputError, match="with subject="):
        bs.fit(split, model, AREAS)
    with pytest.raises(bs.InputError, match="episodes that overlap"):
        bs.fit(split.assign(entry=0.0), replace(model, subject="id"), AREAS)


def test_a_poor_hospital_is_no_cluster_once_hospitals_are_groups():
    data = bs.simulate.hospitals(AREAS, 3000, poor=1.0, seed=1)
    result = scan(data, bs.FrailtyCox("time", "event", "severity", groups="hospital", draws=50))
    effects = result.fit.group_effects.loc["hospital", "mean"]
    assert effects["0"] - effects.drop("0").mean() == pytest.approx(1.0, abs=0.3)
    assert result.verdict == "none"
    renamed = data.assign(hospital="h" + (20 - data["hospital"]).astype(str))[::-1]
    again = scan(renamed, bs.FrailtyCox("time", "event", "severity", groups="hospital", draws=50))
    pd.testing.assert_frame_equal(again.clusters, result.clusters)


@pytest.mark.parametrize("groups", [["patient"], ["clinic", "patient"]])
def test_integrating_out_the_patients_changes_neither_statistics_nor_replicates(
    groups, monkeypatch
):
    data = bs.simulate.recurrences(AREAS, 160, proneness=1, seed=1).query("area != 'c2r2'")
    data = data.assign(clinic=data["patient"] % 3)
    model = bs.FrailtyCox(
        "time", "event", "severity", entry="entry", subject="patient", groups=groups, frailty="iid"
    )

    def figures():
        search, rng = Stages(data, model, AREAS), np.random.default_rng(0)
        test, observed = search.test, search.form.observed
        left = [test.points[0].residuals(test.scores(rng))[1] for _ in range(600)]
        exact = (
            search.ranking.statistic,
            search.screen.log_bf,
            test.maxima(np.tile(observed, LANES)),
            bs.scan(data, model, AREAS, replicates=0, seed=1).fit.cluster_count[:2],
        )
        return len(observed), np.concatenate(exact), np.cov(np.hstack(left))

    cells, exact, law = figures()
    monkeypatch.setattr(latent_model, "find_nesting", lambda *_: None)
    all_cells, twin, twin_law = figures()
    assert cells <= 3 * 16 < all_cells
    np.testing.assert_allclose(exact, twin, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(law, twin_law, atol=0.04 * law.max())


def test_patients_who_move_have_the_lower_limit_on_groups(monkeypatch):
    monkeypatch.setattr(random_groups, "MOST_PAIRS", 16 * 100)
    data = bs.simulate.recurrences(AREAS, 160, seed=1)
    model = bs.FrailtyCox("time", "event", entry="entry", subject="patient", groups="patient")
    assert Stages(data, model, AREAS).model.latent.random.terms[1].prior.levels == 160
    moved = data.assign(area=data["area"].where(data["entry"] == 0, "c0r0"))
    with pytest.raises(bs.InputError, match="160 groups, and this map takes at most 100"):
        Stages(moved, model, AREAS)


def test_a_cluster_that_fades_has_an_early_and_a_late_ratio():
    rng, area = np.random.default_rng(1), np.repeat(AREAS.ids, 150)
    early = rng.exponential(np.where(area.isin(CORNER), 1, 3))
    time = np.where(early < 1, early, 1 + rng.exponential(3, len(area)))
    data = pd.DataFrame({"area": area, "time": time, "event": 1})
    model = bs.FrailtyCox("time", "event", frailty="iid", time_varying={"cluster": [1]}, draws=50)
    result = scan(data, model)
    best = result.clusters.loc[1]
    assert (best["patients"], result.totals["censored"]) == (150 * best["n_areas"], 0)
    ratio = 3 if best["direction"] == "high" else 1 / 3
    assert best["early_hazard_ratio"] == pytest.approx(ratio, rel=0.25)
    assert best["late_hazard_ratio"] == pytest.approx(1, rel=0.25)
    assert result.plot("survival").get_xticks().tolist() == [0, 2, 4, 6, 8]


def test_the_early_and_the_late_ratio_of_a_chance_window_lie_around_its_ratio_to_quote():
    rng, area = np.random.default_rng(0), np.repeat(AREAS.ids, 40)
    data = pd.DataFrame({"area": area, "time": rng.exponential(size=len(area)), "event": 1})
    model = bs.FrailtyCox("time", "event", frailty="iid", time_varying={"cluster": [0.7]}, draws=50)
    for _, row in scan(data, model).clusters.iterrows():
        spans = np.log([row["early_hazard_ratio"], row["late_hazard_ratio"]])
        quoted, plain = np.log([row["hazard_ratio_adjusted"], row["hazard_ratio"]])
        assert min(spans) <= quoted <= max(spans)
        assert abs(spans.mean() - quoted) < abs(spans.mean() - plain)


def test_a_verified_status_is_not_questioned():
    data = bs.simulate.competing_risks(AREAS, 200, seed=1)
    model = bs.FrailtyCox("time", "cause", event_value=1, frailty="none", draws=50)
    for verified, noted in ((), True), ("cause", False):
        notes = bs.fit(data, model, seed=1, verified=verified).notes
        assert any("cause-specific" in note for note in notes) == noted


def test_fine_gray_finds_where_one_cause_is_common(tmp_path):
    data = bs.simulate.competing_risks(AREAS, 3000, cluster=CORNER, effect=0.9, follow_up=3, seed=1)
    result = scan(data, bs.FineGray("time", "cause", "severity", draws=50))
    best = result.clusters.loc[1]
    assert sorted(best["areas"]) == CORNER
    assert best["hazard_ratio_lower"] < np.exp(0.9) < best["hazard_ratio_upper"]
    found = result.fit.predict(pd.DataFrame({"severity": [0], "area": "c3r3"}), [3]).iloc[0]
    assert abs(found["mean"] - 0.35 * (1 - np.exp(-1))) < 3 * found["sd"]
    assert_saves_and_reports(result, tmp_path, "subdistribution hazard ratio")


def test_the_incidences_of_all_causes_add_up_to_the_share_who_had_any():
    data = bs.simulate.competing_risks(AREAS, 1000, seed=1)
    models = {c: bs.FrailtyCox("time", "cause", event_value=c, frailty="none") for c in (1, 2)}
    fits = {cause: bs.fit(data, model, seed=1) for cause, model in models.items()}
    found = bs.cumulative_incidence(fits, data[:1], [1, 5])
    assert ((found >= 0) & (found <= 1)).all(axis=None)
    free = [fit.predict(data[:1], [1, 5])["mean"].to_numpy() for fit in fits.values()]
    np.testing.assert_allclose(
        found["mean"].groupby("time").sum(), 1 - free[0] * free[1], atol=0.002
    )


def test_cylinders_find_a_region_during_some_years(tmp_path):
    planted = {"cluster": CORNER, "effect": 1.0, "during": [2014, 2015, 2016, 2017]}
    data = bs.simulate.diagnosis_years(AREAS, 5000, trend=-0.1, lasting=0.5, seed=1, **planted)
    model = bs.FrailtyCox("time", "event", "severity", period="year", draws=50)
    result = scan(data, model, bs.Cylinders(AREAS, step=2))
    best = result.clusters.loc[1]
    assert (sorted(best["areas"]), best["start"], best["end"]) == (CORNER, 2014, 2017)
    inside = data["area"].isin(CORNER) & data["year"].between(2014, 2017)
    assert (best["patients"], best["events"]) == (inside.sum(), data["event"][inside].sum())
    assert best["p_value"] <= 0.05
    assert best["hazard_ratio_adjusted_lower"] < np.e < best["hazard_ratio_adjusted_upper"]
    assert sorted(result.areas.index[result.areas["cluster"] == 1]) == CORNER
    assert_saves_and_reports(result, tmp_path, "4 areas from 2014 to 2017")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: replace(NET, upper="end"), "ExcessHazard cannot be combined with upper="),
        (lambda: bs.ExcessHazard("time", "event"), "needs background="),
        (lambda: bs.FineGray("time", "cause", entry="entry"), "FineGray cannot .* entry="),
        (lambda: bs.FrailtyCox("time", "event", upper="u", subject="id"), "upper= .* subject="),
        (lambda: bs.FrailtyCox("time", "event", time_varying=[1]), "as in {'age'"),
        (lambda: bs.fit(PATIENTS, replace(PLAIN, time_varying={"age": 1})), "not a term"),
        (lambda: bs.fit(PATIENTS, replace(PLAIN, time_varying={"severity": 9})), "No event"),
        (lambda: scan(PATIENTS, NET, bs.Cylinders(AREAS)), "Cylinders need period="),
        (
            lambda: bs.fit(PATIENTS, bs.FineGray("time", "sex", event_value="male"), AREAS),
            "censored_value",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, cause):
    with pytest.raises(bs.InputError, match=cause):
        build()


def test_incidences_stay_probabilities_at_times_that_nearly_meet_a_knot():
    data = bs.simulate.competing_risks(bs.datasets.georgia(), 3000, seed=1)
    settings = {"frailty": "none", "draws": 100}
    fits = {
        cause: bs.fit(data, bs.FrailtyCox("time", "cause", event_value=cause, **settings), seed=1)
        for cause in (1, 2)
    }
    times = np.linspace(0.1, 6, 30)
    total = bs.cumulative_incidence(fits, data[:1], times)["mean"].groupby("time").sum()
    alive = np.prod([fit.predict(data[:1], times)["mean"] for fit in fits.values()], axis=0)
    np.testing.assert_allclose(total, 1 - alive, atol=0.002)


def test_more_steps_than_memory_holds_are_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.exponential(3, 50_000), "event": 1, "z": rng.random(50_000)})
    steps = {"z": np.linspace(0.01, 5, 499).tolist()}
    with pytest.raises(bs.InputError, match="time_varying can have at most 400 times"):
        bs.fit(data, bs.FrailtyCox("time", "event", "z", frailty="none", time_varying=steps))

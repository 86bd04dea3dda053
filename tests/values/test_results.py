import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayescan as bs
from bayescan.results.plots import available
from bayescan.simulate.trajectories import curves
from tests.helpers import grid, scattered
from tests.values.cases import AREAS, NAMES, draw, scan, table

MAP = grid(7)
CROSS = ("c1r2", "c2r1", "c2r2", "c2r3", "c3r2")
CORNER = ("c5r6", "c6r5", "c6r6")


@pytest.mark.parametrize("method", ["dffss", "pfss", "npfss"])
def test_a_planted_bump_is_found_and_described(method):
    data = curves(MAP, cluster=CROSS, effect=-60, shift="bump", times=11, seed=1)
    result = bs.scan(data, bs.Functional("value", "time", method), MAP, replicates=99, seed=1)
    best, inside = result.clusters.loc[1], data["area"].isin(CROSS)
    assert (best["areas"], best["peak_time"], best["p_value"]) == (CROSS, 0.5, 0.01)
    assert best["direction"] == ("low" if method == "dffss" else "different")
    tables = {
        name: rows.set_index("group") for name, rows in result.tables.items() if "group" in rows
    }
    for group, rows in {"inside": data[inside], "outside": data[~inside], "overall": data}.items():
        for name, expected in {
            "summary": rows["value"].describe().to_frame().T,
            "profiles": rows.groupby("time")["value"].describe(),
        }.items():
            found = tables[name].query("cluster == 1").loc[[group], "mean":"q75"]
            assert_allclose(found, expected[["mean", "std", "25%", "50%", "75%"]])
    measure = "median" if method == "npfss" else "mean"
    at_peak = data[data["time"] == 0.5].groupby(inside)["value"].agg(measure)
    assert best["peak_difference"] == pytest.approx(at_peak[True] - at_peak[False])
    assert_allclose(result.tables["curves"]["mean"], data["value"])


def test_means_are_weighted():
    data = table("ug", draw("ug"))[0].assign(w=np.arange(1, 13))
    best = bs.scan(data, bs.Normal("v0", "w"), AREAS, replicates=0).clusters.loc[1]
    rest = data[~data["area"].isin(best["areas"])]
    assert best["mean_outside"] == pytest.approx(np.average(rest["v0"], weights=rest["w"]))


def test_a_rescan_equals_a_scan_of_what_is_left():
    data = pd.DataFrame({"area": MAP.ids, "v": np.random.default_rng(0).normal(size=49)})
    data["v"] += 30 * data["area"].isin(CROSS) + 6 * data["area"].isin(CORNER)
    found = bs.scan(data, bs.Normal("v"), MAP, secondary="rescan", seed=1).clusters
    left = bs.scan(data[~data["area"].isin(CROSS)], bs.Normal("v"), MAP, replicates=0).clusters
    assert found["areas"].tolist()[:2] == [CROSS, CORNER]
    assert found["statistic"][2] == pytest.approx(left["statistic"][1])
    assert (found["p_value"].iloc[:-1] <= 0.05).all()
    assert found["areas"].explode().is_unique


def test_a_rescan_stops_when_the_rest_is_constant():
    result = bs.scan(MAP.ids.isin(CROSS), bs.Normal(), MAP, secondary="rescan", seed=1)
    assert result.clusters["areas"].tolist() == [CROSS]
    assert "rescan stopped" in result.notes[-1]


def test_scanning_limits_change_the_replicates_and_reporting_limits_do_not():
    data = curves(MAP, cluster=CROSS, effect=20, times=5, seed=1)
    model, options = bs.Functional("value", "time"), {"seed": 1, "replicates": 64}
    free = bs.scan(data, model, MAP, **options)
    for bound in ({"max_size": 4}, {"max_surface": 4}, {"max_radius": 0.9}):
        scanned = bs.scan(data, model, bs.Circles(MAP, **bound), **options)
        reported = bs.scan(data, model, MAP, report=bs.Limits(**bound), **options)
        assert scanned.clusters["areas"].tolist() == reported.clusters["areas"].tolist()
        assert scanned.clusters["n_areas"].max() <= 4 < free.clusters["n_areas"][1]
        assert (reported.null == free.null).all()
        assert scanned.null.mean() < free.null.mean()


def test_a_lone_subjects_curve_is_withheld():
    result = bs.scan(*table("dffss", draw("dffss"), [0, 0, 1, 1, *range(2, 10)]), AREAS, seed=0)
    assert set(result.tables["curves"]["area"]) == {0, 1}


@pytest.mark.parametrize("name", NAMES)
def test_results_print_and_their_settings_are_json(name):
    result = scan(name, draw(name))
    assert "observations 12" in str(result)
    assert json.loads(json.dumps(result.settings)) == result.settings


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("ug", {"profile"}),
        ("mnp", {"profile", "spider"}),
        ("dffss", {"curves", "profile"}),
        ("mrbfss", {"curves", "profile"}),
    ],
)
def test_plots(name, kinds):
    result = scan(name, draw(name))
    assert set(available(result)) & {"curves", "profile", "spider"} == kinds
    for kind in kinds:
        first = np.ravel(result.plot(kind, ax=plt.subplots()[1], cluster=2, measure="mean"))[0]
        assert first.get_title(loc="left").startswith("Window 2")
        with pytest.raises(bs.InputError, match="cluster must be between"):
            result.plot(kind, cluster=99)
    if "curves" in kinds:
        inside = np.ravel(result.plot("curves"))[0].collections[1].get_segments()
        members = list(result.clusters["areas"][1])
        assert_allclose(np.array(inside)[:, :, 1], draw(name)[members, 0])


@pytest.mark.parametrize("model", [bs.Normal(), bs.Functional()])
def test_no_cluster_is_a_normal_result(model):
    data = draw("dffss")[:, 0, : 6 if isinstance(model, bs.Functional) else 1]
    result = bs.scan(data, model, AREAS, report=bs.Limits(min_radius=9))
    assert "No window" in str(result)
    assert "profile" not in available(result)


@pytest.mark.parametrize("distribution", ["normal", "student", "chi-square", "exponential"])
@pytest.mark.parametrize("variables", [1, 2])
def test_simulated_curves_have_the_designs_moments(distribution, variables):
    data = curves(
        scattered(20_000), variables, distribution=distribution, correlation=0.5, times=3, seed=0
    )
    middle = data[data["time"] == 0.5].iloc[:, 2:]
    # At t = 1/2 the sines vanish, the first function is 1, and the cosines have a square of 2.
    series = 1.5 * (0.2 + 2 * 0.2**3 / (1 - 0.2**2)) * (2 if variables == 1 else 1)
    assert_allclose(middle.mean(), [1, 3.1875][:variables], atol=0.03)
    assert_allclose(middle.var(), series + 0.04, rtol=0.15 if distribution == "student" else 0.06)
    if variables == 2:
        assert middle.cov().iloc[0, 1] == pytest.approx(series / 2, rel=0.15)


@pytest.mark.parametrize(("shift", "middle"), [("linear", 3), ("arch", 1.5), ("bump", 2)])
def test_only_the_cluster_is_shifted(shift, middle):
    plain, raised = (curves(MAP, 2, cluster=CROSS, effect=a, shift=shift, seed=0) for a in (0, 6))
    gap = (raised[["value1", "value2"]] - plain[["value1", "value2"]])[plain["time"] == 0.5]
    assert_allclose(gap, np.outer(MAP.ids.isin(CROSS), [middle, middle]), atol=1e-12)

import platform
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescan as bs
from bayescan.engine.replicates import Purpose, stream
from bayescan.runtime.workers import as_finished
from tests.helpers import grid

AREAS, CORNER = grid(4), ("c0r0", "c0r1", "c1r0")
GENERATE = partial(bs.simulate.registry, AREAS, 10, cluster=CORNER, effect=0.7, size_sd=0.5)
MODELS = {
    "log-rank": bs.LogRank("time", "event"),
    "frailty": (bs.FrailtyCox("time", "event", frailty="iid"), {"direction": "high"}),
}


def run(generate=GENERATE, **options):
    settings = {"cluster": CORNER, "datasets": 8, "seed": 1, "replicates": 99} | options
    return bs.simulate.study(generate, MODELS, AREAS, **settings)


@pytest.fixture(scope="module")
def plain():
    return run()


def test_a_run_is_a_scan_and_its_rates_count_patients(plain):
    rng = stream(1, Purpose.STUDY, 5)
    data = GENERATE(seed=rng)
    best = bs.scan(
        data, MODELS["log-rank"], AREAS, seed=rng.integers(2**63), replicates=99
    ).clusters.loc[1]
    truth, found = data["area"].isin(CORNER), data["area"].isin(best["areas"])
    row = plain.runs.set_index(["dataset", "analysis"]).loc[(5, "log-rank")]
    expected = [best["p_value"], found[truth].mean(), found[~truth].mean(), truth[found].mean()]
    np.testing.assert_allclose(row[["p_value", "tpr", "fpr", "ppv"]], expected)


def test_the_summary_is_over_the_rejected_data_sets(plain):
    alarms = plain.runs.query("analysis == 'log-rank' and p_value <= 0.05")
    row = plain.summary.loc["log-rank"]
    assert (row["rejected"], row["ppv"]) == (len(alarms) / 8, alarms["ppv"].mean())
    assert stats.binom.sf(len(alarms) - 1, 8, row["rejected_lower"]) == pytest.approx(0.025)
    assert row["ppv_lower"] <= row["ppv"] <= row["ppv_upper"]


def test_processes_and_dask_give_identical_results(plain):
    from distributed import Client, LocalCluster

    pd.testing.assert_frame_equal(
        run(lambda seed: GENERATE(seed=seed), processes=2).runs, plain.runs, check_exact=True
    )
    local = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with local, Client(local) as client:
        pd.testing.assert_frame_equal(run(client=client).runs, plain.runs, check_exact=True)


def _page_faults_of_temporary_arrays(_):
    import resource

    def faults():
        for _ in range(20):
            np.ones(100_000).sum()
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt

    before = faults()
    return faults() - before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Dask limits only glibc's malloc")
def test_a_dask_worker_uses_its_memory_again():
    from distributed import Client, LocalCluster

    local = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None)
    with local, Client(local) as client:
        ((_, faults),) = as_finished(_page_faults_of_temporary_arrays, [0], client=client)
    assert faults < 400  # Each array that is new memory has about 200 pages.


def test_an_interrupted_study_resumes(plain, tmp_path):
    store, calls = tmp_path / "study.jsonl", []

    def generate(seed):
        calls.append(1)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return GENERATE(seed=seed)

    with pytest.raises(KeyboardInterrupt):
        run(generate, store=store)
    store.write_text(store.read_text() + '{"dataset": 4, "ro')
    pd.testing.assert_frame_equal(
        run(generate, store=store, seed=None).runs, plain.runs, check_exact=True
    )
    assert len(calls) == 6 + 1 + 4  # one to check the design, and the four that were left
    with pytest.raises(bs.InputError, match="another 'generator'"):
        run(partial(GENERATE, effect=1), store=store)
    with pytest.raises(bs.InputError, match="another 'model'"):
        run(store=store, replicates=199)


def test_a_store_never_overwrites_another_file(tmp_path):
    (tmp_path / "patients.csv").write_text("a,b\n")
    with pytest.raises(bs.InputError, match="is no study"):
        run(store=tmp_path / "patients.csv")


def test_a_registry_has_the_design_that_was_asked_for():
    from lifelines import WeibullAFTFitter

    sizes = dict.fromkeys(AREAS.ids[1:], 1500)
    design = {"effect": 0.5, "censoring": 0.4, "shape": 1.5, "covariate_trend": 0.5}
    data = bs.simulate.registry(
        AREAS, sizes, cluster=CORNER, coefficients={"z": 0.3}, seed=1, **design
    )
    assert data["area"].value_counts().to_dict() == sizes
    assert data["event"].mean() == pytest.approx(0.6, abs=1e-3)
    assert data.groupby("area")["z"].mean().var() == pytest.approx(0.5, abs=0.1)
    fit = (
        WeibullAFTFitter().fit(data.assign(area=data["area"].isin(CORNER)), "time", "event").params_
    )
    shape = np.exp(fit["rho_", "Intercept"])
    found = [shape, *(-shape * fit["lambda_"][["area", "z"]]), np.exp(-fit["lambda_", "Intercept"])]
    np.testing.assert_allclose(found, [1.5, 0.5, 0.3, 0.5], atol=0.05)


def test_a_study_takes_the_codes_for_unknown_values(plain):
    def with_codes(seed):
        data = GENERATE(seed=seed)
        return pd.concat([data, data[:2].assign(time=9999)], ignore_index=True)

    coded = run(with_codes, missing_codes={"time": [9999]}, missing="drop")
    pd.testing.assert_frame_equal(coded.runs, plain.runs)


def test_a_mistyped_option_is_named():
    with pytest.raises(bs.InputError, match="Did you mean 'replicates'"):
        run(replicate=99)

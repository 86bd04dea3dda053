import subprocess
import sys
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescan as bs
from bayescan.engine import Findings, WindowSearch, pvalues
from bayescan.engine.kernels import largest_scaled_sum, leading_windows, sums_at
from bayescan.engine.quadratic_forms import QuadraticForms
from tests.helpers import indicator, scattered, window_members

AREAS = scattered(30)
WINDOWS = bs.Circles(AREAS)._build(np.ones(30), 1)
DATA = pd.DataFrame({"area": range(30), "z": np.random.default_rng(3).standard_normal(30)})


@dataclass(frozen=True)
class Scores(bs.Model):
    interrupt: bool = False

    def prepare(self, data, request):
        frame, site, sites = request.place(data, ["z"])
        search = ScoreSearch(request.window_set(np.ones(len(sites))), request)
        search.z, search.calls, search.interrupt = (
            np.bincount(site, frame["z"]),
            CALLS,
            self.interrupt,
        )
        return search


CALLS = []


class ScoreSearch(WindowSearch):
    def scores(self, first, last):
        sums = self.windows.sums(np.column_stack([self.z, np.ones(30)]), first, last)
        return sums[:, 0] / np.sqrt(sums[:, 1])

    def null_maxima(self, rng):
        self.calls.append(1)
        if self.interrupt:
            raise KeyboardInterrupt
        scale = self.windows.allowed / np.sqrt(self.windows.sums(np.ones(30)))
        return largest_scaled_sum(
            self.windows, scale, rng.normal(size=(30, 64)), self.request.sign
        )[0]

    def describe(self, clusters):
        return Findings(pd.DataFrame(), self.area_table(clusters, {"z": self.z}))


@pytest.mark.parametrize("sign", [-1, 0, 1])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_largest_scaled_sum_equals_its_twin(sign, dtype, tolerance):
    rng = np.random.default_rng(0)
    windows = replace(WINDOWS, penalty=np.where(np.arange(30) < 12, 1.0, 0.5))
    values, scale = rng.standard_normal((30, 64)), rng.random(len(windows.order)).astype(dtype)
    terms = [
        values[members].sum(axis=0) * scale[at] * windows.penalty[windows.chain_of(at)]
        for at, members in window_members(windows).items()
    ]
    expected = np.max(np.multiply(terms, sign) if sign else np.abs(terms), axis=0)
    found = windows.penalised(largest_scaled_sum(windows, scale, values, sign))
    np.testing.assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.parametrize("sign", [-1, 0, 1])
def test_leading_windows_equal_their_twin(sign):
    windows, rng = bs.Circles(scattered(90))._build(np.ones(90), 1), np.random.default_rng(0)
    values, scale = rng.standard_normal((90, 70)), rng.random(len(windows.order))
    values[5, ::2] = np.nan
    sums = np.nan_to_num(windows.sums(values))
    heights = {side: side * sums * scale[:, None] for side in (1, -1) if side * sign >= 0}
    best, expected = np.max(list(heights.values()), axis=(0, 1)), set()
    for first, last in pairwise(windows.start[windows.batches]):
        for side, own in heights.items():
            near = (own[first:last].max(axis=0) >= best - 1) & (best > 8)
            positions = first + own[first:last].argmax(axis=0)
            expected |= {(column, positions[column], side) for column in np.flatnonzero(near)}
    largest, found = leading_windows(windows, scale, values, sign, 1.0, 8.0)
    np.testing.assert_allclose(largest, best)
    assert len(expected) > 70
    assert set(zip(*found[:3], strict=True)) == expected
    own = sums_at(windows, found.position, values, found.column)
    np.testing.assert_allclose(own, sums[found.position, found.column])
    np.testing.assert_allclose(found.height, found.side * own * scale[found.position])


def test_windows_that_are_cut_short_keep_their_members():
    allowed = WINDOWS.allowed & (np.random.default_rng(0).random(len(WINDOWS.order)) < 0.1)
    fewer, whole = WINDOWS.only(allowed), window_members(WINDOWS)
    moved = {fewer.positions_in(WINDOWS, at): own for at, own in window_members(fewer).items()}
    assert list(moved) == np.flatnonzero(allowed).tolist()
    assert all(list(own) == list(whole[at]) for at, own in moved.items())
    assert fewer.allowed[fewer.start[1:][np.diff(fewer.start) > 0] - 1].all()


def test_indicator_rows_need_no_sorting_once_threads_share_them():
    positions = np.flatnonzero(WINDOWS.allowed)
    rows = WINDOWS.indicator_rows(positions)
    np.testing.assert_array_equal(rows.toarray(), WINDOWS.indicators(positions).T)
    assert all((np.diff(own) > 0).all() for own in np.split(rows.indices, rows.indptr[1:-1]))


def test_quadratic_forms_equal_their_twin():
    windows = bs.Circles(scattered(150))._build(np.ones(150), 1)
    matrix = np.cov(np.random.default_rng(0).standard_normal((150, 40)))
    inside = np.array([indicator(members, 150) for members in window_members(windows).values()])
    found = QuadraticForms(windows)(matrix)[windows.allowed]
    np.testing.assert_allclose(found, (inside @ matrix * inside).sum(axis=1))
    shared, signs = np.random.default_rng(1).normal(0, 0.1, (150, 3)), np.array([1, 1, -1])
    rest = matrix + (shared * signs) @ shared.T
    in_parts = QuadraticForms(windows).by_blocks(lambda *own: rest[np.ix_(*own)], shared, signs, 2)
    np.testing.assert_allclose(in_parts[windows.allowed], found, rtol=1e-5)


@pytest.mark.parametrize("secondary", ["disjoint", "centres"])
@pytest.mark.parametrize("largest", [30, 3])
@pytest.mark.parametrize("direction", ["both", "high", "low"])
def test_secondary_clusters_equal_a_naive_walk(secondary, largest, direction):
    z, sign = DATA["z"].to_numpy(), {"both": 0, "high": 1, "low": -1}[direction]
    candidates = []
    for at, members in window_members(WINDOWS).items():
        ids = list(WINDOWS.sites.ids[members])
        score = z[ids].sum() / np.sqrt(len(ids))
        if len(ids) <= largest and score * sign >= 0:
            candidates.append((abs(score), WINDOWS.chain_of(at), set(ids)))
    expected, seen = [], set()
    for _, chain, ids in sorted(candidates, key=lambda found: -found[0]):
        if (secondary == "disjoint" or chain not in seen) and not ids & set().union(*expected):
            expected.append(ids)
        seen.add(chain)
    options = {
        "secondary": secondary,
        "direction": direction,
        "report": bs.Limits(max_areas=largest),
    }
    result = bs.scan(DATA, Scores(), AREAS, replicates=0, max_clusters=99, **options)
    assert [set(ids) for ids in result.clusters["areas"]] == expected
    assert result.clusters["p_value"].isna().all()


def test_replicates_depend_on_the_seed_alone():
    one, three, few, other = (
        bs.scan(DATA, Scores(), AREAS, seed=seed, threads=threads, replicates=count).null
        for seed, threads, count in [(1, 1, 999), (1, 3, 999), (1, 2, 99), (2, 1, 999)]
    )
    assert len(np.unique(one)) == 999
    np.testing.assert_array_equal(one, three)
    np.testing.assert_array_equal(one[:99], few)
    assert not np.isin(one, other).any()


def test_a_drawn_seed_is_recorded():
    first = bs.scan(DATA, Scores(), AREAS)
    again = bs.scan(DATA, Scores(), AREAS, seed=first.settings["seed"])
    np.testing.assert_array_equal(first.null, again.null)


def test_an_interrupt_abandons_the_remaining_blocks():
    CALLS.clear()
    with pytest.raises(KeyboardInterrupt):
        bs.scan(DATA, Scores(interrupt=True), AREAS, replicates=64_000, threads=2)
    assert len(CALLS) <= 3


def test_progress_is_shown_only_on_request(capsys):
    bs.scan(DATA, Scores(), AREAS)
    assert capsys.readouterr().err == ""
    bs.scan(DATA, Scores(), AREAS, progress=True)
    assert "Replicates" in capsys.readouterr().err


def test_p_values_count_ties_and_are_never_zero():
    null = np.array([1.0, 2.0, 0.1 + 0.2, 3.0])
    assert pvalues.monte_carlo(null, 2.0 + 1e-14) == 3 / 5
    assert pvalues.monte_carlo(null, 9.0) == 1 / 5
    assert pvalues.gumbel(null, 1e9) > 0
    exact = stats.binomtest(2, 4).proportion_ci()
    assert pvalues.monte_carlo_interval(null, 2.0) == pytest.approx((exact.low, exact.high))


def test_gumbel_p_value_equals_scipys_moment_fit():
    null = stats.gumbel_r(5, 2).rvs(5000, random_state=0)
    law = stats.gumbel_r(*stats.gumbel_r.fit(null, method="MM"))
    assert pvalues.gumbel(null, 25) == pytest.approx(law.sf(25), rel=0.01)


def test_the_sequential_test_stops_at_its_fiftieth_hit():
    full = bs.scan(DATA, Scores(), AREAS, seed=1, replicates=9999)
    short = bs.scan(DATA, Scores(), AREAS, seed=1, replicates=9999, test="sequential")
    used = np.flatnonzero(full.null >= full.clusters["statistic"][1])[49] + 1
    assert (len(short.null), short.clusters["p_value"][1]) == (used, 50 / used)


def test_a_result_cannot_be_changed_and_prints_without_clusters():
    result = bs.scan(DATA.assign(z=-1.0), Scores(), AREAS, direction="high")
    assert result.clusters.empty
    assert "No window" in str(result)
    assert "no window" in result.plot().get_title()
    result.areas["z"] = 0
    assert (result.areas["z"] == -1).all()
    with pytest.raises(AttributeError):
        result.notes = ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": "hihg"}, "Did you mean 'high'"),
        ({"test": "calibrated"}, "For Scores, test must be one of"),
        ({"replicates": -1}, "replicates"),
        ({"seed": 1.5}, "seed"),
        ({"level": 5}, "level"),
        ({"area": "aera"}, "Did you mean 'area'"),
        ({"secondary": "rescan"}, "secondary must be one of"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.scan(DATA, Scores(), AREAS, **options)


COUNTS_REPORT = """
areas = bs.datasets.georgia()
counts = bs.simulate.case_counts(areas, seed=1)
bs.scan(counts, bs.Poisson("cases", "population"), areas, replicates=9).report("report.html")
"""


@pytest.mark.parametrize(("work", "also"), [("", {"matplotlib", "numba"}), (COUNTS_REPORT, set())])
def test_no_heavy_library_is_loaded_without_need(work, also, tmp_path):
    heavy = {"pymc", "arviz", "lifelines", "libpysal", "scipy.stats", *also}
    code = f"import sys, bayescan as bs\n{work}\nprint(sorted({heavy} & set(sys.modules)))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    assert printed.strip() == "[]"

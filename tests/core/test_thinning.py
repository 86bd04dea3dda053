"""Fewer centres for larger windows."""

import numpy as np
import pytest

import bayescan as bs
from bayescan.windows.thinning import thinned
from tests.helpers import scattered, window_members

AREAS = scattered(200)
WINDOWS = bs.Circles(AREAS)._build(np.ones(200), 1)


@pytest.mark.parametrize("most", [5_000, 9_000])
def test_every_window_is_near_one_that_is_kept(most):
    fewer, whole = thinned(WINDOWS, most)
    assert 0.85 * most < len(fewer.order) <= most
    every, kept = (one.indicators(np.flatnonzero(one.allowed)) for one in (WINDOWS, fewer))
    alike = (every.T @ (kept / np.sqrt(kept.sum(axis=0)))).max(axis=1) / np.sqrt(every.sum(axis=0))
    assert alike[every.sum(axis=0) <= whole] == pytest.approx(1)
    assert alike.min() > 0.7
    assert alike.mean() > 0.93
    own = {tuple(members) for members in window_members(WINDOWS).values()}
    assert {tuple(members) for members in window_members(fewer).values()} <= own


def test_windows_are_not_thinned_until_they_miss_clusters():
    assert thinned(WINDOWS, 2_000) is None


def test_too_many_cylinders_are_thinned_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr("bayescan.windows.stacked.MOST_SCREENED", 2 * 700)
    areas = scattered(40)
    data = bs.simulate.registry(areas, 60, sigma2=0, seed=0)
    data["year"] = 2000 + data.index % 2
    planted = areas.geometry.distance(areas.geometry[0]).nsmallest(5).index
    data.loc[data["area"].isin(planted) & (data["year"] == 2001), "time"] /= 3
    model = bs.FrailtyCox("time", "event", period="year")
    result = bs.scan(data, model, bs.Cylinders(areas), replicates=19, max_clusters=1, seed=1)
    assert set(result.clusters["areas"][1]) == set(planted)
    assert any("too many to try them all" in note for note in result.notes)

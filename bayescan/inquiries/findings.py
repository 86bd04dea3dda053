"""What an inquiry found, as values. Each is worked out when it is first asked for."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.protocol import Request
from bayescan.engine.replicates import Purpose, stream
from bayescan.inquiries import focused, ratios
from bayescan.inquiries.observed import Observed
from bayescan.inquiries.places import Source
from bayescan.latent.laplace.posterior import TAILS, posterior_of
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.results.records.frozen import Frozen
from bayescan.runtime.arrays import Bools, Floats
from bayescan.runtime.errors import InputError
from bayescan.runtime.notes import Note
from bayescan.runtime.parallel import serial_blas

_DRAWS, _CURVE_POINTS = 2000, 60
_ENDS = ["mean", "lower", "upper"]


class Findings(Frozen):
    """The figures of an inquiry. None is suppressed. Intervals hold 95%."""

    def __init__(
        self,
        observed: Observed,
        inside: Bools,
        source: Source | None,
        request: Request,
        settings: Mapping[str, Any],
    ) -> None:
        self._observed, self._inside, self._source = observed, inside, source
        self._request, self._settings = request, dict(settings)

    @property
    def study(self) -> tuple[Any, ...]:
        """The ids of the study area."""
        return self._observed.sites.labels(np.flatnonzero(self._inside))

    @property
    def ratio(self) -> pd.Series:
        """The study area's `observed` and `expected` events, and their ratio's `mean`, `lower` and
        `upper`. The interval is exact. The comparison is with any outside standard, or the map."""
        return self._ratio_of(self._inside, self._observed.standard)

    @property
    def ratio_to_map(self) -> pd.Series:
        """The same against the whole map's own rates, whatever the standard."""
        return self._ratio_of(self._inside, 1.0)

    def _ratio_of(self, members: Bools, standard: float) -> pd.Series:
        events, expected = self._observed.events, standard * self._observed.expected
        return ratios.exact_ratios(events[members].sum(), expected[members].sum()).iloc[0].rename()

    @property
    def smoothed(self) -> pd.Series:
        """The field's estimate of the ratio, which borrows from the neighbours and the map.

        It has a `mean`, `lower` and `upper`, and the `exceedance`: its probability of being above
        1. For survival it is a ratio of hazards, or of excess hazards.
        """
        draws = self._smoothed_draws
        figures = [draws.mean(), *np.quantile(draws, TAILS), (draws > 1).mean()]
        return pd.Series(figures, [*_ENDS, "exceedance"])

    @cached_property
    def _smoothed_draws(self) -> Floats:
        null, expected = self._observed.null, self._observed.expected
        with serial_blas():
            sample = posterior_of(null).sample(
                stream(self._request.seed, Purpose.POSTERIOR), 1, _DRAWS
            )
        risks = np.exp(sample.states[0, :, null.model.estimands[FRAILTY]])
        own, whole = (
            risks @ weights / weights.sum() for weights in (expected * self._inside, expected)
        )
        if (standard := self._observed.standard) != 1:  # The map's own level is uncertain too.
            total, rng = expected.sum(), stream(self._request.seed, Purpose.CHECK)
            whole = whole * standard * total / rng.gamma(total, size=_DRAWS)
        return np.asarray(own / whole)

    @cached_property
    def _test(self) -> focused.FocusedTest:
        with serial_blas():
            return focused.FocusedTest.of(self._observed.null, self._observed.sites)

    @cached_property
    def p_value(self) -> float:
        """The p-value for the study area being higher than the differences between places explain.

        It holds for an area that was chosen without looking at the outcomes.
        """
        with serial_blas():
            return self._test.p_value(self._inside[:, None] * 1.0, self._request)

    @property
    def detectable(self) -> float:
        """The true ratio that would be found as an excess four times in five."""
        return ratios.detectable(self.ratio["expected"])

    @cached_property
    def _others(self) -> Floats:
        own = self._observed
        return ratios.like_sized(own.sites, own.events, own.expected, self._inside)

    @property
    def rank(self) -> pd.Series | None:
        """The study area's `rank`, from the highest ratio down, `of` how many like-sized regions.

        It is None if the map holds fewer than five others.
        """
        above = (self._others >= self.ratio_to_map["mean"]).sum()
        return (
            pd.Series({"rank": above + 1, "of": len(self._others) + 1})
            if len(self._others)
            else None
        )

    @cached_property
    def _trend(self) -> ratios.Trend | None:
        by_period = self._observed.by_period
        return None if by_period is None else ratios.trend_of(by_period, self._inside)

    @property
    def trend(self) -> pd.DataFrame | None:
        """The `ratio` in each period, from its `start` to its `end`; None with no times."""
        if self._trend is None:
            return None
        table = self._trend.table
        own = ratios.exact_ratios(table["observed"], table["expected"])
        return pd.concat([table[["start", "end"]], own], axis=1)

    @property
    def change(self) -> pd.Series | None:
        """The factor by which the ratio grows each year or period: `mean`, `lower` and `upper`."""
        return None if self._trend is None else self._trend.change.copy()

    @cached_property
    def p_distance(self) -> float | None:
        """The p-value for a risk that rises towards the source, by more than the field explains.

        It is None if there is no source.
        """
        if self._source is None:
            return None
        with serial_blas():
            return self._test.p_value(self._exposures(self._distances), self._request)

    @property
    def by_distance(self) -> pd.DataFrame:
        """The ratio to the whole map in rings about the source, each `from` a distance `to` one."""
        return self._rings(self._edges)

    @property
    def curve(self) -> pd.DataFrame:
        """The ratio to places far from the source, by distance: `mean`, `lower` and `upper`."""
        return self._curve(np.ones(len(self._reaches), bool))

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes on what was repaired, set aside or questioned."""
        return tuple(self._request.notes)

    @property
    def _distances(self) -> Floats:
        if self._source is None:
            raise InputError("Distances need a source. Give inquiry() a source=.")
        return self._source.distances

    @cached_property
    def _nearest(self) -> float:
        return float(self._distances[self._observed.expected > 0].min())

    @cached_property
    def _reaches(self) -> Floats:
        return focused.reaches(self._distances, self._observed.expected)

    def _exposures(self, distances: Floats) -> Floats:
        return focused.fading(distances, self._nearest, self._reaches)

    @cached_property
    def _edges(self) -> Floats:
        """The outer edge of each ring that holds anyone, in round numbers. The last has none."""
        edges = np.array([*(float(f"{r:.2g}") for r in self._nearest + self._reaches), np.inf])
        return np.unique(
            edges[np.searchsorted(edges, self._distances[self._observed.expected > 0])]
        )

    def _rings(self, edges: Floats) -> pd.DataFrame:
        ring, own = np.searchsorted(edges[:-1], self._distances), self._observed
        table = ratios.exact_ratios(*(np.bincount(ring, x) for x in (own.events, own.expected)))
        return pd.concat([pd.DataFrame({"from": np.r_[0, edges[:-1]], "to": edges}), table], axis=1)

    @cached_property
    def _effects(self) -> tuple[Floats, Floats]:
        exposures = self._exposures(self._distances)
        with serial_blas():
            return focused.effects_of(self._observed.null, exposures, self._request.seed)

    def _curve(self, tried: Bools) -> pd.DataFrame:
        """The curve of some of the reaches."""
        end = min(self._nearest + 2 * self._reaches[-1], self._distances.max())
        along = self._nearest + (end - self._nearest) * np.linspace(0, 1, _CURVE_POINTS) ** 2
        weights, effects = (one[tried] for one in self._effects)
        draws = focused.mixed_curves(weights, effects, self._exposures(along)[:, tried])
        figures = np.column_stack([draws.mean(axis=0), *np.quantile(draws, TAILS, axis=0)])
        return pd.DataFrame(figures, pd.Index(along, name="distance"), _ENDS)

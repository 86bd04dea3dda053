"""What a fit estimated. Summaries, figures and files are made from this."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescan.results.records import standardised
from bayescan.results.records.fit_evidence import FitEvidence
from bayescan.results.records.fit_predictions import FitPredictions
from bayescan.results.records.links import SomeParts
from bayescan.results.records.predictor import (
    SUMMARY,
    summary,
)
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import check_number

_PAIRS = 2_000  # of areas, for the median ratio of a large map


class FitRecord(FitPredictions, FitEvidence):
    """All that a fit answers. A release gives only what `records.released` declares."""

    @property
    def area_effects(self) -> pd.DataFrame:
        """Each area's whole log ratio to the mean of all areas, in the same columns.

        It is the frailty, plus the effect of any covariates that belong to the area.
        """
        if not self._area_covariates:
            return self.frailties
        table = pd.DataFrame(summary(self._area_draws), self.frailties.index, SUMMARY)
        return table.assign(exceedance=(self._area_draws > 0).mean(axis=0))

    @property
    def variation(self) -> pd.DataFrame:
        """How much the areas differ, as ratios that mean the same for every field.

        `median_hazard_ratio` is the median ratio of the higher to the lower of two random areas,
        and `centile_ratio` that of the 90th centile of the areas to the 10th.
        """
        ranked = np.sort(self._area_draws, axis=1)
        count, rng = ranked.shape[1], np.random.default_rng(0)
        if count * (count - 1) > 2 * _PAIRS:
            first = np.arange(_PAIRS) * count // _PAIRS
            second = (first + rng.integers(1, count, _PAIRS)) % count
        else:
            first, second = np.triu_indices(count, min(count - 1, 1))
        median = np.median(np.abs(ranked[:, first] - ranked[:, second]), axis=1)
        spread = np.ptp(np.quantile(ranked, [0.1, 0.9], axis=1), axis=0)
        effect = self._description.effect
        names = [
            f"median_{effect.column if effect else 'difference'}",
            "centile_ratio" if effect else "centile_difference",
        ]
        draws = np.column_stack([median, spread])
        return pd.DataFrame(summary(np.exp(draws) if effect else draws), names, SUMMARY)

    def exceedance(self, ratio: float = 1.0) -> pd.Series:
        """Each area's probability of a ratio to the mean area that is above the one given."""
        check_number("ratio", ratio)
        table = self.area_effects
        if ratio == 1 and "exceedance" in table:
            return table["exceedance"].copy()
        above = (self._area_draws > np.log(ratio)).mean(axis=0)
        return pd.Series(above[: len(table)], table.index, name="exceedance")

    @property
    def _area_covariates(self) -> list[str]:
        """The covariates that belong to the area, and that its ratio includes."""
        if "area_covariates" in self._values:
            return list(self._values["area_covariates"])
        about = self._values.get("prediction", {})
        own = [name for name in about.get("own", ()) if name not in about["strata"]["columns"]]
        return own if about.get("own_columns") else []

    @cached_property
    def _area_draws(self) -> Floats:
        if not self._area_covariates:
            return self._flat_draws("frailty")
        if (own := self._tables.get("area_design")) is not None:
            effects = self._flat_draws("coefficient")[
                :, self.coefficients.index.get_indexer(own.columns)
            ]
            return np.asarray(self._flat_draws("frailty") + effects @ own.to_numpy().T)
        frailty, *others = (predictor := self._predictor).fields
        sloped = [field for field in others if field.column is not None]
        alone = replace(predictor, link=SomeParts(frailty.parts), fields=[frailty, *sloped])
        found = standardised.standard_population(alone, None).log_ratios(self._horizons[-1])
        return np.asarray(found - found.mean(axis=1, keepdims=True))

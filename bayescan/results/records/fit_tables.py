"""What a fit holds, and the tables that it gives as they were stored."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescan.engine.description import Description
from bayescan.results.records.frozen import Frozen
from bayescan.results.records.inference import Draws, to_arviz
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import InputError
from bayescan.runtime.notes import Note


class FitTables(Frozen):
    """A fit's tables, values and posterior draws.

    Among the values, `scale` names what the coefficients are, `labels` names each row of the
    hyperparameters, and `checks` holds the heading and the caption of each table that checks the
    fit.
    """

    def __init__(
        self,
        tables: Mapping[str, pd.DataFrame],
        values: Mapping[str, Any],
        draws: Callable[[], Draws],
    ) -> None:
        self._tables, self._values, self._make_draws = dict(tables), dict(values), draws

    @property
    def coefficients(self) -> pd.DataFrame:
        """Log hazard ratios per unit of each covariate: `mean`, `sd`, `lower` and `upper`.

        With `cure=` they are log odds ratios of not being cured, and so are the frailties.
        """
        return self._tables["coefficients"].copy()

    @property
    def latency_coefficients(self) -> pd.DataFrame:
        """A cure model's log hazard ratios among the uncured, in the same columns."""
        if "latency_coefficients" not in self._tables:
            raise NotScannedError("latency_coefficients needs a model with cure=.")
        return self._tables["latency_coefficients"].copy()

    @property
    def _latency(self) -> pd.DataFrame:
        """The same table, which is empty if there is no cure."""
        return self._tables.get("latency_coefficients", self.coefficients[:0])

    @property
    def _all_coefficients(self) -> pd.DataFrame:
        """Both tables as one, for printing."""
        latency = self._latency.rename(index="{}, if uncured".format)
        return pd.concat([self.coefficients, latency]) if len(latency) else self.coefficients

    @property
    def frailties(self) -> pd.DataFrame:
        """Each area's log hazard ratio to the mean of all areas, in the same columns.

        It is what all the covariates leave, the area's own among them: see `area_effects`.
        `exceedance` is the probability that the ratio is above 1.
        """
        return self._tables["frailties"].copy()

    @property
    def smoothed(self) -> pd.DataFrame:
        """Each area's incidence ratio or value, covariates included, in the same columns."""
        if "smoothed" not in self._tables:
            raise NotScannedError("Only a fit of Poisson or Normal has smoothed values.")
        return self._tables["smoothed"].copy()

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The field's hyperparameters, such as `sigma2`, and a selected window's effect."""
        return self._tables["hyperparameters"].copy()

    @property
    def group_effects(self) -> pd.DataFrame:
        """The log hazard ratio of each level of the model's `groups`, but for patients' own."""
        if "group_effects" not in self._tables:
            raise NotScannedError("group_effects needs a model with groups=, such as hospitals.")
        return self._tables["group_effects"].set_index(["column", "level"])

    @property
    def transitions(self) -> pd.Series:
        """The number of moves from each state of a `MultiState` to each other."""
        if "transitions" not in self._tables:
            raise NotScannedError("Only a MultiState counts transitions, until it is suppressed.")
        return self._tables["transitions"].set_index(["from", "to"])["events"]

    @property
    def agreement(self) -> pd.DataFrame:
        """The `model`'s survival on the whole map, beside the estimate that needs no model.

        That is the `mean`, with its `sd`, `lower` and `upper`. There are rows for all patients,
        each age group and each level of a covariate. The two `disagree` if they are more than 2
        points and 3 standard errors apart.
        """
        if "agreement" not in self._tables:
            raise NotScannedError(
                "An estimate with no model needs one row and one known time for each patient, and "
                "for net survival a LifeTable. A suppressed fit does not keep it."
            )
        table, names = self._tables["agreement"], ["characteristic", "level", "time"]
        codes, levels = zip(*(pd.factorize(table[name]) for name in names), strict=True)
        return table.drop(columns=names).set_axis(pd.MultiIndex(levels, codes, names=names))

    @property
    def _disagreements(self) -> list[str] | None:
        """The groups of patients for which the two disagree; None if they were not compared."""
        if not len(table := self._tables.get("agreement", pd.DataFrame())):
            return None
        rows = table[table["disagree"]]
        return list((rows["characteristic"] + " " + rows["level"]).str.strip().unique())

    @property
    def proportional_hazards(self) -> pd.DataFrame:
        """A test of each covariate, and of a selected window, for an effect that drifts with time.

        `trend` is a z score, positive if the hazard ratio rises. The row `frailty` takes the
        areas' estimated frailties together, as one covariate. The test is of the model with no
        `time_varying`.
        """
        if "proportional_hazards" not in self._tables:
            raise NotScannedError(
                "This test is for FrailtyCox and ExcessHazard, with no upper= or cure=."
            )
        return self._tables["proportional_hazards"].copy()

    @property
    def diagnostics(self) -> dict[str, float]:
        """NUTS's worst r-hat and effective sample size, and its divergences; empty for Laplace."""
        return dict(self._values.get("diagnostics", {}))

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes on what was repaired, set aside or questioned."""
        return tuple(map(Note.of, self._values["notes"]))

    @cached_property
    def _draws(self) -> Draws:
        return self._make_draws()

    @cached_property
    def idata(self) -> Any:
        """Posterior draws as ArviZ data."""
        return to_arviz(self._draws)

    @property
    def _description(self) -> Description:
        return Description.restored(self._values["description"])

    def _flat_draws(self, name: str) -> Floats:
        draws = self._draws.groups["posterior"][name]
        return np.ascontiguousarray(draws).reshape(draws.shape[0] * draws.shape[1], -1)

    def _with(self, tables: Mapping[str, pd.DataFrame], values: Mapping[str, Any]) -> Self:
        """A copy with more tables and values."""
        other = copy.copy(self)
        other._tables, other._values = {**self._tables, **tables}, {**self._values, **values}
        vars(other).pop("_predictor", None)
        return other


class NotScannedError(InputError, AttributeError):
    """A fit was asked for something that it lacks. As an AttributeError, it lets hasattr() work."""

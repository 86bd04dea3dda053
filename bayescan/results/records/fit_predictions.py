"""What a fit predicts for new patients and for each area."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan.results.records import cure, deaths, slopes, standardised, states
from bayescan.results.records.fit_tables import FitTables, NotScannedError
from bayescan.results.records.links import UNCURED, Markov, restored_link
from bayescan.results.records.predictor import (
    DRIFT,
    LATENCY,
    MEAN_EFFECT,
    AreaEffect,
    Predictor,
)
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import InputError

_CURVE_POINTS, _CURVE_DRAWS = 13, 1_000


class FitPredictions(FitTables):
    """The answers that need a survival model's predictor."""

    def predict(self, new: Any, times: Any) -> pd.DataFrame:
        """The survival of new patients: net survival for `ExcessHazard`, incidence for `FineGray`.

        Parameters
        ----------
        new
            A table with the covariates and strata. An area's own covariates are looked up from it,
            unless the table has them. With no column of areas, the frailty is 0. Groups and periods
            have their average effect.
        times
            In the unit of the data, and within its follow-up.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, indexed by the row's label and the time. For `MultiState`
        they are each state's probability, and the state comes before the time.
        """
        return self._predictor.predict(new, times)

    def cured(self, new: Any = None, standard: str | None = None) -> pd.DataFrame:
        """The share who are cured, under a model with `cure=`.

        Parameters
        ----------
        new
            A table as for `predict`. Without one, it is each area's standardised share: that of
            all the newly diagnosed, had they lived there.
        standard
            For the areas' shares, as for `survival`.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, indexed by the row's label or by the area.
        """
        return cure.cured(self._predictor, new, standard)

    def state_probabilities(
        self,
        times: Any,
        standard: str | None = None,
        *,
        new: Any = None,
        state: Any = None,
        since: float = 0.0,
    ) -> pd.DataFrame:
        """Each state's probability under a `MultiState`, in each area or for new patients.

        Parameters
        ----------
        times, standard
            As for `survival`, whose population the areas' figures are for.
        new
            A table as for `predict`, in place of the areas.
        state, since
            The state that the patients are known to be in, and the time at which they are. By
            default it is the first state, at time zero.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, indexed by the area or the row, the state and the time.
        """
        return states.state_probabilities(self._predictor, times, standard, new, state, since)

    def survival(
        self, times: Any, standard: str | None = None, by: str | None = None
    ) -> pd.DataFrame:
        """Each area's standardised survival: that of all the newly diagnosed, had they lived there.

        Living there brings the area's frailty, any slopes, and its own covariates, such as
        deprivation. For `MultiState` it is the share who have reached no final state.

        Parameters
        ----------
        times
            In the unit of the data, and within its follow-up.
        standard
            "icss1", "icss2" or "icss3" weights the adults by an International Cancer Survival
            Standard. That needs a covariate in years that is named `age`, or `age_...`.
        by
            The model's `period`, for the same population in each period. Or its age, or a covariate
            or stratum of few levels, for the patients of each level.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, indexed by the area, any level, and the time.
        """
        asked = repr([np.array(times, object).tolist(), standard, by])
        if asked not in self._survivals:
            self._survivals[asked] = standardised.area_survival(
                self._predictor, times, standard, by
            )
        return self._survivals[asked].copy()

    @cached_property
    def _survivals(self) -> dict[str, pd.DataFrame]:
        """The answers so far, since a report and its files ask for the same ones."""
        return {}

    def change(self, time: float, standard: str | None = None, periods: Any = None) -> pd.DataFrame:
        """How far each area's standardised survival at a time rose, from one period to another.

        Parameters
        ----------
        time, standard
            As for `survival`.
        periods
            Two values of the model's `period`. By default they are the first and the last.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, and the probability that it `improved`, indexed by area.
        """
        return standardised.change(self._predictor, time, standard, periods)

    def death_probabilities(self, times: Any) -> pd.DataFrame:
        """The probabilities of having died of the "disease" and of "other" causes, in each area.

        They are those of the population of `survival`, and need an `ExcessHazard`.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, indexed by area, cause and time.
        """
        return deaths.death_probabilities(self._predictor, times)

    def avoidable_deaths(self, time: float, reference: Any = None) -> pd.DataFrame:
        """The deaths by a time that each area's own patients would be spared at a reference hazard.

        Those who would have died of other causes by then are not counted. An area that does better
        than the reference has a negative number.

        Parameters
        ----------
        time
            In the unit of the data, and within its follow-up.
        reference
            By default it is the average area. A share, such as 0.2, means the hazard that a fifth
            of the areas are below. A list of areas means the mean over their patients.

        Returns
        -------
        `mean`, `sd`, `lower` and `upper`, indexed by area.
        """
        return deaths.avoidable_deaths(self._predictor, time, reference)

    @property
    def slopes(self) -> pd.DataFrame:
        """Each area's log hazard ratio per unit of each term in `space_varying`.

        It is indexed by the term and the area. `exceedance` is the probability that the slope is
        above the mean of all areas, which is the term's coefficient, and `positive` that it is
        above zero.
        """
        if all(field.column is None for field in self._further_fields):
            raise NotScannedError("slopes needs a model with space_varying=, a list of terms.")
        return slopes.area_slopes(self._predictor)

    @property
    def _horizons(self) -> list[float]:
        """The times to report survival at, the main one last; none if the fit gives no survival."""
        return list(self._values.get("prediction", {}).get("horizons", ()))

    @property
    def _covariate_steps(self) -> dict[str, float | None]:
        """Each covariate and stratum, with a power of ten that suits a measurement's range."""
        typical = self._values.get("prediction", {}).get("typical", {})
        spans = {name: own[2] - own[1] for name, own in typical.items() if len(own) > 1}
        steps = {
            name: float(10 ** np.floor(np.log10(span / 2))) if span else 1.0
            for name, span in spans.items()
        }
        return {name: steps.get(name) for name in typical}

    def _sketched_curves(self) -> tuple[Floats, Floats]:
        """Times from zero, and each area's survival at them, for drawing: (areas, times, 4)."""
        people = standardised.standard_population(self._predictor.thinned(_CURVE_DRAWS), None)
        times = self._horizons[-1] * np.linspace(0, 1, _CURVE_POINTS) ** 2
        return times, standardised.curves(people, times)

    @cached_property
    def _predictor(self) -> Predictor:
        if "prediction" not in self._values:
            raise InputError(
                "This fit cannot predict survival: it is not of a survival model, or it was saved "
                "by bayescan 0.1, which kept no times. For the latter, fit the model again."
            )
        about, drawn = self._values["prediction"], self._draws.groups["posterior"]
        baseline, outcome = self._flat_draws("log_baseline"), self._description.outcome
        if "coefficient" in drawn:
            named = self._flat_draws("coefficient")
        else:
            named = np.tile(self.coefficients["mean"].to_numpy(float), (len(baseline), 1))
        further = [self._flat_draws(name) for name in (LATENCY, DRIFT) if name in drawn]
        frailty = AreaEffect("frailty", about.get("frailty_parts", [1.0] * len(about["shapes"])))
        fields, terms = self._further_fields, standardised.PERIOD_TERMS
        names = *terms, f"{terms[1]}_sigma2", MEAN_EFFECT, UNCURED, *(one.name for one in fields)
        others = {name: self._flat_draws(name) for name in names if name in drawn}
        draws = baseline, np.hstack([named, *further]), self._flat_draws("frailty"), others
        rises, link = outcome is not None and outcome.rises, restored_link(about.get("link"))
        kind: Any = states.StatePredictor if isinstance(link, Markov) else Predictor
        predictor: Predictor = kind(self._tables, about, *draws, rises, link, [frailty, *fields])
        return predictor

    @property
    def _further_fields(self) -> list[AreaEffect]:
        """The fields on the map other than the frailties."""
        return [AreaEffect(*one) for one in self._values.get("prediction", {}).get("fields", ())]

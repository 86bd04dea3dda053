"""What a survival model adds to every fit: its patients, its checks, and what it predicts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd

from bayescan.engine.replicates import Purpose, stream
from bayescan.latent.fitting.estimates import Estimates
from bayescan.latent.fitting.field_model import FieldModel, Summaries, Tables, Variable
from bayescan.latent.fitting.live_fit import LiveFit
from bayescan.results.records.predictor import DRIFT, MEAN_EFFECT
from bayescan.results.records.standardised import PERIOD_TERMS
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import InputError, check_choice, check_whole
from bayescan.runtime.parallel import side_by_side
from bayescan.survival.baselines.baseline import BASELINE, Baseline
from bayescan.survival.data.time_varying import Course
from bayescan.survival.estimators.curve import Estimator
from bayescan.survival.likelihoods.family import family_of
from bayescan.survival.summaries import checks, proportionality
from bayescan.survival.summaries.agreement import agreement
from bayescan.survival.summaries.characteristics import all_patients
from bayescan.survival.summaries.fitted import Fitted
from bayescan.survival.summaries.group_estimates import group_effects
from bayescan.survival.summaries.prediction import prediction_parts

_THREADED_ROWS = 20_000  # with fewer, the summaries are mostly Python, and threads only queue
_CHECKS = {
    "proportional_hazards": [
        "Proportional hazards",
        "A small p-value suggests that a term's hazard ratio changes with time.",
    ]
}


class FrailtyFit(LiveFit):
    """The posterior of a survival model, with its patients."""

    def predictive_check(
        self, source: str = "posterior", draws: int = 200, by: str | None = None
    ) -> pd.DataFrame:
        """Compare observed survival with that of data simulated from the "posterior" or "prior".

        There is one row per time and group: all patients, and each level of the model's column
        `by`. `lower` and `upper` hold 95% of the simulated curves. For `ExcessHazard` the survival
        is from all causes.
        """
        check_choice("source", source, ("posterior", "prior"))
        check_whole("draws", draws, 2)
        estimates = self._estimates
        rng = stream(estimates.problem.request.seed, Purpose.CHECK)
        states = checks.posterior_states if source == "posterior" else checks.prior_states
        groups = checks.checked_groups(estimates, by)
        return checks.predictive_curves(estimates, states(estimates, draws, rng), groups, rng)

    def plot_predictive(
        self, source: str = "posterior", draws: int = 200, by: str | None = None, *, ax: Any = None
    ) -> Any:
        """Draw `predictive_check`, and return the matplotlib axes."""
        from bayescan.results.plots.survival import predictive

        return predictive(self.predictive_check(source, draws, by), source, ax)

    def cross_check(self) -> pd.DataFrame:
        """Refuse to refit by lifelines, which only a `CoxFit` with covariates can do."""
        raise InputError("cross_check is for FrailtyCox with covariates and exact times.")


class CoxFit(FrailtyFit):
    """The posterior of a Cox model of exact times, which a partial likelihood can check."""

    def cross_check(self) -> pd.DataFrame:
        """Refit the coefficients by lifelines, given the estimated frailties.

        Returns
        -------
        This fit's `mean` and `sd`, the other's estimate and standard error, and their `gap` in
        units of `sd`. The refit gives the frailties a coefficient of their own, which alone makes
        differences of a few tenths. One beyond 1 means that the priors, or coarse times, matter.
        """
        from bayescan.survival.summaries.cross_check import lifelines_coefficients

        if self.coefficients.empty:
            return super().cross_check()

        theirs = lifelines_coefficients(self._estimates, summaries_of(self._estimates).course)
        table = self.coefficients[["mean", "sd"]].join(theirs)
        return table.assign(gap=(table["mean"] - table["lifelines"]) / table["sd"])


@dataclass(frozen=True, eq=False)
class SurvivalSummaries(Summaries):
    """The summaries that every survival likelihood has."""

    settings: Mapping[str, Any]  # the model, as plain values
    baseline: Baseline
    course: Course
    periods: Mapping[str, Sequence[Any]]  # the labels of any periods of diagnosis, by their column
    model_free: Sequence[Estimator]  # the curve that checks the model's, where the data allow one

    fit_type = FrailtyFit
    fitted: ClassVar[type[Fitted]] = Fitted
    rises = False
    """Whether the curves are of incidence."""

    def proportionality(self, estimates: Estimates) -> Tables:
        """The test of proportional hazards, if the likelihood has one."""
        return {}

    def describe(self, estimates: Estimates, common: Tables) -> tuple[Tables, dict[str, Any]]:
        fitted, request = self.fitted(estimates), estimates.problem.request
        cohort, family = fitted.cohort, fitted.family

        def checked() -> tuple[Tables, str]:
            digest = family.cohort.digest(self.baseline.ranked, family.known)
            return self.proportionality(estimates), digest

        def predicted() -> tuple[Tables, dict[str, Any]]:
            tables = dict[str, pd.DataFrame]()
            for estimator in self.model_free:
                tables["agreement"] = agreement(fitted, estimator, self.rises)
            parts, prediction = prediction_parts(fitted, self.course, self.periods)
            return tables | group_effects(estimates) | parts, prediction

        # Only the second adds notes or reads the patients' tables, so the two never meet.
        threads = request.threads if len(cohort) > _THREADED_ROWS else 0
        (tests, digest), (tables, prediction) = side_by_side(checked, predicted, threads)
        for test in tests.values():
            proportionality.note_drifts(test, self.course, request.notes)
        counts = cohort.sites.table({"patients": cohort.patients, "events": cohort.events})
        return tests | tables | {"patients": all_patients(cohort), "counts": counts}, {
            "prediction": prediction,
            "scale": "log hazard ratios",
            "checks": _CHECKS,
            "model": dict(self.settings),
            "totals": cohort.totals,
            "clock": self.baseline.scale,
            "outcome_digest": digest,
        }

    def variables(self, estimates: Estimates, blocks: Mapping[str, Floats]) -> dict[str, Variable]:
        """The `log_baseline`, which is that of a patient with mean covariates in the mean area;
        the drifts and any further fields in the user's units; and the effects of periods, about
        their means."""
        fitted, course = self.fitted(estimates), self.course
        found = {BASELINE: Variable(blocks[BASELINE], ("interval",))}
        if course.drifts:
            scale = fitted.family.cohort.design.scale[course.source[-course.drifts :]]
            found[DRIFT] = Variable(blocks[DRIFT] / scale, ("drift_term",))
        for field in fitted.fields:
            by_site = fitted.on_map(field, blocks)
            found[field.name] = Variable(by_site[..., fitted.cohort.sites.map_order], ("area",))
        shares, means = fitted.cohort.heads / fitted.cohort.heads.sum(), []
        for term in estimates.grid.model.random.terms[1:]:
            if term.name not in fitted.levels:
                continue
            own = blocks[term.name]
            means.append(own @ np.bincount(fitted.levels[term.name], shares, own.shape[-1]))
            if term.name in PERIOD_TERMS:
                centred = own.astype(np.float32) - means[-1].astype(np.float32)[..., None]
                found[term.name] = Variable(centred, (term.dims,))
        return found | ({MEAN_EFFECT: Variable(np.sum(means, axis=0))} if means else {})


def summaries_of(estimates: Estimates) -> SurvivalSummaries:
    """The summaries of the survival model that some estimates are of."""
    return cast(SurvivalSummaries, cast(FieldModel, estimates.problem).summaries)


class CoxSummaries(SurvivalSummaries):
    """A Cox model of right-censored times has a partial likelihood to check it by."""

    fit_type = CoxFit

    def proportionality(self, estimates: Estimates) -> Tables:
        return {"proportional_hazards": proportionality.schoenfeld_test(estimates)}


class ExcessSummaries(SurvivalSummaries):
    """An excess hazard is tested for proportionality by its own likelihood."""

    def proportionality(self, estimates: Estimates) -> Tables:
        steps = self.baseline.spans(family_of(estimates.grid.model).cohort)
        return {"proportional_hazards": proportionality.wald_test(estimates, steps)}


class IncidenceSummaries(SurvivalSummaries):
    """The summaries of a model whose curves are one cause's cumulative incidence."""

    rises = True

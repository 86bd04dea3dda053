"""The likelihood of right-censored times, with delayed entry:

    l = sum over rows of [event * log hazard(exit) - cumulative hazard from entry to exit]

It has the Poisson form, so its curvature is also the score's variance.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bayescan.latent.model.family import Blocks, Expansion
from bayescan.runtime.arrays import Floats
from bayescan.survival.likelihoods.family import SurvivalFamily


class CoxFamily(SurvivalFamily):
    """The likelihood of right-censored times."""

    @cached_property
    def _observed(self) -> tuple[Floats, Floats, float]:
        event = self.cohort.event.astype(float)
        return *self.rows.at_exit(event), float(event @ self.rows.exit_design[1])

    def expand(self, eta: Floats, beta: Floats) -> Expansion:
        by_cell, by_beta, constant = self._observed
        expected = self.rows.over_time(*self.rows.risks(eta, beta))
        value = constant + by_cell @ eta + by_beta @ beta - expected.cells.sum()
        fixed_score = by_beta - np.ones(len(expected.cross)) @ expected.cross
        exact = Expansion(value, by_cell - expected.cells, fixed_score, expected)
        return self.grouped.added_to(exact, eta, beta)

    def dispersion(self, eta: Floats, beta: Floats) -> float:
        """The patients' squared martingale residuals over their expected events.

        It exceeds 1 where hazards are not proportional (Lin and Wei 1989).
        """
        expected = self.rows.cumulative(eta, beta)
        expected[self.grouped.positions] -= self.grouped.derivatives(eta, beta)[1]
        residuals = np.bincount(self.cohort.patient, self.cohort.counts - expected)
        return float(residuals @ residuals / expected.sum())

    def skew(self, eta: Floats, beta: Floats, covariance: Blocks) -> tuple[Floats, Floats]:
        return self.cumulative_skew(eta, beta, covariance)

    def pointwise(self, eta: Floats, beta: Floats) -> Floats:
        values = self.cohort.event * self.rows.log_hazard_at_exit(eta, beta)
        values[self.grouped.positions] += self.grouped.derivatives(eta, beta)[0]
        return np.asarray(values - self.rows.cumulative(eta, beta))

    def to_pymc(self, eta: Any, beta: Any) -> Any:
        log_hazard, cumulative = self.pymc_hazards(eta, beta)
        exact = log_hazard * self.cohort.event.astype(float) - cumulative
        return self.grouped.to_pymc(exact, log_hazard)

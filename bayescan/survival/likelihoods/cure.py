"""The likelihood of a mixture cure model. See docs/prognosis.md.

With o a patient's log odds of not being cured, and h and H the hazard of the uncured and its
integral, y(t) = o - H(t) is the log odds of not being cured among those alive at t. Then

    l = event * log(background + h(exit) expit(y(exit))) + softplus(y(exit)) - softplus(y(entry)).

So each row gives two *moments*, its exit and its entry, and each is a function of y and log h
there. The first predictor adds to o, and the second to log h. beta is o's and then the hazard's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from bayescan.latent.model.family import Blocks, Expansion
from bayescan.runtime.arrays import Floats, Ints
from bayescan.survival.likelihoods.cox import CoxFamily
from bayescan.survival.likelihoods.cure_moments import Moments, Sums, moments_at
from bayescan.survival.likelihoods.family import SurvivalFamily
from bayescan.survival.likelihoods.grouping import psi_derivatives
from bayescan.survival.likelihoods.observed import censoring_times
from bayescan.survival.likelihoods.plateau import Plateau

_NUDGE = 1e-4  # for third derivatives
_LARGEST_VARIANCE = 4.0  # of a predictor; beyond it a first-order correction overshoots
_NODES, _MOST_EACH = 10_000, 4  # of the information's integrals: the least in all, the most a row
_GOLDEN = (5**0.5 - 1) / 2


class _Terms(NamedTuple):
    """A moment's log likelihood F. With A = log h + log expit(y), its second differential is
    by_hazard * dA^2 + by_odds * dy^2, beside what the curvature of y itself gives."""

    value: Floats
    score: Floats  # by log h
    slope: Floats  # by y
    by_hazard: Floats
    by_odds: Floats
    cured: Floats  # the chance of being cured, among those alive: dA / dy


@dataclass(frozen=True, eq=False)
class CureFamily(SurvivalFamily):
    """The likelihood of patients of whom some are cured."""

    uncured: SurvivalFamily  # the same rows with no cure, which knows any background
    odds_design: Floats  # the strata's indicators, and then the covariates
    plateau: Plateau

    @property
    def known(self) -> Sequence[Floats]:
        return self.uncured.known

    @cached_property
    def other_hazard(self) -> Floats:
        return self.uncured.other_hazard

    def other_causes(self, times: Floats) -> Floats:
        return self.uncured.other_causes(times)

    @property
    def skewness(self) -> float:  # type: ignore[override]
        """The skewness of the number who are not cured, which is binomial."""
        return 2 * self.plateau.cured - 1 or 1e-6

    @cached_property
    def level(self) -> Floats:
        size = self.odds_design.shape[1] + self.rows.size
        return 1.0 * (np.arange(size) < len(self.cohort.strata))

    @cached_property
    def start(self) -> Floats:
        hazard = self.uncured.level * np.log(np.log(2) / self.plateau.half_time)
        return np.asarray(
            np.r_[np.zeros(self.odds_design.shape[1]), hazard]
            - self.level * logit(self.plateau.cured)
        )

    def _split(self, eta: Any, beta: Any) -> tuple[Any, tuple[Any, Any]]:
        """The parameters of the odds, and the arguments of the uncured's likelihood."""
        cells, count = self.rows.cells, self.odds_design.shape[1]
        return (eta[:cells], beta[:count]), (eta[cells:], beta[count:])

    def by_row(self) -> Self:
        uncured = self.uncured.by_row()
        return replace(self, rows=uncured.rows, uncured=uncured)

    def pymc_predictor(self, eta: Any, beta: Any) -> Any:
        """Each row's log odds of not being cured."""
        effects, coefficients = self._split(eta, beta)[0]
        return effects[self.rows.cell] + (coefficients * self.odds_design).sum(axis=1)

    def _odds(self, eta: Floats, beta: Floats) -> Floats:
        """Each row's log odds of not being cured."""
        effects, coefficients = self._split(eta, beta)[0]
        return np.asarray(effects[self.rows.cell] + self.odds_design @ coefficients)

    def _at(self, chosen: Any, times: Floats, sign: int = 1, dead: bool = False) -> list[Moments]:
        positions = np.flatnonzero(chosen)
        return moments_at(self.rows, self.odds_design, positions, times, sign, dead)

    @cached_property
    def _moments(self) -> list[Moments]:
        """The deaths, the censored exits, and the entries after time zero and at it."""
        cohort, exits, entry = self.cohort, self.cohort.positive_times, self.cohort.entry_times
        found = [*self._at(cohort.event, exits, dead=True), *self._at(~cohort.event, exits)]
        return [*found, *self._at(entry > 0, entry, -1), *self._at(entry == 0, entry, -1)]

    def _terms(self, moments: Moments, y: Floats, log_hazard: Any) -> _Terms:
        shared = np.log1p(np.exp(-np.abs(y)))  # NumPy's logaddexp is several times slower.
        log_alive, value = np.minimum(y, 0) - shared, moments.sign * (np.maximum(y, 0) + shared)
        alive, score = np.exp(log_alive), np.zeros(len(y))
        bend = score
        if moments.dead:
            total = whole = log_hazard + log_alive
            if (background := self.other_hazard[moments.positions]).any():
                with np.errstate(divide="ignore"):
                    total = np.logaddexp(whole, np.log(background))
            score = np.exp(whole - total)
            value, bend = value + total, score * (1 - score)
            if (width := moments.rows.intervals.spread).any():
                psi, first, second, _ = psi_derivatives(whole, width, background)
                value, score, bend = value + psi, score + first, bend + second
        slope = score * (1 - alive) + moments.sign * alive
        by_odds = (moments.sign - score) * alive * (1 - alive)
        return _Terms(value, score, slope, bend, by_odds, 1 - alive)

    def expand(self, eta: Floats, beta: Floats) -> Expansion:
        odds, hazard = self._odds(eta, beta), self._split(eta, beta)[1]
        value, score, curvature = 0.0, *(Sums(self.rows.cells, len(beta)) for _ in range(2))
        for moments in self._moments:
            cumulative, along_y = moments.log_odds_gradient(*hazard)
            y, log_hazard = odds[moments.positions] - cumulative, moments.log_hazard(*hazard)
            terms = self._terms(moments, y, log_hazard)
            value += terms.value.sum()
            score.add(moments, terms.slope, along_y)
            curvature.add_squares(moments, -terms.by_odds, along_y)
            curvature.add_hazard(moments, np.abs(terms.slope), *hazard)
            if moments.dead:
                score.add(moments, terms.score, moments.hazard_gradient)
            if terms.by_hazard.any():
                along = moments.hazard_gradient + terms.cured[:, None] * along_y
                curvature.add_squares(moments, -terms.by_hazard, along)
        return Expansion(float(value), *score.vectors, curvature.blocks)

    @cached_property
    def _as_planned(self) -> tuple[Floats, Floats]:
        """Each row's end of follow-up had it not died, and its background when the uncured die.

        Neither follows the row's own outcome, so nor does the information on its area.
        """
        cohort, entry, when = self.cohort, self.cohort.entry_times, self.plateau.half_time
        since_entry = replace(cohort, time=cohort.positive_times - entry)
        ends = entry + censoring_times(since_entry, np.random.default_rng(0))
        longest = np.maximum.reduceat(
            self.rows.intervals.right, np.unique(self.rows.intervals.stratum, True)[1]
        )
        rate = self.other_causes(np.array([2 * when]))[0] / (2 * when)
        return np.minimum(ends, longest[cohort.stratum]), rate

    def information(self, eta: Floats, beta: Floats, expansion: Expansion) -> Blocks:
        """Fisher's information: over the times at which a row might die of the disease, the mean
        of the chance that the death is known for one, times dA dA'.

        Each row has a few of those times, spread evenly over the rows. The total is matched to its
        unbiased estimate from the deaths.
        """
        odds, hazard = self._odds(eta, beta), self._split(eta, beta)[1]
        (ends, background), entry, count = self._as_planned, self.cohort.entry_times, len(odds)
        before, until = (self._from_zero(t).rows.cumulative(*hazard) for t in (entry, ends))
        reached = -np.expm1(before - until)
        each = min(-(-_NODES // count), _MOST_EACH)
        chance, found = expit(odds - before) * reached / each, Sums(self.rows.cells, len(beta))
        for node in range(each):
            share = (node + (0.5 + _GOLDEN * np.arange(count)) % 1) / each
            times = self.uncured.times_reaching(*hazard, -np.log1p(-share * reached))
            times = times.clip(entry, np.maximum(ends, entry))
            weight = chance * np.exp(-background * (times - entry))
            for moments in self._at(chance > 0, times, dead=True):
                cumulative, along = moments.log_odds_gradient(*hazard)
                own, y = moments.positions, odds[moments.positions] - cumulative
                rate = np.exp(moments.log_hazard(*hazard)) * expit(y)
                along *= expit(-y)[:, None]
                along += moments.hazard_gradient
                known = rate / (rate + background[own]).clip(1e-300)
                found.add_squares(moments, weight[own] * known, along)
        total = sum(
            np.square(terms.score * terms.cured).sum() for _, terms in self._all_terms(eta, beta)
        )
        scale = total / found.blocks.by_cell[0, 0].sum()
        return Blocks(*(block * scale for block in found.blocks))

    def _from_zero(self, times: Floats) -> CoxFamily:
        """The uncured, followed from time zero to some times, with no event."""
        cohort = replace(self.cohort, event=np.zeros(len(times), bool))
        intervals = self.rows.intervals.between(np.zeros(len(times)), times, cohort.stratum)
        return CoxFamily(cohort, replace(self.rows, intervals=intervals))

    def _all_terms(self, eta: Floats, beta: Floats) -> Iterator[tuple[Ints, _Terms]]:
        odds, hazard = self._odds(eta, beta), self._split(eta, beta)[1]
        for moments in self._moments:
            y = odds[moments.positions] - moments.cumulative(*hazard)
            yield moments.positions, self._terms(moments, y, moments.log_hazard(*hazard))

    def pointwise(self, eta: Floats, beta: Floats) -> Floats:
        values = np.zeros(len(self.cohort))
        for positions, terms in self._all_terms(eta, beta):
            values[positions] += terms.value
        return values

    def skew(self, eta: Floats, beta: Floats, covariance: Blocks) -> tuple[Floats, Floats]:
        """Each moment is a function of o, log H and log h. The last part is what the curvature of
        H gives with its weight held fixed, which is the skew of a cumulative hazard."""
        odds, hazard = self._odds(eta, beta), self._split(eta, beta)[1]
        found, weights = Sums(self.rows.cells, len(beta)), np.zeros((2, len(odds)))
        for moments in self._moments:
            own = self._add_skew(found, moments, odds[moments.positions], hazard, covariance)
            weights[int(moments.sign < 0), moments.positions] = np.abs(own.slope)
        (by_eta, by_beta), cells, count = found.vectors, self.rows.cells, self.odds_design.shape[1]
        cross, fixed = covariance.cross[cells:, count:], covariance.fixed[count:, count:]
        of_hazard = Blocks(covariance.by_cell[1, 1], cross, fixed)
        for sign, family, weight in zip((1, -1), self._ends, weights, strict=True):
            if family.rows.intervals.tail.any():
                rows = replace(family.rows, offset=family.rows.offset + np.log(weight.clip(1e-100)))
                parts = replace(family, rows=rows).cumulative_skew(*hazard, of_hazard)
                by_eta[cells:] += sign * parts[0]
                by_beta[count:] += sign * parts[1]
        return by_eta, by_beta

    def _add_skew(
        self, found: Sums, moments: Moments, odds: Floats, hazard: Any, covariance: Blocks
    ) -> _Terms:
        """Add the rest of some moments' skew, by differences in those three. Return their terms."""
        (cumulative, along), log_hazard = (
            moments.log_odds_gradient(*hazard),
            moments.log_hazard(*hazard),
        )
        gradients, block = moments.separated(cumulative, along), moments.of_baseline
        pulled = [moments.covariances(covariance, one) for one in gradients]
        shared = np.array([[np.einsum("nb,nb->n", a, b) for a in gradients] for b in pulled])
        damping = np.maximum(shared.diagonal().max(axis=1) / _LARGEST_VARIANCE, 1)
        # H is a sum over intervals, whose own variances exceed that of their mean.
        shares, spread = gradients[1][:, block], shared[1, 1]
        if moments.timed:
            own = np.pad(covariance.fixed, (2, 0))[block, block]
            spread = spread + (shares * (own.diagonal() - shares @ own)).sum(axis=1)

        def at(nudge: Floats) -> tuple[_Terms, Floats, Floats]:
            """The terms, and the gradients of y and of A by the three functions."""
            moved = cumulative * np.exp(nudge[1])
            terms = self._terms(moments, odds + nudge[0] - moved, log_hazard + nudge[2])
            of_y = np.array([np.ones(len(moved)), -moved, 0 * moved])
            return terms, of_y[: len(shared)], (of_y * terms.cured + [[0], [0], [1]])[: len(shared)]

        def trace(nudge: Floats) -> Floats:
            terms, *both = at(nudge)
            first, second = (np.einsum("an,abn,bn->n", one, shared, one) for one in both)
            squares = terms.by_odds * first + terms.by_hazard * second
            return np.asarray((terms.slope * cumulative * spread - squares) / damping)

        for nudge, gradient in zip(_NUDGE * np.eye(3), gradients, strict=False):
            found.add(moments, (trace(nudge) - trace(-nudge)) / (2 * _NUDGE), gradient)
        terms, of_y, of_hazard = at(np.zeros(3))
        if moments.timed:  # The intervals' shares of H change too.
            along = terms.by_odds * of_y + terms.by_hazard * terms.cured * of_hazard
            moves = moments.in_intervals(np.einsum("kn,knb->nb", along, np.array(pulled)))
            change = shares * (moves - (shares * moves).sum(axis=1, keepdims=True))
            found.add(moments, 2 * cumulative / damping, moments.over_intervals(change))
        return terms

    @cached_property
    def _ends(self) -> tuple[CoxFamily, CoxFamily]:
        """The uncured from time zero to the rows' exits, and to their entries."""
        return self._from_zero(self.cohort.positive_times), self._from_zero(self.cohort.entry_times)

    def to_pymc(self, eta: Any, beta: Any) -> Any:
        import pytensor.tensor as pt

        from bayescan.latent.algebra.tensors import dot

        (effects, coefficients), hazard = self._split(eta, beta)
        odds = effects[self.rows.cell] + dot(coefficients, np.ascontiguousarray(self.odds_design.T))
        log_hazard, cumulative = self._ends[0].pymc_hazards(*hazard)
        before = self._ends[1].pymc_hazards(*hazard)[1] if self.cohort.entry_times.any() else 0
        log_hazard -= pt.softplus(cumulative - odds)
        values = pt.softplus(odds - cumulative) - pt.softplus(odds - before)
        dead = np.flatnonzero(self.cohort.event)
        whole = pt.log(self.other_hazard[dead] + pt.exp(log_hazard[dead]))
        return self.grouped.to_pymc(pt.inc_subtensor(values[dead], whole), log_hazard)

    def event_times(self, eta: Floats, beta: Floats, rng: np.random.Generator) -> Floats:
        hazard = self._split(eta, beta)[1]
        with np.errstate(over="ignore", invalid="ignore"):  # A prior can draw absurd hazards.
            uncured = expit(self._odds(eta, beta) - self._ends[1].rows.cumulative(*hazard))
        times = self.uncured.times_reaching(*hazard, rng.standard_exponential(len(uncured)))
        times[rng.random(len(times)) > uncured] = np.inf
        return np.minimum(times, self.uncured.other_deaths(rng))

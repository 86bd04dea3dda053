"""A latent Gaussian model: a family, and a normal prior on all that it depends on.

    log p(data, x | theta) = l(Z u + S 1_w alpha, beta) + log N(u; Q(theta)) + log N(beta, alpha; P)

The state is x = (u, beta) under H0. Under H1 it ends with alpha, the effect of each window w.
See docs/methods.md, "The model".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayescan.latent.algebra.layout import Layout
from bayescan.latent.fields.base import Field
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.fields.independent import Independent
from bayescan.latent.model.condensed import Condensed, is_worth_condensing
from bayescan.latent.model.family import Blocks, Expansion, Family
from bayescan.latent.model.nesting import Nesting, find_nesting
from bayescan.latent.model.pooling import Pooling, find_pooling
from bayescan.latent.model.random_effects import RandomEffects
from bayescan.latent.model.terms import Parameters
from bayescan.runtime.arrays import Floats, Ints

LOG_2PI = float(np.log(2 * np.pi))
FRAILTY, EFFECT = "frailty", "cluster_effect"


class Precision(NamedTuple):
    """The prior at one value of the hyperparameters."""

    random: Floats  # the values of Q's entries
    fixed: Floats  # P
    log_constant: float  # the log prior density at zero


class LogPosterior(NamedTuple):
    """log p(data, x | theta) at one state."""

    value: float
    gradient: Floats
    data: Expansion  # the likelihood's part, in which alpha counts as the last beta


class Marginal(NamedTuple):
    """A model at a mode, with any nested effects integrated out. Only its prior may be used."""

    model: "LatentModel"
    eta: Floats
    score: Floats
    information: Blocks


@dataclass(frozen=True, eq=False)
class LatentModel:
    """Grids integrate over theta, the scanned term's hyperparameters. Others' are `held`."""

    family: Family
    random: RandomEffects
    fixed: tuple[Parameters, ...]  # the priors of beta's blocks
    held: Mapping[str, Theta]  # by term
    cluster_variance: float
    site_errors: Floats | None = None  # the sd of each site's error, where coarse data leave one
    windows: tuple[Ints, ...] = ()  # the sites of each window that has an effect
    offset: Floats | None = None  # a known effect of each site, which `effects` leaves out
    condensed: Condensed | None = None  # a quick stand-in for the family, near one state

    @property
    def field(self) -> Field:
        """The prior of the scanned term."""
        return self.random.field

    def holding(self, name: str, theta: Theta) -> Self:
        """The same model, with a term's hyperparameters held at other values."""
        return replace(self, held={**self.held, name: theta})

    def with_field(self, field: Field) -> Self:
        """The same model, with another prior for the scanned term."""
        return replace(self, random=self.random.with_field(field))

    def with_windows(self, *members: Ints) -> Self:
        """The same model, with an effect in each of some sets of sites."""
        return replace(self, windows=members)

    @cached_property
    def indicators(self) -> Floats:
        """A column for each window, with 1 for the sites inside it."""
        columns = np.zeros((self.field.levels, len(self.windows)))
        for column, members in zip(columns.T, self.windows, strict=True):
            column[members] = 1
        return columns

    @cached_property
    def fixed_terms(self) -> tuple[Parameters, ...]:
        """The blocks of beta, and then that of the windows' effects."""
        if not self.windows:
            return self.fixed
        prior = Independent((), len(self.windows), self.cluster_variance)
        return *self.fixed, Parameters(EFFECT, prior, "window")

    @property
    def terms(self) -> tuple[Parameters, ...]:
        """Every block of the state, in order."""
        return (*self.random.terms, *self.fixed_terms)

    @cached_property
    def layout(self) -> Layout:
        """The names and sizes of the state vector's blocks."""
        return Layout({term.name: term.prior.size for term in self.terms})

    @cached_property
    def estimands(self) -> Layout:
        """The names and sizes of the blocks that `reported` returns."""
        others = {term.name: term.prior.levels for term in self.terms[1:]}
        return Layout({FRAILTY: self.field.levels, **others})

    @property
    def start(self) -> Floats:
        """A state to begin the search for the mode from."""
        return np.r_[np.zeros(self.random.size), self.family.start, np.zeros(len(self.windows))]

    @cached_property
    def _held_prior(self) -> Precision:
        """The prior of every block but the scanned term."""
        size = self.layout.size - self.random.size
        random, fixed = list[Floats]([np.empty(0)]), np.zeros((size, size))
        random += [t.prior.precision(self.held.get(t.name, ())) for t in self.random.terms[1:]]
        for term in self.fixed_terms:
            entries = np.add(term.prior.entries, self.layout[term.name].start - self.random.size)
            np.add.at(fixed, tuple(entries), term.prior.precision(self.held.get(term.name, ())))
        constant = sum(_log_constant(t.prior, self.held.get(t.name, ())) for t in self.terms[1:])
        return Precision(np.concatenate(random), fixed, constant)

    @cached_property
    def _prior_mean(self) -> Floats:
        return np.concatenate([np.full(term.prior.size, term.centre) for term in self.terms])

    def prior(self, theta: Theta) -> Precision:
        others = self._held_prior
        random = np.concatenate([self.field.precision(theta), others.random])
        return Precision(
            random, others.fixed, others.log_constant + _log_constant(self.field, theta)
        )

    @cached_property
    def inside(self) -> Floats:
        """What a unit of each window's effect adds to the predictors, as a column."""
        return self.random.from_sites(self.indicators)

    def arguments(self, state: Floats) -> tuple[Floats, Floats]:
        """The family's eta and beta."""
        effects, beta = state[: self.random.size], state[self.random.size :]
        eta = self.random.to_cells(effects)
        if self.offset is not None:
            eta = eta + self.random.from_sites(self.offset)
        if not (count := len(self.windows)):
            return eta, beta
        return eta + self.inside @ beta[-count:], beta[:-count]

    def condensed_about(self, state: Floats) -> Self:
        """The same model, which has no need of its rows near a state, if it has many."""
        if not is_worth_condensing(self.family, self.random.cells, self.random.predictors):
            return self
        return replace(self, condensed=Condensed.about(self.family, *self.arguments(state)))

    def likelihood_at(self, state: Floats) -> Family | Condensed:
        """The quickest form of the likelihood that holds at a state."""
        quick = self.condensed
        if quick and quick.family is self.family and quick.holds_at(*self.arguments(state)):
            return quick
        return self.family

    def log_posterior(
        self, prior: Precision, state: Floats, likelihood: Family | Condensed | None = None
    ) -> LogPosterior:
        """The log posterior at a state, by the family itself unless a stand-in is given."""
        data = (likelihood or self.family).expand(*self.arguments(state))
        if self.windows:
            fixed_score = np.append(data.fixed_score, data.score @ self.inside)
            data = Expansion(data.value, data.score, fixed_score, self._widened(data.curvature))
        size, state = self.random.size, state - self._prior_mean
        prior_gradient = -np.concatenate(
            [self.random.prior_times(prior.random, state[:size]), prior.fixed @ state[size:]]
        )
        score = np.concatenate([self.random.from_cells(data.score), data.fixed_score])
        value = data.value + prior.log_constant + state @ prior_gradient / 2
        return LogPosterior(float(value), score + prior_gradient, data)

    def information(self, state: Floats) -> tuple[Floats, Blocks]:
        """Each cell's score, and the variance of all the scores."""
        arguments, likelihood = self.arguments(state), self.likelihood_at(state)
        data = likelihood.expand(*arguments)
        return data.score, self._widened(likelihood.information(*arguments, data))

    @cached_property
    def _nesting(self) -> Nesting | None:
        return find_nesting(self.random, self.family.row_cells)

    @cached_property
    def held_posteriors(self) -> dict[tuple[str, Theta], dict[float, float]]:
        """Those found so far, by name and theta. The evidence and the summaries both need them."""
        return {}

    @cached_property
    def _pooling(self) -> Pooling | None:
        return find_pooling(self._nesting.others if self._nesting else self.random)

    def marginal(self, state: Floats, score: Floats, information: Blocks) -> Marginal:
        """The model at a mode, given its `information`, with fewer cells for a scan to carry."""
        random, effects = self.random, state[: self.random.size]
        if (nesting := self._nesting) is not None:
            precision = nesting.term.prior.precision(self.held.get(nesting.term.name, ()))[0]
            random, effects = nesting.others, nesting.effects(random, effects)
            score, information = nesting.sums @ score, nesting.information(information, precision)
        if (pooling := self._pooling) is not None:
            random, effects = pooling.random, pooling.effects(random, effects)
            score, information = pooling.sums @ score, pooling.information(information)
        model = self if random is self.random else replace(self, random=random)
        return Marginal(model, random.to_cells(effects), score, information)

    def _widened(self, blocks: Blocks) -> Blocks:
        """The same blocks, with a row and a column for each window's effect."""
        return blocks.widened(self.inside) if self.windows else blocks

    def effects(self, states: Floats) -> Floats:
        """The effect of each level of each term. The frailties include the windows' effects."""
        blocks = self.layout.split(states)
        levels = [term.prior.effects(blocks[term.name].T).T for term in self.terms]
        if self.windows:
            levels[0] = levels[0] + blocks[EFFECT] @ self.indicators.T
        return np.concatenate(levels, axis=-1)

    def reported_arguments(self, reported: Floats) -> tuple[Floats, Floats]:
        """The family's eta and beta, from one state as `reported` gives it."""
        blocks = self.estimands.split(reported)
        names = [FRAILTY, *(term.name for term in self.random.terms[1:])]
        eta = self.random.predict([blocks[name] for name in names])
        return eta, np.concatenate([blocks[term.name] for term in self.fixed])

    @cached_property
    def centring(self) -> Floats:
        """A change of the effects that lowers each frailty by one, and that no data can see."""
        others = sum(term.prior.levels for term in self.random.terms[1:])
        effects = np.zeros(len(self.windows))
        return np.r_[-np.ones(self.field.levels), np.zeros(others), self.family.level, effects]

    def reported(self, states: Floats) -> Floats:
        """The effects, with the mean frailty moved into the family's level.

        The two are confounded, and as rho nears 1 the variance of each has no bound.
        """
        self.recentre(effects := self.effects(states))
        return effects

    def recentre(self, effects: Floats) -> None:
        """Move the mean frailty of some effects into the family's level, in place."""
        frailties = effects[..., self.estimands[FRAILTY]]
        fixed = slice(sum(term.prior.levels for term in self.random.terms), None)
        frailties -= (mean := frailties.mean(axis=-1, keepdims=True))
        effects[..., fixed] += mean * self.centring[fixed]


def _log_constant(field: Field, theta: Theta) -> float:
    return (field.log_determinant(theta) - field.rank * LOG_2PI) / 2

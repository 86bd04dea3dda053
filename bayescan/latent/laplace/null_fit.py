"""The fit with no cluster.

The scanned term's hyperparameters theta are integrated on a grid. Each other one kappa, such as the
variance of the baseline's steps, is held at its posterior mode, and integrated at theta's peak:

    p(data) = p(data | kappa*) * integral of p(kappa) L(kappa) / L(kappa*)

where L(kappa) = p(data | theta*, kappa). See docs/methods.md, "The grid".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayescan.latent.fields.hyperparameters import Hyperparameter, Theta
from bayescan.latent.laplace.axes import locate_peak, theta_at, trace_profile
from bayescan.latent.laplace.grid import DEPTH, Grid, WarmStarts, fit_grid
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.model.terms import Parameters

_HELD_START = 4.0  # a log precision, which is an sd of 0.14
_HELD_BOUNDS = (-8.0, 20.0)


class Held(NamedTuple):
    """One hyperparameter of a term that is not scanned."""

    term: Parameters
    number: int

    @property
    def hyperparameter(self) -> Hyperparameter:
        """The hyperparameter itself, with its name and its prior."""
        return self.term.prior.hyperparameters[self.number]

    @property
    def bounds(self) -> tuple[float, float]:
        """The range within which its mode is sought."""
        return self.hyperparameter.bounds if self.number else _HELD_BOUNDS

    def value(self, model: LatentModel) -> float:
        """The value that a model holds it at."""
        return model.held[self.term.name][self.number]

    def at(self, model: LatentModel, value: float) -> LatentModel:
        """The model with it held at another value."""
        theta = list(model.held[self.term.name])
        theta[self.number] = value
        return model.holding(self.term.name, tuple(theta))


def held_hyperparameters(model: LatentModel) -> list[Held]:
    """The hyperparameters of every term but the scanned one."""
    terms = model.terms[1:]
    return [Held(term, n) for term in terms for n in range(len(term.prior.hyperparameters))]


def with_starting_values(model: LatentModel) -> LatentModel:
    """The model with those hyperparameters held where the search for their modes begins."""
    held = {
        term.name: (_HELD_START, *(one.start for one in term.prior.hyperparameters[1:]))
        for term in model.terms[1:]
        if term.prior.hyperparameters
    }
    return replace(model, held=held)


def _log_posterior_of(
    held: Held, model: LatentModel, theta: Theta, fits: WarmStarts
) -> Callable[[float], float]:
    def log_posterior(value: float) -> float:
        rest = fits.log_posterior(held.at(model, value), theta)
        return float(rest + held.hyperparameter.log_prior(value))

    return log_posterior


def fit_null(model: LatentModel, threads: int) -> Grid:
    """Find the held hyperparameters, one at a time, and then cover theta's posterior."""
    field, fits, others = model.field, WarmStarts(model.start), held_hyperparameters(model)
    near = [one.start for one in field.hyperparameters]
    # Random effects compete for the same variation, so several need a second round.
    for _ in range(min(len(model.random.terms), 2) if others else 0):
        if near:

            def along_scale(scale: float, model: LatentModel = model) -> float:
                return fits.log_posterior(model, theta_at(field, [scale, *near[1:]]))

            near[0], _ = locate_peak(along_scale, near[0], 1.0, field.hyperparameters[0].bounds)
        for held in others:
            log_posterior = _log_posterior_of(held, model, theta_at(field, near), fits)
            model = held.at(
                model, locate_peak(log_posterior, held.value(model), 1.0, held.bounds)[0]
            )
    return fit_grid(fits.quick(model), fits.state, near, threads)


def held_posterior(grid: Grid, held: Held) -> dict[float, float]:
    """The log posterior of a held hyperparameter at even steps, as log weights of a quadrature.

    They are relative to the likelihood at the value that is held.
    """
    known, key = grid.model.held_posteriors, (held.hyperparameter.name, grid.peak.mode.theta)
    if key not in known:
        known[key] = _traced(grid, held)
    return known[key]


def _traced(grid: Grid, held: Held) -> dict[float, float]:
    model, peak = grid.model, grid.peak
    fits = WarmStarts(peak.mode.state, model.condensed)
    log_posterior = _log_posterior_of(held, model, peak.mode.theta, fits)
    centre, sd = locate_peak(log_posterior, held.value(model), 1.0, held.bounds)
    step = min(sd, 0.7)
    heights = trace_profile(log_posterior, centre, step, held.bounds, DEPTH)
    return {at: height + np.log(step) - peak.log_posterior for at, height in heights.items()}


def log_evidence(grid: Grid) -> float:
    """The log of p(data), with every hyperparameter integrated out."""
    weights = (list(held_posterior(grid, one).values()) for one in held_hyperparameters(grid.model))
    return grid.log_evidence + float(sum(np.logaddexp.reduce(one) for one in weights))

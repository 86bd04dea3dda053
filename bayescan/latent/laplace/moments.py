"""Posterior means at one theta, corrected for skew to first order, and standard deviations.

    E[x | data, theta] = x* - (1 / 2) H^-1 grad trace(H^-1 curvature(x))

x* is the mode, and H the negative Hessian there. See docs/methods.md, "The Laplace fit".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescan.latent.laplace.hessian import Hessian
from bayescan.latent.laplace.mode import Mode, hessian_at
from bayescan.latent.model.family import Blocks
from bayescan.latent.model.latent_model import FRAILTY, LatentModel
from bayescan.runtime.arrays import Floats

Skew = Callable[[Floats, Floats, Blocks], tuple[Floats, Floats]]
"""A family's `skew`, or a stand-in for it."""


class Moments(NamedTuple):
    """A posterior's mean and spread."""

    mean: Floats  # a state
    sd: Floats  # of that state as it is reported


class _Covariance(NamedTuple):
    """H^-1, which is S^-1, with no fixed part, plus a term of low rank."""

    of_family: Blocks  # of eta and beta
    by_level: list[Floats]  # the variances that S^-1 gives each term's effects
    columns: Floats
    signs: Floats


def _covariance(model: LatentModel, hessian: Hessian) -> _Covariance:
    random, (columns, signs) = model.random, hessian.low_rank()
    by_cell, by_level = random.variances(hessian.factor)
    eta, beta = random.to_cells(columns[: random.size]), columns[random.size :]
    beta, alpha = np.split(beta, [len(beta) - len(model.windows)])
    eta = eta + model.inside @ alpha
    stacked = eta.reshape(random.predictors, random.cells, -1)
    by_cell += np.einsum("pck,qck->pqc", stacked * signs, stacked)
    of_family = Blocks(by_cell.ravel(), (eta * signs) @ beta.T, (beta * signs) @ beta.T)
    return _Covariance(of_family, by_level, columns, signs)


def skew_near(model: LatentModel, mode: Mode) -> Skew:
    """The family's skew at modes near one. If it is condensed, its rows are read only here.

    What the rows add within their cells hardly changes with theta.
    """
    if (quick := model.condensed) is None:
        return model.family.skew
    here = *model.arguments(mode.state), _covariance(model, hessian_at(model, mode)).of_family
    by_eta, by_beta = map(np.subtract, model.family.skew(*here), quick.skew(*here))

    def skew(eta: Floats, beta: Floats, covariance: Blocks) -> tuple[Floats, Floats]:
        of_cells = quick.skew(eta, beta, covariance)
        return of_cells[0] + by_eta, of_cells[1] + by_beta

    return skew


def moments(model: LatentModel, mode: Mode, skew: Skew | None = None) -> Moments:
    """The moments at a mode, by the family's own skew unless another is given."""
    hessian, random = hessian_at(model, mode), model.random
    covariance, by_level, columns, signs = _covariance(model, hessian)
    by_eta, by_beta = (skew or model.family.skew)(*model.arguments(mode.state), covariance)
    pull = random.from_cells(by_eta), np.append(by_beta, by_eta @ model.inside)
    mean = mode.state - np.concatenate(hessian.solve(*pull)) / 2

    averaging, state = np.zeros(random.size), np.zeros(len(mean))
    averaging[model.field.parts] = 1 / model.field.levels
    state[: random.size] = hessian.factor.solve(averaging)
    with_mean = model.effects(state)  # each effect's covariance with the mean frailty
    variance = np.concatenate([*by_level, np.zeros(len(mean) - random.size)])
    variance += 2 * model.centring * with_mean
    variance += model.centring**2 * with_mean[model.estimands[FRAILTY]].mean()
    variance += signs @ model.reported(columns.T) ** 2
    return Moments(mean, np.sqrt(variance.clip(1e-24)))

"""The Laplace approximation at one theta (Rue et al. 2009).

    log p(data | theta) = log p(data, x* | theta) + (n / 2) log(2 pi) - (1 / 2) log det H

x* is the mode, H the negative Hessian there, and n the number of free parameters.
See docs/methods.md, "The Laplace fit".
"""

from typing import NamedTuple

import numpy as np

from bayescan.latent.algebra.factor import NotPositiveDefiniteError
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.laplace.hessian import Hessian, factorise
from bayescan.latent.model.condensed import Condensed
from bayescan.latent.model.family import Family
from bayescan.latent.model.latent_model import LatentModel, LogPosterior, Precision
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import InputError

_CONVERGED = 1e-6  # Newton's decrement: the squared distance to the mode, in standard deviations
_LONGEST_STEP = 5.0  # on the scale of log hazards
_MOST_STEPS, _MOST_HALVINGS = 200, 40


class Mode(NamedTuple):
    theta: Theta
    state: Floats
    log_evidence: float  # log p(data | theta)


def find_mode(model: LatentModel, theta: Theta, state: Floats) -> Mode:
    """The posterior's mode, sought from a state. The rows are read only where they must be."""
    quick = model.likelihood_at(state)
    mode = _newton(model, quick, theta, state)
    if quick is not model.family and not (mode and model.likelihood_at(mode.state) is quick):
        mode = _newton(model, model.family, theta, mode.state if mode else state)
    if mode is None:
        pairs = zip(model.field.hyperparameters, theta, strict=True)
        where = "".join(f", at {one.name} = {one.natural(value):.3g}" for one, value in pairs)
        raise InputError(
            f"The fit did not converge{where}. The data may say too little: try fewer covariates "
            "or intervals, or a PCPrior."
        )
    return mode


def _newton(
    model: LatentModel, likelihood: Family | Condensed, theta: Theta, state: Floats
) -> Mode | None:
    """Newton's method, halving steps that overshoot. None if it does not converge."""
    prior, size = model.prior(theta), model.random.size
    here = model.log_posterior(prior, state, likelihood)
    for _ in range(_MOST_STEPS):
        try:
            hessian = _hessian(model, prior, state, here)
        except NotPositiveDefiniteError:
            break
        step = np.concatenate(hessian.solve(here.gradient[:size], here.gradient[size:]))
        decrement = step @ here.gradient
        if abs(decrement) < _CONVERGED:
            return Mode(theta, state + step, float(here.value + decrement / 2 + hessian.log_volume))
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        floor = here.value - 1e-11 * abs(here.value)
        for _ in range(_MOST_HALVINGS):
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                here = model.log_posterior(prior, state + step, likelihood)
            if here.value >= floor:
                break
            step /= 2
        else:
            break
        state = state + step
    return None


def _hessian(model: LatentModel, prior: Precision, state: Floats, here: LogPosterior) -> Hessian:
    """Where the log posterior is not concave, Fisher's scoring takes over."""
    try:
        return factorise(model.random, prior, here.data.curvature)
    except NotPositiveDefiniteError:
        return factorise(model.random, prior, model.information(state)[1])


def hessian_at(model: LatentModel, mode: Mode) -> Hessian:
    """The negative Hessian of the log posterior at a mode."""
    prior, state = model.prior(mode.theta), mode.state
    here = model.log_posterior(prior, state, model.likelihood_at(state))
    return _hessian(model, prior, state, here)

"""Two checks on a user's likelihood: whether Laplace's method suits it, and its dispersion."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import logsumexp

from bayescan.latent.custom.family import CustomFamily
from bayescan.latent.laplace.grid import Grid, fit_grid
from bayescan.latent.laplace.hessian import Hessian
from bayescan.latent.laplace.mode import hessian_at
from bayescan.latent.laplace.moments import moments
from bayescan.runtime.arrays import Floats
from bayescan.runtime.notes import About, Notes

_PAIRS, _FEW_PAIRS = 150, 50  # of opposite draws
_MOST_VARIANCE, _FOR_EACH_AREA = 1.0, 0.005  # of the log weights
_PLAINLY = 2.0  # standard errors of the dispersion
_LEAST_DISPERSION = 1e-6  # below which an area's rows must be copies of each other


def family_of(grid: Grid) -> CustomFamily:
    """The user's likelihood behind a grid."""
    return cast(CustomFamily, grid.model.family)


def laplace_error(grid: Grid, notes: Notes) -> float:
    """What Laplace's log evidence lacks, by importance sampling at the grid's peak.

    If the weights vary too much the fit cannot be trusted, and this warns and returns zero. Small
    errors add up over the areas, so the user's variables are also tried alone.
    """
    model, mode, rng = grid.model, grid.peak.mode, np.random.default_rng(0)
    hessian, size = hessian_at(model, mode), len(model.family.start)
    whole = _log_weights(grid, hessian, moments(model, mode).mean, hessian.draw(rng, _PAIRS))
    along = hessian.low_rank()[0][:, :size] @ rng.standard_normal((size, _FEW_PAIRS))
    own = _log_weights(grid, hessian, mode.state, along)
    allowed = _MOST_VARIANCE + _FOR_EACH_AREA * len(np.unique(model.family.row_cells))
    faults = {
        "the function's variables": not own.var() <= _MOST_VARIANCE,
        "the frailties with those variables": not whole.var() <= allowed,
    }
    if any(faults.values()):
        notes.warn(
            "The Laplace approximation cannot be trusted here: by importance weights, the "
            f"posterior of {next(name for name in faults if faults[name])} is far from normal. "
            "Take estimates from engine='pymc', and the evidence from bs.evidence on to_pymc(). A "
            "scan's p-values and Bayes factors rest on the approximation under both engines. "
            "Tighter priors or fewer variables may mend it.",
            About.METHOD,
        )
        return 0.0
    if whole.var() > _MOST_VARIANCE:  # A sum over many areas is normal, and this is steadier.
        return float(whole.mean() + whole.var() / 2)
    return float(logsumexp(whole) - np.log(len(whole)))


def _log_weights(grid: Grid, hessian: Hessian, mean: Floats, noise: Floats) -> Floats:
    """The log of the posterior over its normal approximation, at the mean plus and less each
    column of noise. Where the approximation is exact, all are zero."""
    model, mode, family = grid.model, grid.peak.mode, family_of(grid)
    prior, random, data = model.prior(mode.theta), model.random, hessian.curvature

    def prior_form(state: Floats) -> float:
        effects, beta = state[: random.size], state[random.size :]
        return float(
            effects @ random.prior_times(prior.random, effects) + beta @ prior.fixed @ beta
        )

    def height(state: Floats) -> float:
        return family.value(*model.arguments(state)) - prior_form(state) / 2

    found = []
    for way in noise.T:
        eta, beta = model.arguments(way)
        form = eta @ (data.times(eta) + 2 * data.cross @ beta) + beta @ data.fixed @ beta
        found += [height(mean + side * way) + (form + prior_form(way)) / 2 for side in (1, -1)]
    return np.nan_to_num(np.array(found) - height(mode.state), nan=-1e9, neginf=-1e9)


def plain_dispersion(grid: Grid) -> float:
    """How many times more the rows vary than their likelihood says; 1 unless that is plain.

    A ratio below 1 makes a test bolder, so it is taken at the top of its interval.
    """
    ratio, error = family_of(grid).dispersion_and_error(*grid.model.arguments(grid.peak.mode.state))
    if ratio < _LEAST_DISPERSION or abs(np.log(ratio)) <= _PLAINLY * error:
        return 1.0
    return ratio if ratio > 1 else ratio * float(np.exp(_PLAINLY * error))


def dispersion_text(ratio: float) -> str:
    """A sentence that states the rows' dispersion."""
    return f"Within the areas, the rows vary {ratio:.2g} times as much as the likelihood says."


def with_dispersion(notes: Notes, null: Grid) -> Grid:
    """The fit with no cluster again, as a quasi-likelihood (Wedderburn 1974), if it needs one."""
    if (ratio := plain_dispersion(null)) == 1:
        return null
    notes.add(
        f"{dispersion_text(ratio)} The tests and the intervals allow for that, by dividing the log "
        "likelihood by this ratio. The evidence is that of the likelihood as it was written.",
        About.METHOD,
    )
    model = replace(null.model, family=replace(family_of(null), phi=ratio))
    return fit_grid(model, null.peak.mode.state, null.axes.point(null.peak_node), null.threads)

"""Any latent model in PyMC, in the scales that suit NUTS.

Its log density is `LatentModel.log_posterior` plus every hyperparameter's log prior, with the mean
frailty moved into the family's level. The Laplace fit gives the sampler's scales.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse

from bayescan.latent.fields.base import check_dense
from bayescan.latent.fields.distributions import MOST_ROTATED
from bayescan.latent.fields.guide import Guide
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.mode import hessian_at
from bayescan.latent.model.latent_model import EFFECT, FRAILTY, LatentModel
from bayescan.latent.model.random_effects import RandomEffects
from bayescan.latent.model.terms import Parameters
from bayescan.runtime.arrays import Floats, Ints, sums_by

PREDICTOR = "predictor"
CLOCK = "baseline_clock"  # a coordinate that names the time scale of a survival density


class Built(NamedTuple):
    model: Any
    order: Ints  # the sites, as the model's variables list them


class Units(NamedTuple):
    """The patients or rows as a user knows them, each of which has a named predictor."""

    dims: str
    of_row: Ints  # the unit of each of the family's rows
    scale: float  # of the predictor, in the user's own unit
    clock: str | None
    added: Callable[[], Any] | None  # makes a further term for each unit


class _Scaled(Transform):
    """The transform that samples each value in standard deviations from its own mean."""

    name = "whitened"
    ndim_supp = 0

    def __init__(self, mean: Floats, sd: Floats) -> None:
        self.mean, self.sd = mean, sd

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.mean) / self.sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.mean + value * self.sd

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.sd)


def _guides(grid: Grid, order: Ints) -> dict[str, Guide]:
    """Each block's guide for the sampler.

    A random effect's information is what is left once beta is fitted. For a block of beta
    whose variance is known, other than the level's, it is the whole posterior precision."""
    model, mode, random = grid.model, grid.peak.mode, grid.model.random
    score, data = model.information(mode.state)
    own = np.s_[: len(model.family.level)]
    cross, fixed = data.cross[:, own], (data.fixed + model.prior(mode.theta).fixed)[own, own]
    centre = model.estimands.split(model.reported(mode.state))
    thetas = {**model.held, random.terms[0].name: mode.theta}
    guides = {}
    term: Parameters
    for term in random.terms:
        count, sums = term.prior.levels, term.design(random.predictors).T
        curvature = data.by_cell[term.predictor, term.predictor] * term.weights**2
        shared, information = (
            sums @ cross,
            sparse.diags_array(sums_by(term.level, curvature, count)),
        )
        if term.prior is model.field or count <= MOST_ROTATED:
            information = information.toarray() - shared @ np.linalg.solve(fixed, shared.T)
        effects = term.prior.effects(mode.state[model.layout[term.name]])
        listed = order if term.prior is model.field else np.arange(count)
        theta = thetas.get(term.name, ())
        guides[term.name] = Guide(listed, theta, effects, sums @ score, information)
    noise = hessian_at(model, mode).draw(np.random.default_rng(0), 20 * len(fixed) + 200)
    spread = model.estimands.split(model.reported(noise.T))
    gradient = model.log_posterior(model.prior(mode.theta), mode.state).data.fixed_score
    for term in model.fixed_terms:
        block, theta = _block(model, term), thetas.get(term.name, ())
        if theta or model.family.level[block].any():
            information = data.fixed[block, block]
        else:
            information = np.linalg.inv(np.atleast_2d(np.cov(spread[term.name].T)))
        listed = np.arange(term.prior.levels)
        guides[term.name] = Guide(listed, theta, centre[term.name], gradient[block], information)
    return guides


def _block(model: LatentModel, term: Parameters) -> slice:
    """A block's place in beta."""
    place = model.layout[term.name]
    return slice(place.start - model.random.size, place.stop - model.random.size)


def build(
    grid: Grid, coords: Mapping[str, Sequence[Any]], order: Ints, units: Units | None = None
) -> Built:
    """The model that the grid approximates, with the variances that it holds set free."""
    check_dense(len(order), "A PyMC model")
    latent, guides, state = grid.model, _guides(grid, order), grid.peak.mode.state
    areas, *others = latent.random.terms

    def add(term: Parameters, **level: Any) -> Any:
        values = [one.to_pymc() for one in term.prior.hyperparameters]
        guide = guides[term.name]._replace(**level)
        return term.prior.to_pymc(term.name, term.dims, values, guide)

    sizes = {term.dims: range(term.prior.levels) for term in (*others, *latent.fixed)}
    with pm.Model(coords={**sizes, **coords}, model=None) as model:
        uncentred = add(areas)
        if count := len(latent.windows):
            shape, guide = () if count == 1 else count, guides[EFFECT]
            sds = np.linalg.inv(guide.information).diagonal() ** 0.5
            scaled = _Scaled(guide.mode.reshape(shape), sds.reshape(shape))
            spread = np.sqrt(latent.cluster_variance)
            effects = pm.Normal(EFFECT, 0, spread, shape=shape, default_transform=scaled)
            uncentred = uncentred + (effects * latent.indicators[order]).sum(axis=1)
        frailty = pm.Deterministic(FRAILTY, uncentred - uncentred.mean(), dims=areas.dims)
        eta = _predictors(latent.random, [frailty[np.argsort(order)], *map(add, others)])
        level = latent.random.from_sites(np.ones(len(order)))
        weights = latent.information(state)[1].times(level)
        at_mode = latent.reported_arguments(latent.reported(state))[0]
        offset = pt.sum((eta - at_mode) * (weights / (weights @ level)))
        blocks = [
            add(term, prior_mean=term.centre + uncentred.mean() * own, offset=offset)
            if (own := latent.family.level[_block(latent, term)]).any()
            else add(term, prior_mean=term.centre)
            for term in latent.fixed
        ]
        if units is None:
            latent.family.observe(eta, pt.concatenate(blocks))
        else:
            _observe(latent, eta, pt.concatenate(blocks), units)
    return Built(model, order)


def _observe(latent: LatentModel, eta: Any, beta: Any, units: Units) -> None:
    """Add the data to the open model. The predictor is named, but a sampler does not store it."""
    family, model = latent.family, pm.modelcontext(None)
    if units.added is not None:
        by_row = eta.reshape((latent.random.predictors, -1))[:, family.row_cells]
        term = units.added()[units.of_row] / units.scale
        eta = pt.inc_subtensor(by_row[latent.random.scanned.predictor], term).ravel()
        family = family.by_row()
    family.observe(eta, beta)
    last = np.zeros(units.of_row.max() + 1, np.int64)
    np.maximum.at(last, units.of_row, np.arange(len(units.of_row)))
    predictor = family.pymc_predictor(eta, beta)[last]
    predictor.name = PREDICTOR
    model.add_named_variable(predictor, (units.dims,))
    if units.clock is not None:
        model.add_coord(CLOCK, [units.clock])


def _predictors(random: RandomEffects, effects: Sequence[Any]) -> Any:
    """`RandomEffects.predict`, for PyTensor expressions."""
    eta = [pt.zeros(random.cells) for _ in range(random.predictors)]
    for term, own in zip(random.terms, effects, strict=True):
        eta[term.predictor] += own[term.level] * (1 if term.weight is None else term.weight)
    return pt.concatenate(eta)

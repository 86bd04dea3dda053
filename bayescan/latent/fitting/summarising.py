"""From a model on a field to the fit that a user gets, in the user's units and labels."""

from functools import cache, partial

import numpy as np
import pandas as pd

from bayescan.engine.replicates import Purpose, stream
from bayescan.latent.fitting.estimates import Estimates, estimate
from bayescan.latent.fitting.field_model import FieldModel, Tables, Variable
from bayescan.latent.fitting.live_fit import LiveFit
from bayescan.latent.fitting.prior_records import prior_records
from bayescan.latent.fitting.problem import COEFFICIENTS, Problem
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.null_fit import fit_null, log_evidence
from bayescan.latent.model.latent_model import EFFECT, FRAILTY
from bayescan.results.records.inference import Draws
from bayescan.runtime.progress import progress_bar


def fit_grid_of(problem: Problem) -> Grid:
    """The Laplace fit with no cluster."""
    with progress_bar("Fitting", None, problem.request.progress):
        return fit_null(problem.latent, problem.request.threads)


def fit_field(model: FieldModel) -> LiveFit:
    """Fit a model with no cluster and no scan."""
    null = fit_grid_of(model)
    return summarise(model, estimate(model, null), null)


def summarise(model: FieldModel, estimates: Estimates, null: Grid) -> LiveFit:
    """What a user keeps of a posterior. `null` is the fit with no cluster."""
    latent, draws = estimates.grid.model, cache(partial(_draws, model, estimates))
    tables = _tables(model, estimates, null)
    own_tables, own_values = model.summaries.describe(estimates, tables)
    error = model.summaries.evidence_error(null, model.request.notes)
    known = (one for term in latent.random.terms for one in term.prior.hyperparameters)
    values = {
        "labels": {one.name: one.label for one in known} | {EFFECT: "Cluster's log ratio"},
        "priors": prior_records(model, latent),
        "log_evidence": log_evidence(null) + error if latent.family.is_likelihood else None,
        "diagnostics": estimates.diagnostics(partial(_draws, model)),
        "seed": model.request.seed,
        **own_values,
        "notes": list(model.request.notes),
    }
    return model.summaries.fit_type(tables | own_tables, values, draws, estimates, null)


def _tables(model: FieldModel, estimates: Estimates, null: Grid) -> Tables:
    """The coefficients, the frailties and the hyperparameters."""
    latent, (names, _, scale) = estimates.grid.model, model.coefficients
    states, layout = estimates.states * model.unit, latent.estimands
    if COEFFICIENTS in layout or not names:
        coefficients = states[layout[COEFFICIENTS]] if names else states[:0]
    else:  # A scan held them fixed, at their estimates with no cluster.
        coefficients = Estimates(model, null).states[null.model.estimands[COEFFICIENTS]]
    labels = pd.Index(names, name="covariate", dtype=object)
    hyperparameters = estimates.hyperparameters()
    hyperparameters.iloc[: min(len(latent.field.hyperparameters), 1)] *= model.unit**2
    if EFFECT in layout:
        hyperparameters.loc[EFFECT] = states[layout[EFFECT]].iloc[0]
    frailties = states[layout[FRAILTY]]
    above = estimates.share_positive().clip(0, 1) * (frailties["sd"] > 1e-9)
    frailties = model.sites.table(frailties.assign(exceedance=above))
    return {
        "coefficients": coefficients.div(scale, axis=0).set_axis(labels),
        "frailties": frailties[:0] if model.request.windows is None else frailties,
        "hyperparameters": hyperparameters,
    }


def _draws(model: FieldModel, estimates: Estimates) -> Draws:
    """The named draws that ArviZ and a saved fit hold."""
    latent, sample = estimates.grid.model, estimates.sample
    blocks = latent.estimands.split(
        sample.states if model.unit == 1 else model.unit * sample.states
    )
    rng, shape = stream(model.request.seed, Purpose.CHECK), sample.states.shape[:2]
    scalars = {
        n: rng.choice(one.values, shape, p=one.probability) for n, one in estimates.held.items()
    }
    scalars |= {**sample.hyperparameters, **sample.held}
    for variance in latent.field.hyperparameters[:1]:
        scalars[variance.name] = scalars[variance.name] * model.unit**2
    found = {FRAILTY: Variable(blocks[FRAILTY][..., model.sites.map_order], ("area",))}
    found |= model.summaries.variables(estimates, blocks)
    found |= {name: Variable(np.asarray(draws)) for name, draws in scalars.items()}
    if COEFFICIENTS in blocks:
        found["coefficient"] = Variable(
            blocks[COEFFICIENTS] / model.coefficients.scale, ("covariate",)
        )
    if EFFECT in blocks:
        found[EFFECT] = Variable(blocks[EFFECT][..., 0])
    dims, labels = (
        {name: list(one.dims) for name, one in found.items() if one.dims},
        estimates.coords,
    )
    groups = {"posterior": {name: one.draws for name, one in found.items()}}
    if estimates.sampler_statistics:
        groups["sample_stats"] = estimates.sampler_statistics
    return Draws(groups, {name: labels[name] for own in dims.values() for name in own}, dims)

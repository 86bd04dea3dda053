"""A cluster's hazard ratio in each span of follow-up, in agreement with its ratio to quote.

The model is refitted with no frailty and with the cluster as a covariate, once with one effect b
and once with an effect b[k] for each span. The search sees only b, and b[k] - b is independent of
it, with the variance var b[k] - var b (Hausman 1978). So each span's log ratio is the adjusted one
plus b[k] - b, and the two errors add in squares.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bayescan.engine.profiles import NORMAL_975
from bayescan.latent.fields.independent import Independent
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.mode import Mode, find_mode, hessian_at
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.model.terms import Parameters
from bayescan.latent.scan.contrasts import Contrast
from bayescan.latent.scan.variation import without_field
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.errors import listing
from bayescan.runtime.notes import Notes
from bayescan.survival.data.time_varying import Period
from bayescan.survival.likelihoods.family import family_of

_LARGEST_ERROR = 5.0  # of a log ratio that the data determine, and not the prior


def span_ratios(
    null: Grid,
    insides: Sequence[Bools],
    apart: Sequence[Sequence[Ints]],
    adjusted: Floats,
    spans: dict[str, Period],
    notes: Notes,
) -> pd.DataFrame:
    """One row for each cluster. Each span of follow-up names a ratio of its own.

    `apart` lists, for each cluster, the sites of any others that it is not compared with.
    `adjusted` has a row for each, of its ratio to quote and the ends of that one's interval.
    """
    plain, start = without_field(null)
    ends = np.r_[family_of(plain).rows.effects.steps, np.inf]
    shapes = [1.0 * ((after < ends) & (ends <= until)) for after, until in spans.values()]
    table = []
    for inside, others, quoted in zip(insides, apart, adjusted, strict=True):
        refit = partial(_window_effects, plain, start, inside, others)
        (whole,), by_span = refit([np.ones(len(ends))]), refit(shapes)
        table.append(np.concatenate([_ratio(own, whole, quoted) for own in by_span]))
    columns = [name + end for name in spans for end in ("", "_lower", "_upper")]
    ratios = pd.DataFrame(table, columns=columns, dtype=float)
    for name in spans:
        if len(ranks := np.flatnonzero(ratios[f"{name}_lower"].isna()) + 1):
            notes.add(
                f"There is no finite {name} for cluster {listing(ranks, 10)}. Such a cluster has "
                "no event to explain, or coincides with a covariate."
            )
    return ratios


def _window_effects(
    plain: LatentModel, start: Mode, inside: Bools, others: Sequence[Ints], shapes: list[Floats]
) -> list[Contrast]:
    """The effects of some patients, each of which has a shape over follow-up."""
    family = family_of(plain)
    effects = Parameters("window", Independent((), len(shapes), plain.cluster_variance), "")
    widened = replace(family, rows=family.rows.widened(inside * 1.0, shapes))
    model = replace(plain, family=widened, fixed=(*plain.fixed, effects)).with_windows(*others)
    mode = find_mode(model, (), np.r_[start.state, np.zeros(len(shapes) + len(others))])
    own, size = model.layout[effects.name], model.random.size
    unit = np.eye(len(mode.state), len(shapes), -own.start)
    covariance = np.vstack(hessian_at(model, mode).solve(unit[:size], unit[size:]))
    return list(map(Contrast, mode.state[own], np.sqrt(covariance[own].diagonal())))


def _ratio(own: Contrast, whole: Contrast, quoted: Floats) -> Floats:
    """A span's ratio and its interval. Without a finite one: 0, infinity or NaN alone."""
    if not (own.error < _LARGEST_ERROR and 0 < quoted[0] < np.inf):
        limit = 0.0 if own.estimate < 0 else np.inf
        unbounded = own.error >= _LARGEST_ERROR and abs(own.estimate) >= 2
        return np.array([limit if unbounded else np.nan, np.nan, np.nan])
    with np.errstate(divide="ignore"):
        reach = np.log(quoted / quoted[0])
    further = NORMAL_975 * np.sqrt(max(own.error**2 - whole.error**2, 0))
    reach = np.hypot(reach, further) * [0, -1, 1]
    return np.asarray(quoted[0] * np.exp(own.estimate - whole.estimate + reach))

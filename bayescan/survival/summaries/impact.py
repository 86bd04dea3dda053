"""What a cluster amounts to, in events and in time. See docs/methods.md, "The answers".

With S a patient's survival, S0 that with their hazard divided by the cluster's ratio, and S* their
survival from other causes, which is 1 unless the model is of net survival,

    excess events by t = sum of S*(t) (S0(t) - S(t)),     time lost = mean integral of S* (S0 - S).

The sums are over the cluster's newly diagnosed patients. Both are monotone in the ratio, so the
ends of its interval give theirs.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescan.engine.profiles import NORMAL_975
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.results.records.fit_record import FitRecord
from bayescan.runtime.arrays import Bools, Floats
from bayescan.survival.summaries.fitted import Fitted, kind_averages

_ENDS = ("", "_lower", "_upper")
_FIGURES = ("excess_deaths", "restricted_mean_inside", "restricted_mean_outside", "time_lost")
_LARGEST_LOG = 30.0
_EXPECTED_TIMES = 11


def cluster_impact(
    fitted: Fitted,
    fit: FitRecord,
    compared: Sequence[tuple[Bools, Bools]],
    ratios: Floats,
    scanned: str = FRAILTY,
) -> tuple[dict[str, Floats], dict[str, pd.DataFrame]]:
    """The columns at the main horizon, and the table of each cluster at each horizon.

    `compared` marks each cluster's rows, and those that its ratio is to. Each row of `ratios` is an
    estimate and its two ends. `scanned` names the random effect whose contrast the ratio is.
    """
    grid, horizons, acting = fitted.estimates.grid, fit._horizons, fitted.frailty_parts[:, None]
    model = grid.model
    cohort, cell, heads = fitted.cohort, model.family.row_cells, fitted.newly_diagnosed
    times = fitted.times[fitted.times <= horizons[-1]]
    baselines, frailty = fitted.baselines(times), fitted.effects.get(scanned, np.zeros(len(cohort)))
    coarse = np.linspace(0, horizons[-1], _EXPECTED_TIMES)
    other_causes = fitted.family.other_causes(coarse)
    weight = model.information(grid.peak.mode.state)[1].by_cell[0, 0] * model.random.scanned.weights
    at = np.searchsorted(times, horizons)
    so_far = np.array([cohort.counts[cohort.time <= time].sum() for time in horizons])
    error = NORMAL_975 / np.sqrt(weight.sum() * so_far.clip(1) / cohort.counts.sum())
    rows = []
    for rank, ((inside, apart), given) in enumerate(zip(compared, ratios, strict=True), 1):
        if not heads[inside].any() or not heads[apart].any() or np.isnan(given).any():
            rows += [(rank, time, *[np.nan] * len(_ENDS) * len(_FIGURES)) for time in horizons]
            continue
        own, others = (np.average(frailty, weights=heads * side) for side in (inside, apart))
        held = [
            weight @ (np.bincount(cell, side[fitted.owner], len(weight)) > 0)
            for side in (inside, apart)
        ]
        share = held[0] / sum(held)
        new = np.flatnonzero(inside & (heads > 0))
        expected = np.exp(-other_causes[:, new].T)
        kind = fitted.kinds(new, fitted.log_risk[new], expected[:, -1])
        patients, averaging = kind_averages(kind, heads[new], np.arange(len(new)), len(new))
        log_risk = averaging @ fitted.log_risk[new]
        stratum = cohort.stratum[new][np.unique(kind, return_index=True)[1]]
        unsure = _further_variance(fitted, cohort.per_site(heads * inside))
        spared = [np.interp(times, coarse, one) for one in averaging @ expected]
        # At any ratio the two sides keep their events, so a higher one also lowers the outside.
        ratio = np.clip(given, np.exp(-_LARGEST_LOG), np.exp(_LARGEST_LOG))
        outside = 1 / (share * ratio + (1 - share) * np.exp(own - others))
        for time, last, margin, events in zip(horizons, at, error, so_far.clip(1), strict=True):
            # The estimate, and the two ends of the ratio, of its parts' level, and of all else.
            scale = np.r_[outside, outside[0] * np.exp([-margin, margin, 0, 0])]
            sides, until = (
                np.array([scale * ratio[[0, 1, 2, 0, 0, 0, 0]], scale]),
                np.s_[: last + 1],
            )
            rest = NORMAL_975 * np.sqrt(unsure + (1 - acting) / events)
            risk = np.exp(log_risk.T + np.multiply.outer([0, 0, 0, 0, 0, -1, 1], rest))
            hazard = baselines.hazards(sides[..., None, None] ** acting * risk, stratum)
            net = np.exp(-hazard[..., until, :].swapaxes(-1, -2))
            lost = patients @ ((net[1] - net[0]) * np.array(spared)[:, until])
            means = (
                np.trapezoid(one, times[until]) / patients.sum()
                for one in (*(patients @ net), lost)
            )
            rows.append(
                (rank, time, *(end for one in (lost[:, -1], *means) for end in _interval(one)))
            )
    columns = [f"{name}{end}" for name in _FIGURES for end in _ENDS]
    table = pd.DataFrame(rows, columns=["cluster", "time", *columns])
    main = table.drop_duplicates("cluster", keep="last").filter(like="excess_deaths")
    return {name: column.to_numpy(float) for name, column in main.items()}, {"impact": table}


def _further_variance(fitted: Fitted, patients: Floats) -> Floats:
    """The variance that the fields beside the frailty add to some patients' mean, in each part."""
    found = np.zeros(len(fitted.frailty_parts))
    for field in (one for one in fitted.fields if one.column is None):
        blocks = fitted.estimates.grid.model.estimands.split(fitted.estimates.sample.states)
        mean = fitted.on_map(field, blocks) @ patients / patients.sum()
        found += mean.var() * np.array(field.parts)
    return found[:, None]


def _interval(values: Floats) -> tuple[float, float, float]:
    """Add the errors of independent sources in squares, on each side of the estimate."""
    moves = (values[1:] - values[0]).reshape(-1, 2)
    down, up = moves.min(axis=1).clip(max=0), moves.max(axis=1).clip(min=0)
    return values[0], values[0] - np.hypot.reduce(-down), values[0] + np.hypot.reduce(up)

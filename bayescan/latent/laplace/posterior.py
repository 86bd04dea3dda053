"""Posterior summaries and draws from a grid of Laplace fits.

    p(x | data) = sum over the nodes of p(node | data) N(x; mean(node), H(node)^-1)

See docs/methods.md, "The grid".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayescan.latent.laplace.axes import Node
from bayescan.latent.laplace.fine_grid import FineGrid
from bayescan.latent.laplace.grid import DEPTH, Grid, extend
from bayescan.latent.laplace.mode import hessian_at
from bayescan.latent.laplace.moments import moments, skew_near
from bayescan.latent.model.latent_model import FRAILTY, LatentModel
from bayescan.runtime.arrays import Floats, pieces
from bayescan.runtime.notes import About, Notes
from bayescan.runtime.parallel import in_order

TAILS = (0.025, 0.975)
SUMMARY = ["mean", "sd", "lower", "upper"]
_WIDEST = 0.35  # a typical frailty's posterior sd; see docs/validation-bayes.md


class Sample(NamedTuple):
    """Posterior draws, with shape (chains, draws, ...)."""

    states: Floats  # as LatentModel.reported gives them
    hyperparameters: dict[str, Floats]  # their natural values, by name
    held: Mapping[str, Floats] = MappingProxyType({})  # the variances that only NUTS draws


def summary_of_draws(draws: Floats, threads: int = 0) -> pd.DataFrame:
    """Summarise draws of shape (chains, draws, parameters)."""
    flat = draws.reshape(draws.shape[0] * draws.shape[1], draws.shape[2])

    def summary(own: slice) -> Floats:
        ranked = np.array(flat[:, own].T, order="C")
        ranked.sort()  # which is several times quicker than the partitions of `np.quantile`
        places = np.multiply(TAILS, len(flat) - 1)
        low, high = (ranked[:, nearest(places).astype(int)] for nearest in (np.floor, np.ceil))
        ends = low + (high - low) * (places % 1)
        mean, sd = ranked.mean(axis=1, dtype=float), ranked.std(axis=1, dtype=float, ddof=1)
        return np.column_stack([mean, sd, ends])

    parts = in_order(summary, pieces(*flat.shape[::-1]), threads)
    return pd.DataFrame(np.vstack(list(parts)), columns=SUMMARY)


def summary_of_masses(values: Floats, probability: Floats) -> tuple[Any, ...]:
    """The mean, sd and 95% interval of a distribution that is known at some points."""
    mean = probability @ values
    distinct, which = np.unique(values, return_inverse=True)
    mass = np.bincount(which, probability)
    lower, upper = np.interp(TAILS, np.cumsum(mass) - mass / 2, distinct)
    return mean, np.sqrt(probability @ (values - mean) ** 2), lower, upper


def check_spread(model: LatentModel, sds: Floats, notes: Notes) -> None:
    """Warn where the frailties are too uncertain for a skewed likelihood to pass as normal."""
    rows = np.unique(model.random.site[model.family.row_cells])
    if model.family.skewness * np.median(sds[model.estimands[FRAILTY]][rows]) > _WIDEST:
        notes.warn(
            "The areas differ widely and have few events each. The Laplace approximation then "
            "understates the frailties' variance: check it with engine='pymc', or to_pymc().",
            About.METHOD,
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """A mixture of normal distributions, with one row of each array per node."""

    grid: Grid
    nodes: tuple[Node, ...]
    weights: Floats
    states: Floats  # the mean states
    means: Floats  # the same, as they are reported
    sds: Floats

    @property
    def mean(self) -> Floats:
        return self.weights @ self.means

    def hyperparameter_means(self) -> dict[str, float]:
        thetas = np.array([self.grid.fits[node].mode.theta for node in self.nodes])
        pairs = zip(self.grid.model.field.hyperparameters, thetas.T, strict=True)
        return {one.name: float(self.weights @ one.natural(theta)) for one, theta in pairs}

    def summary(self) -> pd.DataFrame:
        """Mean, sd and 95% interval of each element of the reported state."""
        spread = self.weights @ (self.sds**2 + (self.means - self.mean) ** 2)
        columns = self.mean, np.sqrt(spread), *(self._quantile(tail) for tail in TAILS)
        return pd.DataFrame(np.column_stack(columns), columns=SUMMARY)

    def probability_below(self, values: Floats | float) -> Floats:
        return np.asarray(self.weights @ ndtr((values - self.means) / self.sds))

    def _quantile(self, probability: float) -> Floats:
        """Newton's method on the probit scale, where a mixture of normals is nearly a line."""
        low, high = (self.means - 3 * self.sds).min(axis=0), (self.means + 3 * self.sds).max(axis=0)
        at = self.weights @ (self.means + (wanted := ndtri(probability)) * self.sds)
        for _ in range(30):
            z = (at - self.means) / self.sds
            probit = ndtri((self.weights @ ndtr(z)).clip(1e-12, 1 - 1e-12))
            if (settled := (np.abs(probit - wanted) < 1e-7) | (high - low < 1e-10)).all():
                break
            low, high = np.where(probit < wanted, (at, high), (low, at))
            slope = self.weights @ (np.exp((probit**2 - z**2) / 2) / self.sds)
            step = at + (wanted - probit) / slope.clip(1e-100)
            at = np.select([settled, (low <= step) & (step <= high)], [at, step], (low + high) / 2)
        return np.asarray(at)

    def hyperparameters(self) -> pd.DataFrame:
        """The mean, sd and 95% interval of each hyperparameter of the field."""
        fine = self._fine
        natural = fine.natural(fine.indices)
        rows = {name: summary_of_masses(v, fine.probability) for name, v in natural.items()}
        return pd.DataFrame.from_dict(rows, "index", float, SUMMARY)

    @cached_property
    def _fine(self) -> FineGrid:
        # The sd of sigma^2 depends on a tail that holds almost no probability.
        grid = extend(
            self.grid,
            lambda fits: [fit.log_weight - 2 * sum(fit.mode.theta[:1]) for fit in fits.values()],
            DEPTH,
        )
        return FineGrid.of(grid.axes, {node: fit.log_weight for node, fit in grid.fits.items()})

    def sample(self, rng: np.random.Generator, chains: int, draws: int) -> Sample:
        """Independent draws, arranged as chains."""
        model, node = self.grid.model, rng.choice(len(self.nodes), (chains, draws), p=self.weights)
        states = np.empty((chains, draws, model.estimands.size))
        for number in np.unique(node):
            hessian = hessian_at(model, self.grid.fits[self.nodes[number]].mode)
            noise = hessian.draw(rng, int((node == number).sum()))
            states[node == number] = model.reported(self.states[number] + noise.T)
        drawn = self._fine.draws([self.nodes[number] for number in node.ravel()], rng)
        return Sample(states, {name: one.reshape(node.shape) for name, one in drawn.items()})


def posterior_of(grid: Grid) -> Posterior:
    weights, model = grid.weights(), grid.model
    at = partial(moments, model, skew=skew_near(model, grid.peak.mode))
    found = list(in_order(at, (grid.fits[node].mode for node in weights), grid.threads))
    states, sds = np.array([one.mean for one in found]), np.array([one.sd for one in found])
    mass = np.array(list(weights.values()))
    return Posterior(grid, tuple(weights), mass, states, model.reported(states), sds)

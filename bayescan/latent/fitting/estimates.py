"""One model's posterior, by either engine, on the scale of the standardised predictor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayescan.engine.replicates import Purpose, stream
from bayescan.latent.fitting.problem import COEFFICIENTS, Problem
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.null_fit import held_hyperparameters, held_posterior
from bayescan.latent.laplace.posterior import (
    Posterior,
    Sample,
    check_spread,
    posterior_of,
    summary_of_draws,
    summary_of_masses,
)
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.results.records.inference import Draws, convergence
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.notes import About
from bayescan.runtime.parallel import serial_blas

_POINTS = 400  # at which a held hyperparameter's posterior is interpolated


class Masses(NamedTuple):
    """A distribution that is known at some points."""

    values: Floats
    probability: Floats


@dataclass(frozen=True, eq=False)
class Estimates:
    """The Laplace engine's posterior. Its draws, and its PyMC model, are made when asked for."""

    problem: Problem
    grid: Grid

    @cached_property
    def _posterior(self) -> Posterior:
        return posterior_of(self.grid)

    @cached_property
    def sample(self) -> Sample:
        """Draws from the posterior."""
        engine, rng = self.problem.engine, stream(self.problem.request.seed, Purpose.POSTERIOR)
        with serial_blas():
            return self._posterior.sample(rng, engine.chains, engine.draws)

    @property
    def sampler_statistics(self) -> dict[str, np.ndarray]:
        """What a sampler recorded of each draw. The Laplace engine has no sampler."""
        return {}

    @property
    def mean_state(self) -> Floats:
        """The posterior mean of the reported state."""
        return self._posterior.mean

    @property
    def mean(self) -> dict[str, Floats]:
        """The posterior mean of each block."""
        return self.grid.model.estimands.split(self.mean_state)

    @property
    def hyperparameter_means(self) -> dict[str, float]:
        """The posterior mean of each hyperparameter of the scanned term."""
        return self._posterior.hyperparameter_means()

    @cached_property
    def states(self) -> pd.DataFrame:
        """The mean, sd and 95% interval of each element of the reported state."""
        return self._posterior.summary()

    @property
    def windows(self) -> Sequence[Ints]:
        """The sites of each window that has an effect."""
        return self.grid.model.windows

    @property
    def selected(self) -> Ints:
        """The sites that have a window's effect."""
        return np.flatnonzero(self.grid.model.indicators.any(axis=1))

    def share_positive(self) -> Floats:
        """The probability that each frailty is above zero."""
        return 1 - self._posterior.probability_below(0.0)[self.grid.model.estimands[FRAILTY]]

    def hyperparameters(self) -> pd.DataFrame:
        """The mean, sd and 95% interval of the hyperparameters of every term of the predictors."""
        table = self._posterior.hyperparameters()
        for name, masses in self.held.items():
            table.loc[name] = summary_of_masses(*masses)
        return table

    @cached_property
    def held(self) -> dict[str, Masses]:
        """The posterior of the other terms' hyperparameters, at the peak of the scanned term's."""
        from scipy.interpolate import CubicSpline

        found = {}
        for one in held_hyperparameters(self.grid.model):
            if one.term in self.grid.model.random.terms:
                at, height = np.array(sorted(held_posterior(self.grid, one).items())).T
                fine, known = np.linspace(at[0], at[-1], _POINTS), one.hyperparameter
                found[known.name] = Masses(
                    known.natural(fine), softmax(CubicSpline(at, height)(fine))
                )
        return found

    def diagnostics(self, named: Callable[["Estimates"], Draws]) -> dict[str, float]:
        """Warn if the posterior cannot be trusted, and return any measures of that.

        `named` names the draws of some estimates, for an engine that needs them.
        """
        posterior = self._posterior
        check_spread(self.grid.model, posterior.weights @ posterior.sds, self.problem.request.notes)
        return {}

    def other_effects(self, blocks: dict[str, Floats]) -> list[tuple[Floats, Ints]]:
        """The effects of each term but the scanned one, with every row's level in it."""
        model = self.grid.model
        cell = model.family.row_cells
        return [(blocks[term.name], term.level[cell]) for term in model.random.terms[1:]]

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of each dimension, as PyMC and ArviZ take them."""
        problem, model = self.problem, self.grid.model
        terms = *model.random.terms[1:], *model.fixed
        coords = {term.dims: list(range(term.prior.levels)) for term in terms}
        coords["area"] = problem.sites.ids[problem.sites.map_order].tolist()
        coords[problem.observations.dims] = problem.observations.labels
        named = {"covariate": list(problem.coefficients.names)}
        return coords | (named if "covariate" in coords else {})

    @cached_property
    def pymc(self) -> Any:
        """The same model in PyMC, with its coefficients in the user's units too."""
        return self.in_pymc()

    def in_pymc(self, added: Callable[[], Any] | None = None) -> Any:
        """A new PyMC model, in which `added` may make a term for each patient or row."""
        import pymc as pm

        from bayescan.latent.pymc import nuts

        problem = self.problem
        rows = problem.observations
        units = nuts.Units(rows.dims, rows.of_row, problem.unit, problem.clock, added)
        built = nuts.build(self.grid, self.coords, problem.sites.map_order, units)
        if COEFFICIENTS in self.grid.model.layout:
            coefficient = built.model[COEFFICIENTS] * problem.unit / problem.coefficients.scale
            pm.Deterministic("coefficient", coefficient, built.model, "covariate")
        return built


class SampledEstimates(Estimates):
    """The PyMC engine's posterior."""

    @cached_property
    def _run(self) -> tuple[Sample, dict[str, np.ndarray]]:
        from bayescan.latent.pymc.sampling import sample

        engine, request = self.problem.engine, self.problem.request
        shape = engine.chains, engine.draws
        return sample(self.pymc, self.grid.model, shape, request, engine.sampler or {})

    @cached_property
    def sample(self) -> Sample:
        return self._run[0]

    @property
    def sampler_statistics(self) -> dict[str, np.ndarray]:
        return self._run[1]

    @property
    def mean_state(self) -> Floats:
        return np.asarray(self.sample.states.mean(axis=(0, 1)))

    @property
    def hyperparameter_means(self) -> dict[str, float]:
        return {name: float(draws.mean()) for name, draws in self.sample.hyperparameters.items()}

    @cached_property
    def states(self) -> pd.DataFrame:
        return summary_of_draws(self.sample.states)

    def share_positive(self) -> Floats:
        frailties = self.sample.states[..., self.grid.model.estimands[FRAILTY]]
        return np.asarray((frailties > 0).mean(axis=(0, 1)))

    def hyperparameters(self) -> pd.DataFrame:
        states, own, held = self.sample
        named = own | {name: held[name] for name in self.held}
        return summary_of_draws(np.dstack([states[..., :0], *named.values()])).set_axis(list(named))

    def diagnostics(self, named: Callable[["Estimates"], Draws]) -> dict[str, float]:
        found = convergence(named(self))
        faults = {
            f"r-hat reaches {found['max_r_hat']:.3f}": found["max_r_hat"] > 1.01,
            f"the effective sample size falls to {found['min_ess']:.0f}": found["min_ess"] < 400,
            f"{found['divergences']} transitions diverged": found["divergences"] > 0,
        }
        if any(faults.values()):
            self.problem.request.notes.warn(
                f"NUTS may not have converged: {'; '.join(k for k, v in faults.items() if v)}. "
                "Raise draws= or the sampler's target_accept, try narrower priors, or "
                "compare with engine='laplace'.",
                About.METHOD,
            )
        return found


ENGINES = {"laplace": Estimates, "pymc": SampledEstimates}


def estimate(problem: Problem, grid: Grid) -> Estimates:
    """The posterior of a grid's model, by the engine that the problem names."""
    return ENGINES[problem.engine.name](problem, grid)

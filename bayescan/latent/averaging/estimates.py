"""The averaged posterior as `Estimates`, with what it says of the clusters themselves."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax

from bayescan.engine.replicates import Purpose, stream
from bayescan.latent.averaging.draws import EMPTY, MANY_NUMBERS, AveragedDraws, averaged_draws
from bayescan.latent.averaging.weights import SetPosterior, with_effects
from bayescan.latent.fitting.estimates import Estimates, SampledEstimates
from bayescan.latent.fitting.problem import Problem
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.posterior import (
    Sample,
    check_spread,
    summary_of_draws,
    summary_of_masses,
)
from bayescan.latent.model.latent_model import FRAILTY
from bayescan.results.records.inference import Draws
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import serial_blas

_FEWEST_DRAWS = 4000  # for the summaries, however few a user keeps
_ROUNDING = 1e-4  # of a draw, in standard deviations


@dataclass(frozen=True, eq=False)
class AveragedEstimates(Estimates):
    """The Laplace engine's posterior over sets of windows. The frailties include their effects."""

    posterior: SetPosterior

    @cached_property
    def drawn(self) -> AveragedDraws:
        """The draws that summaries are made from, of which the user's are the first."""
        engine, size = self.problem.engine, self.grid.model.estimands.size
        count = max(engine.chains * engine.draws, min(_FEWEST_DRAWS, MANY_NUMBERS // size))
        with serial_blas():
            return averaged_draws(
                self.posterior, count, stream(self.problem.request.seed, Purpose.POSTERIOR)
            )

    @property
    def whole(self) -> Sample:
        """All the draws, as one chain."""
        return self.drawn.sample

    @cached_property
    def sample(self) -> Sample:
        shape = self.problem.engine.chains, self.problem.engine.draws

        def kept(draws: Floats) -> Floats:
            return draws[0, : shape[0] * shape[1]].reshape(*shape, *draws.shape[2:])

        states, *named = self.whole
        return Sample(kept(states), *({n: kept(one) for n, one in part.items()} for part in named))

    @cached_property
    def mean_state(self) -> Floats:
        return np.asarray(self.whole.states.mean(axis=(0, 1), dtype=float))

    @cached_property
    def states(self) -> pd.DataFrame:
        return summary_of_draws(self.whole.states, self.grid.threads)

    def share_positive(self) -> Floats:
        """With no field, a draw with no window is zero but for rounding, and is not above it."""
        sd = self.states["sd"].to_numpy()[self.grid.model.estimands[FRAILTY]]
        return np.asarray((self.frailty_draws > _ROUNDING * sd).mean(axis=0))

    @property
    def frailty_draws(self) -> Floats:
        """The draws of the scanned term's effects, with a row for each."""
        return self.whole.states[0, :, self.grid.model.estimands[FRAILTY]]

    @property
    def has_cluster(self) -> Bools:
        """Which of those draws have some window."""
        return np.asarray((self.drawn.windows != EMPTY).any(axis=1))

    def hyperparameters(self) -> pd.DataFrame:
        states, own, _ = self.whole
        table = summary_of_draws(np.dstack([states[..., :0], *own.values()])).set_axis(list(own))
        for name, masses in self.held.items():
            table.loc[name] = summary_of_masses(*masses)
        return table

    def diagnostics(self, named: Callable[[Estimates], Draws]) -> dict[str, float]:
        check_spread(self.grid.model, self.drawn.field_sd, self.problem.request.notes)
        return {}

    @property
    def cluster_count(self) -> Floats:
        """The probability of each number of windows, from zero up."""
        return np.asarray(softmax(self.posterior.log_weights))

    @cached_property
    def membership_if_cluster(self) -> Floats:
        """Each site's probability of lying in a window, given that there is one."""
        return np.asarray((self.posterior.window_shares @ self.posterior.pool.members).clip(0, 1))

    @property
    def selected(self) -> Ints:
        """The sites that are likelier to lie in a window than not."""
        return np.flatnonzero(self.membership_if_cluster * (1 - self.cluster_count[0]) > 0.5)

    @cached_property
    def _likeliest(self) -> Bools:
        """Which draws have the likeliest set of windows."""
        sets = np.sort(self.drawn.windows, axis=1)
        ((best, _),) = Counter(map(tuple, sets)).most_common(1)
        return np.asarray((sets == best).all(axis=1))

    @property
    def windows(self) -> Sequence[Ints]:
        """The sites of each window of the likeliest set."""
        best, pool = self.drawn.windows[self._likeliest.argmax()], self.posterior.pool
        return [sparse.find(pool.members[[window]])[1] for window in best if window != EMPTY]

    @cached_property
    def _with_likeliest(self) -> Grid:
        return with_effects(self.grid, self.drawn.nodes[self._likeliest.argmax()], self.windows)

    @cached_property
    def pymc(self) -> Any:
        """The model with the likeliest set of windows, in PyMC."""
        return Estimates(self.problem, self._with_likeliest).pymc


class SampledAverage(AveragedEstimates):
    """The PyMC engine's average. NUTS samples the model with the likeliest set of windows.

    Its draws stand for that set. Those of other sets are the Laplace engine's, moved and scaled by
    the difference between the two engines on the likeliest.
    """

    @cached_property
    def _nuts(self) -> SampledEstimates:
        return SampledEstimates(self.problem, self._with_likeliest)

    @cached_property
    def whole(self) -> Sample:
        own, nuts = self._likeliest, self._nuts
        states, hyperparameters, _ = self.drawn.sample
        size, laplace = states.shape[-1], Estimates(self.problem, nuts.grid)
        exact, rough = nuts.states[:size], laplace.states[:size]
        ratio = np.where(rough["sd"] > 1e-9, exact["sd"] / rough["sd"], 1)
        mean, moved = states.mean(axis=1), (exact["mean"] - rough["mean"]).to_numpy()

        def in_turn(draws: Floats) -> Floats:
            flat = draws.reshape(-1, *draws.shape[2:])
            return flat[None, np.arange(len(own)) % len(flat)]

        others = mean + moved + (states - mean) * ratio
        states = np.where(own[:, None], in_turn(nuts.sample.states[..., :size]), others)
        mixed = {}
        for one in self.grid.model.field.hyperparameters:
            sampled, approximate = (e.sample.hyperparameters[one.name] for e in (nuts, laplace))
            shift = one.unbounded(sampled).mean() - one.unbounded(approximate).mean()
            shifted = one.natural(one.unbounded(hyperparameters[one.name]) + shift)
            mixed[one.name] = np.where(own, in_turn(sampled), shifted)
        return Sample(states, mixed, {name: in_turn(one) for name, one in nuts.sample.held.items()})

    @property
    def sampler_statistics(self) -> dict[str, np.ndarray]:
        return self._nuts.sampler_statistics

    def diagnostics(self, named: Callable[[Estimates], Draws]) -> dict[str, float]:
        return self._nuts.diagnostics(named)


def average(problem: Problem, posterior: SetPosterior) -> AveragedEstimates:
    """The averaged posterior, by the engine that the problem names."""
    engine = {"laplace": AveragedEstimates, "pymc": SampledAverage}[problem.engine.name]
    return engine(problem, posterior.grid, posterior)

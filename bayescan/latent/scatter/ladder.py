"""Some windows' likelihood ratios against a field, with its variance estimated with and without.

    T(w) = max over sigma of [l + g(w) + others] - max over sigma of [l + others]

l is the log likelihood with no window, and g(w) the window's gain. Each other window that gains
more than a penalty P adds g - P, so that clusters cannot hide each other. The fits lie on a
*ladder* of values of sigma, between which each curve is interpolated.
See docs/methods.md, "The areas' scatter".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayescan.engine.protocol import Cluster
from bayescan.latent.fields.hyperparameters import Theta
from bayescan.latent.laplace.mode import Mode, find_mode
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.gains import window_gain
from bayescan.latent.scan.screening import site_statistics
from bayescan.runtime.arrays import Bools, Floats, Ints
from bayescan.runtime.parallel import kernel
from bayescan.windows.members import indicator_rows

_STEP = 0.4  # in log sigma
_FINER = 16  # interpolated points for each step
_NEGLIGIBLE = 0.02  # the field's variance, over the smallest of the areas' sampling variances
_LARGEST_SIGMA = 8.0
_LEADING, _MOST_OTHERS = 30, 10  # of the windows that may enter beside another


class Contrasts(NamedTuple):
    """The windows to test."""

    members: sparse.csr_array  # a row of indicators for each
    sides: Floats  # 1 for a high one, and -1 for a low one
    overlap: Bools  # of each with each of the leading ones

    @classmethod
    def of(cls, clusters: Sequence[Cluster], sites: int) -> Self:
        """The contrasts of a scan's clusters."""
        members = indicator_rows([one.sites for one in clusters], sites)
        sides = np.array([1.0 if one.direction == "high" else -1.0 for one in clusters])
        return cls(members, sides, (members @ members[:_LEADING].T).toarray() > 0)


@dataclass(frozen=True, eq=False)
class Ladder:
    """A model's fits from a negligible sigma up to one that is clearly too large."""

    model: LatentModel
    modes: Sequence[Mode]

    @classmethod
    def of(cls, model: LatentModel, shape: Theta = ()) -> Self:
        """Climb the ladder. `shape` holds the field's other hyperparameters."""
        information = model.random.site_information(model.information(model.start)[1])
        sigma, modes = min(np.sqrt(_NEGLIGIBLE / information.max()), 0.5), list[Mode]()
        while len(modes) < 4 or (_unfinished(modes) and sigma < _LARGEST_SIGMA):
            state = modes[-1].state if modes else model.start
            modes.append(find_mode(model, (-2 * float(np.log(sigma)), *shape), state))
            sigma *= np.exp(_STEP)
        return cls(model, modes)

    def _between(self, curves: Floats) -> Floats:
        """Curves with a row for each fit, at finer steps."""
        from scipy.interpolate import CubicSpline

        rungs = np.arange(len(self.modes))
        return np.asarray(
            CubicSpline(rungs, curves)(np.linspace(0, rungs[-1], _FINER * rungs[-1] + 1))
        )

    @cached_property
    def profile(self) -> tuple[Floats, Floats]:
        """Values of sigma, and the log likelihood with no window at each."""
        log_precision, height = self._between(
            np.array([[m.theta[0], m.log_evidence] for m in self.modes])
        ).T
        return np.exp(-log_precision / 2), height

    @property
    def likeliest_variance(self) -> float:
        """The square of the sigma at which the profile is highest."""
        sigma, height = self.profile
        return float(sigma[height.argmax()] ** 2)

    @cached_property
    def shrunk(self) -> tuple[Floats, Floats]:
        """Each site's score and its variance, to second order, at the likeliest sigma."""
        model = self.model
        score, information = model.information(model.start)
        known = model.random.site_information(information)
        shrink = 1 / (1 + self.likeliest_variance * known)
        score, weight = model.random.by_site(score) * shrink, known * shrink
        return score - weight * (score.sum() / weight.sum()), weight

    @property
    def scattered_share(self) -> float:
        """How much of an area's variance is its own effect's, on average."""
        return float(self.likeliest_variance * self.shrunk[1].mean())

    def heights(self, contrasts: Contrasts, penalty: float) -> Floats:
        """The two maxima of each window's T, with shape (2, windows)."""
        curves = [mode.log_evidence + self._gains(mode, contrasts, penalty) for mode in self.modes]
        return np.asarray(self._between(np.array(curves)).max(axis=0))

    def _gains(self, mode: Mode, contrasts: Contrasts, penalty: float) -> Floats:
        (scores, matrix), members = site_statistics(self.model, mode), contrasts.members
        score, expected = (members @ scores.per_site).T.copy()
        shared = members @ matrix.times(members[:_LEADING].T.toarray())
        information = np.r_[shared.diagonal(), matrix.quadratic_forms(members[_LEADING:])]
        count, leading = shared.shape
        # Each window has a small problem of its own, in which it follows the leading ones.
        places = np.column_stack([np.tile(np.arange(leading), (count, 1)), np.arange(count)])
        windows = score, information, expected, contrasts.sides, shared, contrasts.overlap
        settings = scores.total, scores.skewness, penalty
        room, gains = np.empty((_MOST_OTHERS + 4, leading + 1)), np.zeros((2, count))
        _gains(places, *windows, *settings, room, gains)
        return gains


def _unfinished(modes: Sequence[Mode]) -> bool:
    """Whether the likelihood has yet to fall clearly, for two steps."""
    heights = np.array([mode.log_evidence for mode in modes])
    return bool(heights[-2:].max() > heights.max() - 2)


@kernel
def _gains(
    places: Ints,
    score: Floats,
    information: Floats,
    expected: Floats,
    sides: Floats,
    shared: Floats,
    overlap: Bools,
    total: float,
    skewness: float,
    penalty: float,
    room: Floats,
    gains: Floats,
) -> None:
    """Add up, for each window, what it and the others gain together, and the others alone.

    `shared` holds the information that each window shares with each of the leading ones. A window
    that enters adds a row to a Cholesky factor, which takes its part from the others' scores.
    """
    leading, left, known, free = shared.shape[1], room[-1], room[-2], room[-3]
    for window in range(len(score)):
        own = places[window]
        for alone in range(2):
            for at in range(leading + 1):
                left[at], known[at] = score[own[at]], information[own[at]]
                free[at] = 1.0 if at == leading or not overlap[window, at] else 0.0
            entered = 0
            for step in range(_MOST_OTHERS + 1):
                itself, best, chosen = 1 if step + alone == 0 else 0, 0.0, -1
                for at in range(leading * itself, leading + itself):
                    due, sided = expected[own[at]], left[at] * sides[own[at]]
                    if free[at] * sided > 0 and 0 < due < total and known[at] > 1e-9 * due:
                        gain = window_gain(left[at], known[at], due, total, skewness)[0]
                        if gain - penalty * (1 - itself) > best:
                            best, chosen = gain - penalty * (1 - itself), at
                if chosen < 0 and not itself:
                    break
                if chosen >= 0:
                    gains[alone, window] += best
                    pivot = np.sqrt(known[chosen])
                    whitened = left[chosen] / pivot
                    for at in range(leading):
                        part = shared[own[chosen], at]
                        for before in range(entered):
                            part -= room[before, at] * room[before, chosen]
                        room[entered, at] = part = part / pivot
                        left[at], known[at] = left[at] - part * whitened, known[at] - part * part
                        free[at] *= not overlap[own[chosen], at]
                    entered += 1

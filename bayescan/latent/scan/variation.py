"""Do the areas differ at all? The likelihood ratio for sigma^2 = 0:

    V = max over theta of log p(data | theta) - log p(data | no frailty)

No prior on theta enters. Replicates are score vectors drawn with no frailty, and widened by any
dispersion that the rows show within their areas. See docs/methods.md, "Do the areas differ".
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bayescan.engine.protocol import LANES
from bayescan.latent.fields.none import NoField
from bayescan.latent.laplace.grid import Grid
from bayescan.latent.laplace.mode import Mode, find_mode
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.normal_form import NormalForm, Point, log_likelihoods
from bayescan.runtime.arrays import Floats

_PILOTS = 32
_HOPELESS = 10  # standard deviations: a point that lags the best by so many is never the best


def no_field(model: LatentModel) -> LatentModel:
    return model.with_field(NoField((), model.field.levels))


def without_field(grid: Grid) -> tuple[LatentModel, Mode]:
    """The same model with no frailty, and its fit."""
    model = no_field(grid.model)
    return model, find_mode(model, (), grid.peak.mode.state[grid.model.field.size :])


@dataclass(frozen=True, eq=False)
class VariationTest:
    statistic: float
    form: NormalForm
    null: Point
    points: tuple[Point, ...]
    dispersion: float

    block = 2 * LANES

    def scores(self, rng: np.random.Generator, count: int) -> Floats:
        """Some replicates of b."""
        scores = self.form.scores(self.null.field, (), rng, count, self.form.model.site_errors)
        return np.asarray(scores * np.sqrt(self.dispersion))

    def null_maxima(self, rng: np.random.Generator) -> Floats:
        """The statistic of each replicate in one block."""
        heights = log_likelihoods([self.null, *self.points], self.scores(rng, self.block))
        return np.asarray(heights[1:].max(axis=0) - heights[0])


def variation_test(grid: Grid, form: NormalForm, points: tuple[Point, ...]) -> VariationTest:
    """The test of any variation, where `points` are the grid's nodes."""
    model, mode = without_field(grid)
    statistic = max(fit.mode.log_evidence for fit in grid.fits.values()) - mode.log_evidence
    dispersion = model.family.dispersion(*grid.model.arguments(grid.peak.mode.state))
    null = form.point((), no_field(form.model))
    test = VariationTest(statistic, form, null, points, max(dispersion, 1.0))
    pilots = log_likelihoods(points, test.scores(np.random.default_rng(0), _PILOTS))
    behind = pilots.max(axis=0) - pilots
    hopeful = behind.mean(axis=1) <= _HOPELESS * behind.std(axis=1)
    return replace(test, points=tuple(itertools.compress(points, hopeful)))

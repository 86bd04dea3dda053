"""Draws of the state, given drawn sets of windows.

At each node the model is fitted exactly with the windows' mean effects o as an offset. About that
fit, with r the sites' scores and X the indicators of a set's windows,

    alpha ~ N(K^-1 X' (r + M o), K^-1),        K = X' M X + I / V,
    state | alpha ~ N(mean - H^-1 J (X alpha - o), H^-1),

where J is the curvature between the state and the sites. alpha is then bent to the likelihood's
skew, as a log-gamma variable with the same three derivatives would be.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayescan.latent.averaging.pool import systematic
from bayescan.latent.averaging.weights import SetPosterior
from bayescan.latent.laplace.axes import Node
from bayescan.latent.laplace.fine_grid import FineGrid
from bayescan.latent.laplace.hessian import factorise
from bayescan.latent.laplace.mode import find_mode
from bayescan.latent.laplace.moments import Skew, moments, skew_near
from bayescan.latent.laplace.posterior import Sample
from bayescan.latent.model.latent_model import LatentModel
from bayescan.latent.scan.site_information import SiteInformation
from bayescan.runtime.arrays import Floats, Ints, pieces, sums_by
from bayescan.runtime.parallel import in_order

EMPTY = -1
"""Stands for the window of a slot that holds none."""

MANY_NUMBERS = 20_000_000
"""The most numbers that draws hold in double precision."""

_LEAST_BEND = 0.05  # a window with no event would otherwise have no bound on its variance


@dataclass(frozen=True, eq=False)
class AveragedDraws:
    """Draws of the averaged posterior, in random order, as one chain."""

    sample: Sample
    nodes: list[Node]
    windows: Ints  # for each draw and slot, a place in the pool
    field_sd: Floats  # of each element of the state, given the windows' effects


def averaged_draws(posterior: SetPosterior, count: int, rng: np.random.Generator) -> AveragedDraws:
    """Draw nodes and sets in their proportions, and a state for each."""
    grid = posterior.grid
    nodes, owner, windows, effects = _drawn_sets(posterior, count, rng)
    usual, model = grid.fits[nodes[np.bincount(owner).argmax()]].mode, grid.model
    if model.condensed:
        model = replace(model, offset=_mean_effects(posterior, windows, effects))
        usual = find_mode(model, usual.theta, usual.state)
        model = model.condensed_about(usual.state)
    skew = skew_near(model, usual)
    size, numbers = model.estimands.size, np.unique(owner)
    states = np.empty((count, size), np.float32 if count * size > MANY_NUMBERS else float)

    def fill(job: tuple[int, np.random.Generator]) -> Floats:
        own, sums = np.flatnonzero(owner == job[0]), np.zeros((3, size))
        drawn = _at_node(posterior, model, skew, nodes[job[0]], windows[own], effects[own], job[1])
        for piece, centres, noise, sd in drawn:
            sums += centres.sum(axis=0), np.einsum("de,de->e", centres, centres), len(noise) * sd**2
            centres += noise
            states[own[piece]] = centres
        return sums

    jobs = zip(numbers, rng.spawn(len(numbers)), strict=True)
    first, second, noise = np.sum(list(in_order(fill, jobs, grid.threads)), axis=0) / count
    _match_moments(model, states, first, (second - first**2 + noise).clip(0), grid.threads)
    drawn = [nodes[number] for number in owner]
    hyperparameters = FineGrid.of(grid.axes, posterior.node_log_weights).draws(drawn, rng)
    sample = Sample(states[None], {name: one[None] for name, one in hyperparameters.items()})
    return AveragedDraws(sample, drawn, windows, np.sqrt(noise))


def _match_moments(
    model: LatentModel, states: Floats, mean: Floats, variance: Floats, threads: int
) -> None:
    """Move and scale draws in place. Their normal noise has known moments, so they need have no
    simulation error from it."""
    parts = [states[own] for own in pieces(*states.shape)]
    totals = in_order(lambda part: part.sum(axis=0, dtype=float), parts, threads)
    own_mean = sum(totals, np.zeros(states.shape[1])) / len(states)

    def centred_squares(part: Floats) -> Floats:
        part -= own_mean.astype(part.dtype)
        return np.asarray(np.einsum("de,de->e", part, part), float)

    squares = sum(in_order(centred_squares, parts, threads), np.zeros(states.shape[1]))
    stretch = np.sqrt(variance * len(states) / np.where(squares > 0, squares, np.inf))

    def move(part: Floats) -> None:
        part *= stretch.astype(part.dtype)
        model.recentre(part)
        part += mean.astype(part.dtype)

    list(in_order(move, parts, threads))


def _drawn_sets(
    posterior: SetPosterior, count: int, rng: np.random.Generator
) -> tuple[list[Node], Ints, Ints, Floats]:
    """The nodes; and for each draw its node's number, and its slots' windows and effects."""
    nodes, parts = list(posterior.sets), []
    for number, node in enumerate(nodes):
        for windows, effects, _, log_weight in posterior.sets[node]:
            spare = (0, 0), (0, posterior.slots - windows.shape[1])
            padded = np.pad(windows, spare, constant_values=EMPTY), np.pad(effects, spare)
            own = log_weight + posterior.grid.fits[node].log_weight
            parts.append((np.full(len(own), number), *padded, own))
    owner, windows, effects, log_weight = map(np.concatenate, zip(*parts, strict=True))
    weight = np.exp(log_weight - log_weight.max())
    drawn = rng.permutation(np.resize(systematic(weight * (count / weight.sum()), rng), count))
    return nodes, owner[drawn], windows[drawn], effects[drawn]


def _mean_effects(posterior: SetPosterior, windows: Ints, effects: Floats) -> Floats:
    """Each site's mean effect, over some drawn sets."""
    used = (windows != EMPTY) & (posterior.sign * effects >= 0)
    totals = sums_by(windows[used], effects[used], len(posterior.pool.positions))
    return np.asarray(totals @ posterior.pool.members / len(windows))


def _at_node(
    posterior: SetPosterior,
    model: LatentModel,
    family_skew: Skew,
    node: Node,
    windows: Ints,
    effects: Floats,
    rng: np.random.Generator,
) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
    """A node's draws in pieces: which they are, their reported states before the state's own noise,
    that noise, and its standard deviation."""
    null, count = posterior.grid.fits[node].mode, len(windows)
    distinct, slot = np.unique(windows, return_inverse=True)
    slot = slot.reshape(windows.shape)
    members = posterior.pool.members[distinct.clip(0)]
    inside = sparse.diags_array(1.0 * (distinct != EMPTY)) @ members
    model = replace(model, offset=(offset := _mean_effects(posterior, windows, effects)))
    mode = find_mode(model, null.theta, null.state)
    (score, curvature), random = model.information(mode.state), model.random
    matrix = SiteInformation.of(hessian := factorise(random, model.prior(mode.theta), curvature))
    mean, sd = moments(model, mode, family_skew)

    design = sparse.vstack([inside, sparse.csr_array(offset[None])], "csr")
    expected = matrix.expected
    shifts = hessian.solve(*matrix.pulls(design))
    information = (design * expected @ design.T).toarray() - matrix.explained_in(design, *shifts)
    precision = information[slot[:, :, None], slot[:, None]]
    covariance = np.linalg.inv(precision + np.eye(windows.shape[1]) / model.cluster_variance)
    linear = (design @ random.by_site(score) + information[-1])[slot]
    centre = np.einsum("dij,dj->di", covariance, linear)
    noise = np.einsum("dij,dj->di", np.linalg.cholesky(covariance), rng.standard_normal(slot.shape))

    about, skew = _expansions(model, offset, inside, expected, information.diagonal()[:-1])
    bend = (1 + skew[slot] * (centre - about[slot])).clip(_LEAST_BEND)
    variance = covariance.diagonal(axis1=1, axis2=2) / bend
    alpha = about[slot] + np.log(bend) / skew[slot] - skew[slot] * np.minimum(variance, 1) / 2
    drawn = alpha + noise / np.sqrt(bend)
    if sign := posterior.sign:  # The prior is the half of the normal on that side.
        drawn = sign * np.abs(drawn)

    def by_window(values: Floats) -> sparse.csr_array:
        places = np.repeat(np.arange(count), windows.shape[1]), slot.ravel()
        return sparse.csr_array((values.ravel(), places), (count, len(distinct)))

    moved = np.ascontiguousarray(model.reported(np.vstack(shifts).T))
    base, pulls = model.reported(mean) + moved[-1], by_window(-centre - noise)
    by_site = by_window(drawn) @ inside
    for piece in pieces(count, len(base)):
        centres, added = pulls[piece] @ moved[:-1], by_site[piece].tocoo()
        centres[added.coords] += added.data  # The frailties come first.
        model.recentre(centres)
        centres += base
        yield piece, centres, model.reported(hessian.draw(rng, len(centres)).T), sd


def _expansions(
    model: LatentModel,
    offset: Floats,
    inside: sparse.csr_array,
    expected: Floats,
    information: Floats,
) -> tuple[Floats, Floats]:
    """For each window, the effect that the model was fitted at and the posterior's skew there.

    The skew is the log posterior's third derivative over its second.
    """
    due = (inside @ expected).clip(1e-300)
    share, known = (due / expected.sum()).clip(max=1 - 1e-9), information.clip(0)
    skew = model.family.skewness * np.minimum(1, known / (due * (1 - share))) ** 2 * (1 - 2 * share)
    skew *= known / (known + 1 / model.cluster_variance)
    return inside @ (expected * offset) / due, np.where(np.abs(skew) < 1e-6, 1e-6, skew)

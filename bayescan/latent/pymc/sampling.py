"""Sampling a latent model by NUTS (Hoffman and Gelman 2014)."""

import copy
import logging
import multiprocessing
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pymc as pm

from bayescan.engine.protocol import Request
from bayescan.engine.replicates import Purpose, stream
from bayescan.latent.laplace.posterior import Sample
from bayescan.latent.model.latent_model import FRAILTY, LatentModel
from bayescan.latent.pymc.linker import in_numpy
from bayescan.latent.pymc.nuts import Built
from bayescan.runtime.progress import is_watched

_TUNE = 300  # PyMC's mass matrix comes from its last 200 or so, however many went before them.
_STATISTICS = ("diverging", "energy", "lp", "tree_depth", "step_size", "acceptance_rate")
_NUTPIE_NAMES = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            warnings.filterwarnings("ignore", "This process .* is multi-threaded, use of fork")
            yield
    finally:
        logger.setLevel(level)


def _can_fork() -> bool:
    """Whether chains can run in copies of this process, for which a script needs no main guard."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _run(model: Any, shape: tuple[int, int], request: Request, settings: Mapping[str, Any]) -> Any:
    """What `pymc.sample` returns. Nothing is compiled unless the settings ask for it."""
    defaults: dict[str, Any] = {"tune": _TUNE, "cores": 1, "nuts_sampler": "pymc"}
    if "target_accept" not in settings.get("nuts", {}):
        defaults["target_accept"] = 0.9
    compiled = settings.get("nuts_sampler", "pymc") != "pymc" or "compile_kwargs" in settings
    if not compiled and _can_fork():
        defaults |= {"cores": min(request.threads, shape[0]), "mp_ctx": "fork"}
    try:
        with _quietly(), nullcontext() if compiled else in_numpy():
            return pm.sample(
                shape[1],
                chains=shape[0],
                model=model,
                random_seed=int(stream(request.seed, Purpose.POSTERIOR).integers(2**31)),
                progressbar=is_watched(request.progress),
                compute_convergence_checks=False,
                **{**defaults, **copy.deepcopy(settings)},  # PyMC changes the inner dicts
            )
    except ValueError as error:
        if "Not enough samples" in str(error):  # PyMC caught Ctrl-C while it was tuning
            raise KeyboardInterrupt from None
        raise


def sample(
    built: Built,
    latent: LatentModel,
    shape: tuple[int, int],
    request: Request,
    settings: Mapping[str, Any],
) -> tuple[Sample, dict[str, np.ndarray]]:
    """Run NUTS for (chains, draws). Return the draws in the sites' order, and its statistics.

    `settings` are further arguments of `pymc.sample`.
    """
    idata = _run(built.model, shape, request, settings)
    found, statistics = (
        {str(name): values.to_numpy() for name, values in idata[group].data_vars.items()}
        for group in ("posterior", "sample_stats")
    )
    statistics = {_NUTPIE_NAMES.get(name, name): values for name, values in statistics.items()}
    if statistics["lp"].shape != shape:  # PyMC catches Ctrl-C, and returns what it has
        raise KeyboardInterrupt
    found[FRAILTY] = found[FRAILTY][..., np.argsort(built.order)]
    estimands = latent.estimands
    states = estimands.join({name: found[name].reshape(*shape, -1) for name in estimands.sizes})
    known, *others = (
        {one.name: found[one.name] for one in term.prior.hyperparameters} for term in latent.terms
    )
    held = {name: values for term in others for name, values in term.items()}
    return Sample(states, known, held), {n: statistics[n] for n in _STATISTICS if n in statistics}

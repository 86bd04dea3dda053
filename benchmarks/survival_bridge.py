"""Are the large Bayes factors of data with no cluster real? A check that uses no Laplace step.

It takes the first null data sets of the thesis's design whose best window passes 30, samples both
models by NUTS, and joins the two samples by Meng and Wong's bridge.

python -m benchmarks.survival_bridge
"""

import itertools

import numpy as np
from scipy import optimize, special

import bayescan as bs
from bayescan.geography.areas import sites_of
from benchmarks.survival_designs import map_and_cluster, parser
from benchmarks.survival_errors import THESIS

# The scan holds the precision of the baseline's steps at 1 where frailties are as large as these.
UNSMOOTHED = bs.Priors(baseline_precision=bs.GammaPrior(1e4, 1e4))


def log_ratios(fit, inside, structure):
    """Per draw, the frailties' log prior with the window's effect integrated out, less without."""
    draws = fit.idata.posterior.stack(sample=("chain", "draw"))
    frailty, rho, sigma2 = (draws[name].to_numpy() for name in ("frailty", "rho", "sigma2"))
    centred = inside - inside.mean()  # the mean frailty is lost in the baseline
    smooth = structure @ centred
    score = (rho * (smooth @ frailty) + (1 - rho) * (centred @ frailty)) / sigma2
    information = (rho * (smooth @ centred) + (1 - rho) * (centred @ centred)) / sigma2
    return score**2 / (information + 1 / 1000) / 2 - np.log1p(1000 * information) / 2


def bridge(null, alternative):
    """The log Bayes factor from equally many log ratios under each model."""
    return optimize.brentq(
        lambda log_bf: (
            special.expit(null - log_bf).sum() - special.expit(log_bf - alternative).sum()
        ),
        -50,
        50,
    )


def bridged(data, areas, priors):
    """The best window's log Bayes factor, from NUTS runs with it and without it."""
    sites = sites_of(areas)
    adjacency = sites.adjacency.toarray()[sites.map_order][:, sites.map_order]
    structure = np.diag(adjacency.sum(axis=1)) - adjacency
    sampler = bs.FrailtyCox("time", "event", priors=priors, engine="pymc", chains=2)
    kept = bs.scan(data, sampler, areas, replicates=0, max_clusters=1, seed=1).fit
    inside = areas.ids.isin(kept.selected).astype(float)
    fits = bs.fit(data, sampler, areas, seed=1), kept
    return bridge(*(log_ratios(fit, inside, structure) for fit in fits))


def main(wanted):
    areas, found = map_and_cluster(169)[0], 0
    for number in itertools.count():
        data = THESIS.draw(number)[0]
        fit = bs.scan(data, bs.FrailtyCox("time", "event"), areas, replicates=0, max_clusters=1).fit
        if not fit.selected:
            continue
        print(
            f"Data set {number}: log BF {fit.bayes_factors['log_bf'][0]:.2f} by Laplace, "
            f"{bridged(data, areas, UNSMOOTHED):.2f} by the bridge, and "
            f"{bridged(data, areas, bs.Priors()):.2f} if the baseline is smoothed",
            flush=True,
        )
        if (found := found + 1) == wanted:
            return


if __name__ == "__main__":
    main(parser(__doc__, 3).parse_args().datasets)

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytest
from pytensor.link.c.basic import CLinker
from pytensor.link.numba.linker import NumbaLinker
from scipy import special, stats

import bayescan as bs
from bayescan.latent.pymc import nuts
from bayescan.latent.pymc.linker import in_numpy
from bayescan.latent.scan.selection import refit
from bayescan.results.records.inference import Draws, arviz, to_arviz
from tests.stages import Stages
from tests.survival import naive
from tests.survival.cases import awkward, awkward_model

pytestmark = pytest.mark.filterwarnings("ignore:The map is in 3 pieces")
COVARIATES = ["age", "sex", "wbc", "tpi"]
WEAK = bs.Priors.weakly_informative()


@pytest.mark.parametrize(
    ("frailty", "priors", "with_window"),
    [
        ("leroux", WEAK, True),
        ("iid", bs.Priors(precision=bs.PCPrior()), False),
        ("icar", bs.Priors(), True),
        ("bym2", WEAK, True),
        ("matern", bs.Priors(), False),
        ("none", bs.Priors(), True),
    ],
)
def test_the_pymc_density_equals_the_laplace_objective(frailty, priors, with_window):
    data, areas = awkward()
    search = Stages(data, awkward_model(frailty=frailty, priors=priors), areas)
    grid = refit(search.screen, 2) if with_window else search.null
    latent, sites, field = grid.model, search.windows.sites, grid.model.field
    coords = {term.dims: range(term.prior.levels) for term in (*latent.random.terms, *latent.fixed)}
    model = nuts.build(grid, coords | {"patient": data.index}, sites.map_order).model
    outputs = [model.logp(jacobian=False), *model.replace_rvs_by_values(model.free_RVs)]
    with in_numpy():
        evaluate = model.compile_fn(outputs, inputs=model.value_vars)
    rng, sizes = np.random.default_rng(0), latent.layout.sizes | {"field": min(field.rank, 12)}
    for _ in range(3):
        pairs = zip(model.value_vars, model.free_RVs, strict=True)
        density, *values = evaluate(
            {v.name: rng.standard_normal([sizes[rv.name]] if v.ndim else ()) for v, rv in pairs}
        )
        point = dict(zip([rv.name for rv in model.free_RVs], values, strict=True))
        theta = tuple(float(one.unbounded(point[one.name])) for one in field.hyperparameters)
        effects = point["field"][sites.map_rows] if field.size else np.empty(0)
        alpha = [point["cluster_effect"]] if with_window else []
        own, volume = (split_in_two if frailty == "bym2" else whole)(field, theta, effects)
        state = np.r_[own, point["log_baseline"], point["standardised"], alpha]
        level = np.r_[np.zeros(field.size), latent.family.level, [0] * with_window]
        state -= latent.effects(state)[:12].mean() * level
        # The objective is a density of log tau and a logit; PyMC's is of their natural values.
        jacobian = -sum(theta[:1]) + stats.logistic.logpdf(theta[1:]).sum()
        kappa = (-np.log(point["baseline_sigma2"]),)
        held, jacobian = latent.holding("log_baseline", kappa), jacobian - kappa[0]
        objective = held.log_posterior(held.prior(theta), state).value + volume
        objective += latent.fixed[0].prior.log_hyperprior(kappa)
        assert density + jacobian == pytest.approx(
            objective + field.log_hyperprior(theta), abs=1e-5
        )

    if field.size:
        natural = {
            one.name: one.natural(t) for one, t in zip(field.hyperparameters, theta, strict=True)
        }
        draws = pm.draw(pm.do(model, natural)["field"], 4000, random_seed=1, mode="FAST_COMPILE")
        expected = naive.covariance(frailty, sites, theta)[np.ix_(sites.map_order, sites.map_order)]
        np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.1 * expected.max())


def whole(field, theta, effects):
    return effects, 0.0


def split_in_two(field, theta, effects):
    """BYM2's likeliest two parts, given their sum, and the log volume of all such splits."""
    count, mixing = len(effects), special.expit(theta[1])
    total, own = field.covariance(theta), np.exp(-theta[0]) * (1 - mixing)
    first = own * np.linalg.solve(total, effects)
    values = np.linalg.eigvalsh(own * np.eye(count) - own**2 * np.linalg.inv(total))
    volume = np.log(2 * np.pi * values[field.constraints.shape[1] :]).sum() / 2
    return np.r_[first, effects - first], volume


@pytest.fixture(scope="module")
def both_engines(leukaemia):
    patients, areas = leukaemia
    engines = {}, {"engine": "pymc", "chains": 2, "draws": 1500}
    models = (bs.FrailtyCox("time", "cens", COVARIATES, priors=WEAK, **one) for one in engines)
    return [bs.scan(patients, model, areas, test="monte-carlo", seed=1) for model in models]


def test_laplace_agrees_with_nuts_on_leuksurv(both_engines):
    laplace, sampled = (result.fit for result in both_engines)
    assert sampled.diagnostics["max_r_hat"] < 1.01
    assert sampled.diagnostics["divergences"] == 0
    for table in ("coefficients", "frailties", "hyperparameters"):
        ours, theirs = getattr(laplace, table), getattr(sampled, table)
        assert ((ours["mean"] - theirs["mean"]).abs() < 0.1 * theirs["sd"]).all()
        np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)

    first, second = (result.clusters.loc[1] for result in both_engines)
    assert first["areas"] == second["areas"]
    assert first["statistic"] != second["statistic"]  # the scan was given NUTS's own means

    az = arviz()
    data = {
        name: fit.to_arviz(log_likelihood=True)
        for name, fit in zip("ab", (laplace, sampled), strict=True)
    }
    assert {*laplace.idata.posterior, "baseline_sigma2"} == set(sampled.idata.posterior)
    assert az.compare(data)["elpd_diff"].abs().max() < 1.5


def test_a_sample_that_ctrl_c_cut_short_is_never_used(monkeypatch):
    short = {"posterior": {"sigma2": np.ones((1, 7))}, "sample_stats": {"lp": np.ones((1, 7))}}
    monkeypatch.setattr(pm, "sample", lambda *_, **__: to_arviz(Draws(short, {}, {})))
    with pytest.raises(KeyboardInterrupt):
        bs.fit(awkward()[0], awkward_model(engine="pymc"), awkward()[1])


def test_ctrl_c_while_the_chains_tune_stops_the_fit(monkeypatch):
    def interrupt(**_):
        raise KeyboardInterrupt

    monkeypatch.setattr(pm, "sample", partial(pm.sample, callback=interrupt))
    with pytest.raises(KeyboardInterrupt):
        bs.fit(awkward()[0], awkward_model(engine="pymc", frailty="none"), awkward()[1], threads=2)


def test_the_draws_are_the_same_on_any_number_of_cores_and_nothing_is_compiled(monkeypatch):
    monkeypatch.setattr(CLinker, "make_thunk", None)
    monkeypatch.setattr(NumbaLinker, "make_thunk", None)
    data, areas = awkward()
    model = awkward_model(engine="pymc", chains=3, draws=10, sampler={"tune": 10})
    with pytest.warns(bs.BayescanWarning, match="NUTS may not have converged"):
        one, other = (bs.fit(data, model, areas, seed=1, threads=count) for count in (1, 2))
    np.testing.assert_array_equal(one.idata.posterior["frailty"], other.idata.posterior["frailty"])


@pytest.mark.parametrize("frailty", ["leroux", "matern"])
def test_numpy_gives_pytensors_own_density_and_gradient(frailty):
    data, areas = awkward()
    model = awkward_model(frailty=frailty).to_pymc(data, areas)
    with in_numpy():
        ours = model.logp_dlogp_function(ravel_inputs=True)
        theirs = model.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
        size = sum(one.size for one in model.initial_point().values())
    for point in np.random.default_rng(0).standard_normal((3, size)):
        found, wanted = (np.hstack(one([point], extra_vars={})) for one in (ours, theirs))
        np.testing.assert_allclose(found, wanted, rtol=1e-8)


@pytest.fixture(scope="module")
def shuffled():
    data, areas = awkward()
    data = data.sample(frac=1, random_state=0)
    return data, areas, awkward_model(priors=WEAK).to_pymc(data, areas)


def test_pymcs_own_functions_take_the_model(shuffled):
    data, areas, model = shuffled

    def options():
        return {"model": model, "compile_kwargs": {"mode": "FAST_COMPILE"}}

    prior = pm.sample_prior_predictive(400, random_seed=0, **options())
    np.testing.assert_array_equal(prior.observed_data["survival"], data[["time", "event"]])
    assert list(prior.prior["area"]) == list(areas.ids)
    assert (prior.prior_predictive["survival"][..., 0] > data["entry"].to_numpy()).all()
    # Each stratum's level has a variance of 4, and they share only the mean frailty.
    levels = prior.prior["log_baseline"].to_numpy()[0].reshape(400, 2, -1).mean(axis=2)
    assert stats.kstest(levels[:, 0] - levels[:, 1], stats.norm(0, np.sqrt(8)).cdf).pvalue > 0.001

    fit = bs.fit(data, awkward_model(priors=WEAK, chains=2, draws=50), areas, seed=0)
    ours, draws = fit.to_arviz(log_likelihood=True), fit._draws.groups["posterior"]
    free = {name: draws[name] for name in ("sigma2", "rho", "log_baseline")}
    free |= {"field": draws["frailty"], "baseline_sigma2": draws["sigma2"]}
    free["standardised"] = draws["coefficient"] * fit._estimates.problem.coefficients.scale
    coords = {name: model.coords[name] for name in ("area", "interval", "covariate")}
    dims = {name: model.named_vars_to_dims.get(name, ()) for name in free}
    idata = to_arviz(Draws({"posterior": free}, coords, dims))
    pm.compute_log_likelihood(idata, progressbar=False, **options())
    theirs = idata.log_likelihood["survival"]
    assert list(theirs["patient"]) == list(data.index)
    np.testing.assert_allclose(theirs, ours.log_likelihood["survival"], atol=1e-9)

    drawn = pm.sample_posterior_predictive(idata, random_seed=0, progressbar=False, **options())
    means = drawn.posterior_predictive["survival"].mean("patient").to_numpy().reshape(-1, 2)
    assert (abs(means.mean(axis=0) - data[["time", "event"]].mean()) < means.std(axis=0)).all()


def test_what_cannot_be_drawn_or_observed_says_why(shuffled):
    data, areas, model = shuffled
    for priors in (bs.Priors.vague(), replace(WEAK, level_variance=None)):
        flat = awkward_model(priors=priors).to_pymc(data, areas)
        with pytest.raises(bs.InputError, match="flat prior, which cannot be drawn from"):
            pm.sample_prior_predictive(1, flat, compile_kwargs={"mode": "FAST_COMPILE"})
    other = pm.logp(model["survival"], data[["time", "event"]].to_numpy(float)[::-1])
    with pytest.raises(AssertionError, match="its own data only"):
        other.eval(mode="FAST_COMPILE")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampler": {"tune": 10}}, "as in engine='pymc'"),
        ({"engine": "pymc", "sampler": {"draws": 10}}, "Give draws= and chains= to the model"),
        ({"engine": "pymc", "sampler": {"target_acept": 0.9}}, "Did you mean 'target_accept'"),
        ({"engine": "pymc", "sampler": {"nuts_sampler": "stan"}}, "must be one of"),
    ],
)
def test_the_samplers_settings_are_checked(settings, message):
    with pytest.raises(bs.InputError, match=message):
        awkward_model(**settings)


@pytest.mark.parametrize("kind", ["excess", "steps"])
def test_other_families_and_groups_reach_pymc_by_patient(kind):
    data, areas = awkward()
    data = data.sample(frac=1, random_state=0).assign(rate=0.05, clinic=np.arange(len(data)) % 5)
    common = {"groups": "clinic", "frailty": "iid", "priors": WEAK, "draws": 10}
    model = bs.FrailtyCox("time", "event", "z", time_varying={"z": [1]}, **common)
    if kind == "excess":
        model = bs.ExcessHazard("time", "event", "z", background="rate", **common)
    fit, built = bs.fit(data, model, areas, seed=0), model.to_pymc(data, areas)
    assert {"sigma2", "group_clinic_sigma2"} < {v.name for v in built.free_RVs}
    estimates, observed = fit._estimates, built["survival"]
    blocks = estimates.grid.model.estimands.split(estimates.sample.states[0, 0])
    blocks["frailty"] = blocks["frailty"][estimates.problem.sites.map_order]
    given = {built[name]: values for name, values in blocks.items()}
    found = pm.logp(observed, data[["time", "event"]].to_numpy()).eval(given, mode="FAST_COMPILE")
    ours = fit.to_arviz(log_likelihood=True).log_likelihood["survival"]
    np.testing.assert_allclose(found, ours[0, 0])
    time, event = observed.eval(given, mode="FAST_COMPILE").T
    assert time.max() <= data["time"].max()
    assert event.mean() == pytest.approx(data["event"].mean(), abs=0.25)

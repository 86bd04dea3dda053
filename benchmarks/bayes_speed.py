"""A whole analysis by NUTS with nothing compiled, beside an earlier release.

    python -m benchmarks.bayes_speed --release PATH

The analysis is models/demo.toml, with its report. Each checkout runs its own copy of that file.
"""

import tempfile
from pathlib import Path

import bayescan as bs
from benchmarks.harness import ROOT, UnavailableError, main
from benchmarks.programs import python

TINY = 'engine = "pymc"\ndraws = 10\nchains = 2\nsampler = { tune = 8 }'


def first_analysis(run):
    """The elapsed seconds of `bayescan run` by NUTS, with every library's cache empty."""
    checkouts = {"now": ROOT} | ({"release": run.release.resolve()} if run.release else {})
    rows = {}
    for name, checkout in checkouts.items():
        file, output = run.folder / f"{name}.toml", run.folder / name
        text = (checkout / "models" / "demo.toml").read_text()
        file.write_text(run.size(text, text.replace('engine = "pymc"', TINY)))
        with tempfile.TemporaryDirectory() as cache:
            caches = {
                "NUMBA_CACHE_DIR": str(Path(cache, "numba")),
                "PYTENSOR_FLAGS": f"base_compiledir={Path(cache, 'pytensor')}",
                "XDG_CACHE_HOME": cache,
            }
            command = "run", file, "--output", output, run.size("--report", "--no-report")
            done = python("-m", "bayescan", *command, checkout=checkout, **run.size(caches, {}))
        fit = bs.load(output / "result.zip").fit
        rows[name] = {
            "elapsed": done.elapsed,
            "cpu": done.cpu,
            "warnings": done.errors.lower().count("warning"),
            **fit.diagnostics,
            **fit.coefficients["mean"],
        }
    run.show(rows, 4)
    now = rows["now"]
    run.target("libraries' warnings", now["warnings"], at_most=0)
    run.target("largest r-hat", now["max_r_hat"], at_most=1.01)
    run.target("least effective sample size", now["min_ess"], at_least=400)
    run.target("divergences", now["divergences"], at_most=0)
    if run.release is None:
        raise UnavailableError("the comparison needs --release")
    run.target("times sooner", rows["release"]["elapsed"] / now["elapsed"], at_least=2)


PARTS = [first_analysis]

if __name__ == "__main__":
    main(PARTS)

"""Timing whole processes: this checkout, an earlier release, and other programs."""

import os
import resource
import subprocess
import sys
from typing import NamedTuple

import pandas as pd

from benchmarks.harness import ROOT, UnavailableError, timed


class Finished(NamedTuple):
    """A process's elapsed and CPU seconds, and what it printed."""

    elapsed: float
    cpu: float
    printed: str
    errors: str  # what it wrote to the error stream


def process(*command, env=None):
    """Run a command to its end. If it fails, the error holds the last of its output."""
    command, before = list(map(str, command)), resource.getrusage(resource.RUSAGE_CHILDREN)
    done, elapsed = timed(lambda: subprocess.run(command, capture_output=True, text=True, env=env))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(done.stdout[-1500:] + done.stderr[-1500:])
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Finished(elapsed, cpu, done.stdout, done.stderr)


def python(*arguments, checkout=ROOT, **variables):
    """Run Python with one checkout's bayescan, and any further environment variables."""
    env = os.environ | {"PYTHONPATH": str(checkout)} | variables
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return process(sys.executable, "-P", *arguments, env=env)


def bayescan_run(file, output, *flags, checkout=ROOT):
    """Run an analysis file through the command line."""
    return python("-m", "bayescan", "run", file, "--output", output, *flags, checkout=checkout)


def in_turn(run, seconds, rounds):
    """The least of seconds(checkout), for this checkout and any release. The two take turns."""
    checkouts = {"now": ROOT} | ({"release": run.release.resolve()} if run.release else {})
    times = [
        {name: seconds(checkout) for name, checkout in checkouts.items()}
        for _ in range(run.size(rounds, 1))
    ]
    return pd.DataFrame(times).min()


def no_slower(run, times):
    """Show a dict of `in_turn`'s times, and state that each is within a tenth of the release's."""
    run.show(pd.DataFrame(times).T, 2)
    if run.release is None:
        raise UnavailableError("the comparison needs --release")
    for name, seconds in times.items():
        run.target(f"{name}, over the release", seconds["now"] / seconds["release"], at_most=1.1)


def sooner(run, name, times, wanted):
    """Show `in_turn`'s times, and state how many times sooner than the release this checkout is."""
    run.show(times.to_frame(name).T, 1)
    if run.release is None:
        raise UnavailableError("the comparison needs --release")
    run.target(f"{name}, times sooner", times["release"] / times["now"], at_least=wanted)

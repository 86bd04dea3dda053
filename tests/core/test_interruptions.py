"""Ctrl-C, full disks, closed pipes and stale caches lose nothing and mix nothing."""

import errno
import importlib
import io
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.caching import FunctionCache
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import bayescan as bs
from bayescan import cli
from bayescan.classical.lattice import stretches
from bayescan.classical.lattice.cells import as_cells
from bayescan.classical.values import spatial_ranks
from bayescan.io import output
from bayescan.runtime.files import together
from bayescan.runtime.parallel import serial_blas, side_by_side
from bayescan.windows import nested
from tests.every_scan import SCANS
from tests.helpers import ROOT, scattered

PRESSES = """
import json, signal, threading, time
import numpy as np
import bayescan as bs
from bayescan.runtime.parallel import kernel
from tests.helpers import scattered

signal.signal(signal.SIGINT, signal.default_int_handler)

@kernel
def pair(values):
    return np.cumsum(values), 1.0

def pressed(job, after):
    timer = threading.Timer(after, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    begun = time.process_time()
    try:
        timer.start()
        while True:
            job()
    except BaseException as error:
        for thread in threading.enumerate()[1:]:
            thread.join()
        return type(error).__name__, time.process_time() - begun

def space_time(count, periods):
    areas = scattered(count)
    counts = bs.simulate.case_counts(areas, periods=periods, rate=1e-4, seed=1)
    model = bs.Poisson("cases", "population", time="period")
    return lambda: bs.scan(counts, model, bs.Cylinders(areas), seed=1, threads=1)

values = np.ones(100_000)
pair(values), space_time(10, 4)()
found = [pressed(lambda: pair(values), 0.01) for _ in range(20)]
print(json.dumps([*found, pressed(space_time(150, 200), 1.0)]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent to a thread")
def test_ctrl_c_is_a_prompt_keyboard_interrupt_and_leaves_no_thread_working():
    found = json.loads(subprocess.check_output([sys.executable, "-c", PRESSES], cwd=ROOT))
    assert {name for name, _ in found} == {"KeyboardInterrupt"}
    assert max(seconds for _, seconds in found) < 1 + 2


AMONG_LOCKS = """
import random, signal
from bayescan.runtime.parallel import in_order

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: signal.getsignal(signal.SIGINT)(signal.SIGINT, None))
random.seed(1)
for press in range(3000):
    try:
        signal.setitimer(signal.ITIMER_REAL, random.uniform(0.0005, 0.002), 10)
        while True:
            list(in_order(abs, range(3), 1 + press % 2))
    except BaseException as error:
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(type(error).__name__)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there is no interval timer")
def test_ctrl_c_among_a_thread_pools_locks_is_a_keyboard_interrupt():
    printed = subprocess.check_output([sys.executable, "-c", AMONG_LOCKS], cwd=ROOT, timeout=300)
    assert printed.split() == [b"KeyboardInterrupt"] * 3000


@pytest.mark.parametrize("name", ["space-time", "ordinal", "vectors", "curves"])
def test_cutting_the_work_into_short_calls_changes_no_result(name, monkeypatch):
    whole = SCANS[name]()
    monkeypatch.setattr(nested, "WORK_PER_CALL", 20)
    monkeypatch.setattr(spatial_ranks, "_TERMS_PER_CALL", 1000)
    cut = SCANS[name]()
    assert str(cut) == str(whole)
    np.testing.assert_allclose(cut.null, whole.null, rtol=1e-12)


@pytest.mark.parametrize("length", [13, 20, 24])
def test_an_exact_tail_is_the_same_column_by_column(length, monkeypatch):
    arguments = as_cells(stats.poisson(0.3)), 1, 5, 10, length
    whole = stretches.stretch_tail(*arguments)
    monkeypatch.setattr(stretches, "_TERMS_PER_CALL", 1)
    assert stretches.stretch_tail(*arguments) == whole


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Import afresh a kernel that calls one in another file, which reads a constant."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    head = "from bayescan.runtime.parallel import kernel\n"
    (tmp_path / "caller.py").write_text(
        head + "from callee import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"
    )

    def load(body="x + STEP", step=1):
        (tmp_path / "callee.py").write_text(
            head + f"STEP = {step}\n@kernel\ndef inner(x):\n    return {body}\n"
        )
        importlib.invalidate_caches()
        forget()
        return importlib.import_module("caller").outer

    def forget():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    yield load
    forget()


def test_a_kernel_stays_cached_until_something_that_it_uses_changes(imported):
    assert imported()(3) == 4
    again = imported()
    assert (again(3), sum(again.stats.cache_hits.values())) == (4, 1)
    assert imported(step=2)(3) == 5
    assert imported("x * STEP", step=2)(3) == 6


def test_a_new_process_runs_cached_kernels_without_the_compiler(tmp_path):
    (tmp_path / "counting.py").write_text(
        "import sys, numpy as np\n"
        "from bayescan.runtime.parallel import kernel\n"
        "@kernel\n"
        "def count(x):\n"
        "    return np.zeros(x).size + 1\n"
    )
    code = "from counting import *; print(count(2), 'numba.np.linalg' in sys.modules)"
    settings = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, tmp_path)))}
    runs = [subprocess.check_output([sys.executable, "-c", code], env=settings) for _ in range(2)]
    assert [run.split() for run in runs] == [[b"3", b"True"], [b"3", b"False"]]


def full_disk(*arguments, **named):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_damaged_or_full_cache_costs_only_time(imported, tmp_path, monkeypatch):
    assert imported()(3) == 4
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:50])
    monkeypatch.setattr(FunctionCache, "save_overload", full_disk)
    assert imported()(3) == 4


def blas_threads():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}


def test_blas_stays_serial_until_the_last_of_overlapping_scans_ends():
    first, second = serial_blas(), serial_blas()
    with serial_blas():  # loads the libraries
        pass
    with threadpool_limits(2, "blas"):
        first.__enter__()
        other = threading.Thread(target=second.__enter__)
        other.start()
        other.join()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert (during, blas_threads()) == ({1}, {2})


def test_blas_is_serial_for_a_scan_on_any_thread_and_restored_by_any():
    with serial_blas():
        pass
    usual, first, second = blas_threads(), serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as worker:  # which lives on, as Dask's threads do
        worker.submit(first.__enter__).result()
        assert blas_threads() == {1}
        second.__enter__()
        worker.submit(first.__exit__, None, None, None).result()
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == usual


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def poisson(seed):
    areas = scattered(12)
    counts = bs.simulate.case_counts(areas, seed=seed)
    return bs.scan(counts, bs.Poisson("cases", "population"), areas, replicates=9, seed=seed)


def test_a_full_disk_keeps_the_run_before_and_the_new_result(tmp_path, monkeypatch):
    output.write_output(poisson(1), tmp_path, report=False)
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(output, "write_workbook", full_disk)
        with pytest.raises(bs.InputError, match=r"Make room(?s:.*)result is saved in") as refusal:
            output.write_output(poisson(2), tmp_path, report=False)
    assert ".bayescan-" not in str(refusal.value)
    assert contents(tmp_path) == before
    assert bs.load(tmp_path / "unfinished/result.zip").settings["seed"] == 2
    output.write_output(poisson(3), tmp_path, report=False)
    assert {path.name for path in tmp_path.iterdir()} == set(before)


def test_a_run_removes_the_last_runs_files_and_none_of_the_users(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with output.one_run(tmp_path) as draft:
        for name in ("map.png", "clusters.kml"):
            (draft / name).write_text("old")
    with output.one_run(tmp_path) as draft:
        (draft / "summary.txt").write_text("new")
    assert contents(tmp_path) == {"mine.txt": b"mine", "summary.txt": b"new"}


@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "In use"), KeyboardInterrupt()])
@pytest.mark.parametrize("moves", range(4))
def test_files_that_cannot_all_be_replaced_all_stay(tmp_path, monkeypatch, error, moves):
    replace, outcomes = os.replace, iter([None] * moves + [error])

    def failing(source, target):
        if (outcome := next(outcomes, None)) is not None:
            raise outcome
        replace(source, target)

    for name in "ab":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((bs.InputError, KeyboardInterrupt)), together(tmp_path) as draft:
        for name in "ab":
            (draft / name).write_text("new")
    assert contents(tmp_path) == {"a": b"old", "b": b"old"}


def test_a_closed_pipe_loses_no_file(tmp_path, monkeypatch):
    text = """
        data.dataset = "sids"
        map.dataset = "north_carolina"
        model = { type = "Poisson", cases = "deaths", population = "births", strata = "period" }
        scan = { progress = true, replicates = 9 }
    """
    (tmp_path / "a.toml").write_text(text)
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb", buffering=0) as pipe, monkeypatch.context() as patch:
        closed = io.TextIOWrapper(pipe, write_through=True)
        patch.setattr(sys, "stdout", closed)
        patch.setattr(sys, "stderr", closed)
        with pytest.raises(BrokenPipeError):
            cli.run(tmp_path / "a.toml", tmp_path / "out", report=False)
    assert len(bs.load(tmp_path / "out/result.zip").null) == 9


@pytest.mark.parametrize("threads", [0, 1, 2])
def test_the_second_of_two_pieces_of_work_runs_on_the_callers_thread(threads):
    beside, here = side_by_side(threading.get_ident, threading.get_ident, threads)
    assert here == threading.get_ident()
    assert (beside == here) == (threads == 0)
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda: 1 / 0, int, threads)

"""The `bayescan` command. Each verb imports what it needs, so that the others start at once."""

import atexit
import dataclasses
import gc
import io
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayescan.runtime.errors import BayescanWarning, InputError, counted
from bayescan.runtime.files import atomically
from bayescan.runtime.version import __version__

if TYPE_CHECKING:
    from bayescan.io.atlas_job import AtlasJob
    from bayescan.io.job import Job

_INTERRUPTED = 130  # the status that Typer gives Ctrl-C
_REPLACE = typer.Option("--replace", help="Replace another measure's output.")

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayescan {__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find and test spatial clusters."""


@app.command()
def run(
    file: Annotated[Path, typer.Argument(help="The analysis file.")],
    output: Annotated[Path | None, typer.Option(help="The folder to write to.")] = None,
    engine: Annotated[str | None, typer.Option(help="laplace or pymc.")] = None,
    test: Annotated[str | None, typer.Option(help="How p-values are obtained.")] = None,
    replicates: Annotated[int | None, typer.Option(help="0 skips the test.")] = None,
    seed: Annotated[int | None, typer.Option(help="Makes the run repeatable.")] = None,
    threads: Annotated[int | None, typer.Option(help="By default all the cores.")] = None,
    report: Annotated[bool, typer.Option(help="Draw the map and write the report.")] = True,
    processes: Annotated[int | None, typer.Option(help="Groups to scan at a time.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask address, for the groups.")] = None,
    replace: Annotated[bool, _REPLACE] = False,
) -> None:
    """Run an analysis, print its summary, and write its tables, map and report, or its atlas."""
    from bayescan.io.analysis import read_analysis
    from bayescan.io.job import Job

    flags = {"test": test, "replicates": replicates, "seed": seed, "threads": threads}
    given = {k: v for k, v in (flags | {"processes": processes}).items() if v is not None}
    job = read_analysis(file)
    job = dataclasses.replace(job, output=output or job.output)
    if not isinstance(job, Job):
        from bayescan.io.inquiry_job import InquiryJob

        if isinstance(job, InquiryJob):
            others = {k: v for k, v in {"engine": engine, "scheduler": scheduler}.items() if v}
            print(job.run(given | others, report))
            return

        def flagged(one: Job) -> Job:
            own = engine is not None and hasattr(one.model, "engine")
            model = _with_engine(one.model, str(engine)) if own else one.model
            return dataclasses.replace(one, model=model, options=one.options | given)

        _run_atlas(job.changed(flagged), scheduler, report, replace)
        return
    model = job.model if engine is None else _with_engine(job.model, engine)
    job = dataclasses.replace(job, model=model, options=job.options | given)
    if "by" not in job.options and (processes is not None or scheduler is not None):
        raise InputError(
            "--processes and --scheduler share out groups, so they need by in [scan]. One scan "
            "uses --threads."
        )
    if replaced := job.measure.check(job.output, replace):
        print(replaced, file=sys.stderr)
    if "by" in job.options:
        _run_each(job, scheduler, report)
    else:
        _run_one(job, report)


def _with_engine(model: Any, engine: str) -> Any:
    if not hasattr(model, "engine"):
        raise InputError(f"--engine is for the frailty models, not {type(model).__name__}.")
    return dataclasses.replace(model, engine=engine)


def _run_one(job: "Job", report: bool) -> None:
    from bayescan.io.output import check_for_release, check_output, write_output
    from bayescan.pipeline import scan

    check_output(job.output, job.inputs, job.layer_files)
    if job.min_count is not None:
        check_for_release(job.output)
    result = scan(job.data, job.model, job.windows, **job.options)
    if job.min_count is not None:
        result = result.suppressed(job.min_count)
    result = result.labelled(job.labels, events=job.events)
    try:
        write_output(result, job.output, report, job.layers, job.measure)
    finally:  # Printing comes last, since its reader may have gone.
        print(result)
    print(f"\nWrote the tables{', the map and the report' if report else ''} to {job.output}")
    if report:
        print(f"Open {job.output / 'report.html'}")


def _run_each(job: "Job", scheduler: str | None, report: bool) -> None:
    from bayescan.io.grouped import run_each, write_each

    scans = run_each(job, scheduler)
    try:
        write_each(scans, job, report)
    finally:
        print(scans)
    print(f"\nWrote {job.output / 'index.html'}, which links to each group's files.")
    if scans.failures:
        raise typer.Exit(3)


def _run_atlas(job: "AtlasJob", scheduler: str | None, report: bool, replace: bool) -> None:
    from bayescan.io.atlas_job import run_atlas, summary

    atlas, scans = run_atlas(job, scheduler, replace)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", BayescanWarning)
        if report:
            atlas.report(job.output, replace=replace)
        print(summary(atlas, scans, warned))
    if job.scans:
        print(
            f"\nThe whole results are in {job.private}. They hold small counts: keep them private."
        )
    if report:
        print(f"Wrote the atlas to {job.output}. Open {job.output / 'index.html'}")
    if any(own.failures for own in scans.values()):
        raise typer.Exit(3)


@app.command()
def check(
    file: Annotated[Path, typer.Argument(help="The analysis file.")],
    replace: Annotated[bool, _REPLACE] = False,
) -> None:
    """Check an analysis file and its data, without running it."""
    from bayescan.io.analysis import read_analysis
    from bayescan.io.atlas_job import check_atlas, validate_atlas
    from bayescan.io.grouped import validate_each
    from bayescan.io.inquiry_job import InquiryJob
    from bayescan.io.job import Job, validate
    from bayescan.io.output import check_for_release, check_output

    job = read_analysis(file)
    if isinstance(job, InquiryJob):
        print(f"{file} is ready to run: an inquiry.", *job.check(), sep="\n- ")
        return
    if not isinstance(job, Job):
        maps, notes = check_atlas(job, replace), list(validate_atlas(job))
        print(f"{file} is ready to run: an atlas of {counted(maps, 'map')}.", *notes, sep="\n- ")
        return
    job.measure.check(job.output, replace)
    check_output(job.output, job.inputs, job.layer_files)
    if job.min_count is not None and "by" not in job.options:
        check_for_release(job.output)
    notes = validate_each(job) if "by" in job.options else validate(job)
    print(f"{file} is ready to run: {type(job.model).__name__} on {counted(len(job.data), 'row')}.")
    for note in notes:
        print(f"- {note}")


@app.command()
def init(
    table: Annotated[Path, typer.Argument(help="The CSV, Excel or Parquet file of the data.")],
    map: Annotated[Path | None, typer.Option(help="The file of the areas' shapes.")] = None,
    model: Annotated[str, typer.Option(help="Such as FineGray or Poisson.")] = "FrailtyCox",
    output: Annotated[Path, typer.Option(help="The file to write.")] = Path("analysis.toml"),
    life_table: Annotated[Path | None, typer.Option(help="Its file, for net survival.")] = None,
) -> None:
    """Write a commented analysis file from a table's columns."""
    from bayescan.io.template import analysis_template

    if output.exists():
        raise InputError(f"{str(output)!r} exists already. Name another file with --output.")
    text = analysis_template(table, map, life_table, model, output.parent)
    with atomically(output) as path:
        path.write_text(text, encoding="utf-8")
    print(f"Wrote {output}. Review its lines marked CHECK, then: bayescan check {output}")


@app.command()
def words(file: Annotated[Path, typer.Argument(help="The file to write.")]) -> None:
    """Write all the words of an atlas in one file, for you to change or translate."""
    from bayescan.atlas.words import english

    if file.exists():
        raise InputError(f"{str(file)!r} exists already. Name another file.")
    with atomically(file) as path:
        path.write_text(english(), encoding="utf-8")
    print(f"Wrote {file}. Name it in your analysis file, as `words` under [atlas].")


def _start_quickly() -> None:
    """Make the settings of the whole process that a command may make, and a library may not."""
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Scans leave its threads idle, spinning.
    gc.set_threshold(100_000)  # Imports make a million objects, and no garbage.
    atexit.register(gc.freeze)


def main() -> None:
    """Run the command line, and turn its errors into messages and exit codes."""
    if alone := "numpy" not in sys.modules:  # Otherwise this is a call from another program.
        _start_quickly()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # an id may not fit the terminal's code page
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayescanWarning)  # the summary's notes repeat them
        try:
            app()
        except SystemExit as stop:
            if alone and stop.code == _INTERRUPTED:
                with suppress(OSError):
                    sys.stdout.flush()
                os._exit(_INTERRUPTED)  # Python would wait for a thread that is still compiling.
            raise
        except InputError as error:
            print(f"Error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
            sys.exit(2)
        except (FloatingPointError, MemoryError, ImportError) as error:
            print(
                f"Error: {str(error) or 'Out of memory. Lower max_share or max_areas.'}",
                file=sys.stderr,
            )
            sys.exit(1)

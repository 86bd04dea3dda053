"""Analysis files: a scan, an atlas or an inquiry in TOML, or one scan as SaTScan's parameters."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING

import geopandas as gpd

from bayescan.engine.protocol import Model
from bayescan.geography.placing import own_locations
from bayescan.io.construct import Builder, named_columns, with_numbers
from bayescan.io.job import Job
from bayescan.io.satscan import read_parameters
from bayescan.io.schema import AtlasFile, Details, File, Measure, parse
from bayescan.io.sources import Sources
from bayescan.pipeline import scan
from bayescan.runtime.errors import InputError, check_keys
from bayescan.tables.columns import as_names
from bayescan.windows.base import Windows
from bayescan.windows.limits import Limits

if TYPE_CHECKING:  # One scan has no need to wait for all that these import.
    from bayescan.io.atlas_job import AtlasJob
    from bayescan.io.inquiry_job import InquiryJob

_MIN_COUNT = 11  # of an atlas
_EACH = ("by", "fdr", "processes")  # the settings of scan_each that a file may give


def read_analysis(path: Path) -> "Job | AtlasJob | InquiryJob":
    """Read an analysis file and the files that it names, whose paths start from its folder."""
    if path.suffix.lower() == ".prm":
        return read_parameters(path)
    file = parse(path)
    if isinstance(file, AtlasFile):
        return _atlas(file, path)
    job = _scan(file, path)
    if file.inquiry is None:
        return job
    from bayescan.io.inquiry_job import InquiryJob

    return InquiryJob.of(file, job, Sources(path.parent))


def _output(file: File | AtlasFile, path: Path) -> Path:
    directory = file.output.directory
    return Path("output", path.stem) if directory is None else path.parent / directory


def _atlas(file: AtlasFile, path: Path) -> "AtlasJob":
    from bayescan.io.atlas_job import AtlasJob, about_measure

    names, sources = [measure.name for measure in file.measures], Sources(path.parent)
    if not names or len(set(names)) < len(names):
        raise InputError("An atlas needs one [[measures]] section or more, each with its own name.")
    measures: dict[str, Job | Path] = {}
    for measure in file.measures:
        with about_measure(measure.name):
            measures[measure.name] = _measure(measure, file, path, sources)
    settings, words, store = (
        file.atlas.model_dump(exclude={"store"}),
        file.atlas.words,
        file.atlas.store,
    )
    settings |= {
        "words": sources.path(words) if isinstance(words, str) else words,
        "min_count": _MIN_COUNT if file.output.min_count is None else file.output.min_count,
        "details": {
            one.name: one.model_dump(include=set(Details.model_fields)) for one in file.measures
        },
    }
    read = [own for job in measures.values() if isinstance(job, Job) for own in job.inputs]
    inputs, store_path = (
        (path, *sources.paths, *read),
        None if store is None else sources.path(store),
    )
    return AtlasJob(measures, settings, inputs, _output(file, path), store_path)


def _measure(measure: Measure, file: AtlasFile, path: Path, sources: Sources) -> Job | Path:
    """A measure's scan, or else the path of its saved results."""
    if measure.saved is not None:
        if measure.model_fields_set & {"data", "model", "windows", "scan"}:
            raise InputError("With saved, it takes no data, model, windows or scan.")
        return sources.path(measure.saved)
    data, model = measure.data or file.data, measure.model or file.model
    if data is None or model is None:
        raise InputError("It needs data and a model; or saved, the path of its results.")
    if "fdr" in (options := file.scan | measure.scan):
        raise InputError("fdr is over all the maps of an atlas. Move it to [atlas].")
    windows = file.windows if measure.windows is None else measure.windows
    options = {key: value for key, value in options.items() if (key, value) != ("by", [])}
    if "by" not in options:
        options.pop("processes", None)  # A top section may give it for the other measures.
    return _scan(File(data=data, map=file.map, model=model, windows=windows, scan=options), path)


def _scan(file: File, path: Path) -> Job:
    sources = Sources(path.parent)
    sources.area = file.data.area or (None if file.map is None else file.map.id)
    sources.columns = named_columns(file.model)
    model = Builder(None, sources.setting).build(file.model, Model, "model")
    options = with_numbers(file.scan, inspect.signature(scan).parameters)
    check_keys(options, [*list(inspect.signature(scan).parameters)[4:], *_EACH], "[scan]")
    if "by" not in options and (idle := set(options) & set(_EACH)):
        raise InputError(f"In [scan], {min(idle)} is for scans of each group, so it needs by.")

    predictors = model._predictors
    areas = None if file.map is None else sources.areas(file.map, "map", predictors)
    area = file.data.area or (None if areas is None else areas.id)
    ids = [*as_names(area), *as_names(options.get("by"))]
    columns = [*sources.columns, *model._column_names]
    columns += as_names(options.get("verified"))
    reading = {
        "date_format": file.model.get("date_format"),
        "missing_codes": options.get("missing_codes"),
    }
    data = sources.frame(file.data, "data", ids, columns, **reading)
    if areas is None and model.window_kinds and isinstance(data, gpd.GeoDataFrame):
        data, areas = own_locations(data, area)

    builder, windows = Builder(areas, sources.setting), None
    if "report" in options:
        options["report"] = builder.build(options["report"], Limits, "scan.report", "Limits")
    if file.windows or (model.window_kinds and areas is not None):
        windows = builder.build(file.windows, Windows, "windows", "Circles")
    elif areas is not None:
        raise InputError(f"{type(model).__name__} takes no [map]. Remove that section.")
    elif model.window_kinds and "spatial" in model.window_kinds:
        raise InputError(
            "The section [map] is missing. For points, name x and y in [data] instead."
        )
    return Job(
        data=data,
        model=model,
        windows=windows,
        options=options | {"area": file.data.area},
        inputs=(path, *sources.paths),
        output=_output(file, path),
        layers=tuple(file.output.files),
        min_count=file.output.min_count,
        labels=file.output.labels,
        events=file.output.events,
    )

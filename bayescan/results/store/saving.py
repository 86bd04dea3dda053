"""Saved results: a zip file of JSON, Parquet and NumPy arrays. docs/results.md has the format."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan.results.records.fit_record import FitRecord
from bayescan.results.records.released import ReleasedRecord
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.store.codec import encode, pack_table, unpack_table
from bayescan.runtime.files import atomically
from bayescan.runtime.version import __version__

FORMAT = 3
MANIFEST = "bayescan.json"


class Archive:
    """A zip file whose tables and arrays are added and read by their manifest entries."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._zip = archive

    def _add(self, suffix: str, content: bytes) -> str:
        name = f"{len(self._zip.namelist())}.{suffix}"
        self._zip.writestr(name, content, zipfile.ZIP_STORED)  # Neither kind would shrink much.
        return name

    def put_table(self, table: pd.DataFrame) -> dict[str, Any]:
        about, content = pack_table(table)
        return {"file": self._add("parquet", content), **about}

    def put_tables(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
        return {name: self.put_table(table) for name, table in tables.items()}

    def put_array(self, array: np.ndarray) -> str:
        buffer = io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        return self._add("npy", buffer.getvalue())

    def table(self, entry: Mapping[str, Any]) -> pd.DataFrame:
        return unpack_table(entry, self._zip.read(entry["file"]))

    def tables(self, entries: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
        return {name: self.table(entry) for name, entry in entries.items()}

    def array(self, name: str) -> np.ndarray:
        """NumPy sets aside all the memory that a header claims, so the claim is checked first."""
        with self._zip.open(name) as member:
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            if (
                math.prod(shape) * dtype.itemsize
                != self._zip.getinfo(name).file_size - member.tell()
            ):
                raise ValueError(f"{name} does not hold an array of the shape {shape}")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)


def save(result: ScanRecord | FitRecord, path: Path) -> None:
    """Write a scan or a fit to one file, whole or not at all."""
    with (
        atomically(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
    ):
        archive, fit = Archive(file), result if isinstance(result, FitRecord) else result.fit
        manifest: dict[str, Any] = {
            "format": FORMAT,
            "version": __version__,
            "scan": None,
            "fit": None,
        }
        if isinstance(result, ScanRecord):
            manifest["scan"] = {
                "settings": encode(result.settings),
                "totals": encode(result.totals),
                "notes": [note.saved() for note in result.notes],
                "description": asdict(result._description),
                "verdict": result._verdict and encode(asdict(result._verdict)),
                "provenance": encode(result._provenance),
                "clusters": archive.put_table(result.clusters),
                "areas": archive.put_table(result.areas),
                "tables": archive.put_tables(result.tables),
                "null": archive.put_array(result.null),
            }
        if fit is not None:
            manifest["fit"] = {
                "values": encode(fit._values | {"notes": [note.saved() for note in fit.notes]}),
                "tables": archive.put_tables(fit._tables),
                "draws": None,
            }
        if fit is not None and not isinstance(fit, ReleasedRecord):
            draws = fit._draws
            manifest["fit"] |= {
                "draws": {
                    group: {name: archive.put_array(array) for name, array in arrays.items()}
                    for group, arrays in draws.groups.items()
                },
                "coords": encode(draws.coords),
                "dims": encode(draws.dims),
            }
        file.writestr(MANIFEST, json.dumps(manifest, indent=1, allow_nan=False))

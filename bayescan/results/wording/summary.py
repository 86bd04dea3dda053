"""What a result or a fit prints."""

from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.quantities import Quantity, columns
from bayescan.results.records.fit_record import FitRecord
from bayescan.results.records.names import labels, named
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.headline import (
    headline,
    leading,
    leading_ratio,
    title,
    window_noun,
    windows_heading,
)
from bayescan.results.wording.lay import excess_sentence
from bayescan.results.wording.p_values import at_limit, significance
from bayescan.results.wording.text import Section, cell, interval_text, percent_text, ratio_text
from bayescan.runtime.errors import counted
from bayescan.runtime.settings import as_call

_LISTED = 5  # clusters whose areas are named


def result_sections(result: ScanRecord) -> list[Section]:
    settings, clusters = result.settings, result.clusters
    lines: list[str | pd.DataFrame] = [*headline(result), f"Model: {as_call(settings['model'])}"]
    if windows := settings["windows"]:
        on = windows.get("areas")
        where = f" on {on['count']:,} areas; radii in {on['distance_unit']}" if on else ""
        lines.append(f"Windows: {as_call(windows)}{where}")
    lines.append(_data_line(result.totals))
    used = f", {counted(len(result.null), 'replicate')}" if len(result.null) else ""
    test = f"{settings['test']}{used}" if settings["replicates"] else "none"
    lines.append(f"Test: {test}; direction {settings['direction']}; seed {settings['seed']}")
    sections: list[Section] = [(title(result), lines)]

    found: list[str | pd.DataFrame] = [significance(result), *leading_ratio(result)]
    if len(clusters):
        if result._significant.any():
            found += excess_sentence(result, leading(result).name)
        # A line has no room for everything, and the lists of members say where a window is.
        place = ["centre", "radius", "excess_deaths"] if "p_smooth" in clusters else []
        place += ["p_gumbel", "recurrence_interval_gumbel"]
        shown, titles = reported(result), cluster_titles(result)
        found.append(cluster_figures(result, shown).drop(columns=place, errors="ignore"))
        for rank in shown[:_LISTED]:
            found.append(
                f"{titles[rank]}: {cell(named(clusters.loc[rank, 'areas'], result.areas))}"
            )
        if others := len(clusters) - len(shown):
            found.append(f"The table `clusters` has {counted(others, 'further window')}.")
    sections.append((windows_heading(result), found))
    if result.fit is not None:
        sections += fit_sections(result.fit, notes=False)
    return sections + _notes(result.notes)


def _data_line(totals: dict[str, Any]) -> str:
    parts = (f"{name.replace('_', ' ')} {cell(value, name)}" for name, value in totals.items())
    return f"Data: {', '.join(parts)}"


def cluster_titles(result: ScanRecord) -> dict[int, str]:
    """A list of places is never shown as a cluster's unless it says how the test went."""
    significant, noun = result._significant, window_noun(result).capitalize()
    return {
        rank: f"{noun} {rank}"
        if significant[rank]
        else f"Window {rank} (not {'tested' if np.isnan(p) else 'significant'})"
        for rank, p in result.clusters["p_value"].items()
    }


def reported(result: ScanRecord) -> list[int]:
    """The numbers of the significant clusters, or failing that of the best window."""
    significant = result._significant
    return list(significant.index[significant]) or list(significant.index[:1])


def cluster_figures(result: ScanRecord, ranks: Any = slice(None)) -> pd.DataFrame:
    """The cluster table without its lists of members, or columns that this scan leaves empty.

    Each ratio has its interval beside it, and the adjusted one comes first.
    """
    table = _with_bounds(result.clusters.loc[ranks])
    if "names" in table:
        table["centre"] = table["centre"].map(labels(result.areas)).fillna(table["centre"])
    table = table.drop(columns=["areas", "names"], errors="ignore")
    estimates = columns(table, Quantity.RATIO, Quantity.VALUE)
    for one in estimates:
        if len(ends := [end.name for end in estimates if end.error_of == one.name]) == 2:
            spell = ratio_text if one.quantity is Quantity.RATIO else interval_text
            table[one.name] = list(map(spell, table[one.name], *map(table.pop, ends)))
    for one in columns(table):
        if one.adjusts in table:
            table.insert(table.columns.get_loc(one.adjusts), one.name, table.pop(one.name))
    return table.dropna(axis=1, how="all")


def _with_bounds(clusters: pd.DataFrame) -> pd.DataFrame:
    """The table with a sign before each figure that the number of replicates bounds."""
    table, rows = clusters.copy(), [row for _, row in clusters.iterrows()]
    bounds = {one.name: ("≤", one.name) for one in columns(table, Quantity.P_VALUE)}
    for name, (sign, p_value) in (bounds | {"recurrence_interval": ("≥", "p_value")}).items():
        if name in table and any(at_limit(row, p_value) for row in rows):
            table[name] = [sign * at_limit(row, p_value) + cell(row[name]) for row in rows]
    return table


def fit_sections(fit: FitRecord, notes: bool) -> list[Section]:
    lines: list[str | pd.DataFrame] = []
    if notes:
        lines.append(f"Model: {as_call(fit._values['model'])}")
        lines.append(_data_line(fit._values["totals"]))
    if hasattr(fit, "log_evidence"):
        lines.append(f"Log evidence with no cluster: {fit.log_evidence:,.2f}")
    if hasattr(fit, "log_bf_any"):
        lines += _evidence(fit)
    if fit.diagnostics:
        lines.append("NUTS: " + ", ".join(f"{k} {cell(v)}" for k, v in fit.diagnostics.items()))
    scale, effect = fit._values["scale"], fit._description.effect
    scale = f"log {effect.name}s" if effect and scale == "log hazard ratios" else scale
    lines.append(f"Coefficients and effects are {scale}. Intervals hold 95%.")
    lines += [table for table in (fit._all_coefficients, fit.hyperparameters) if len(table)]
    return [("Frailty model", lines), *_notes(fit.notes if notes else ())]


def _evidence(fit: FitRecord) -> list[str]:
    factors = (
        f"Log Bayes factor for some cluster: {fit.log_bf_any:.2f}; for the best window alone: "
        f"{fit._tables['bayes_factors']['log_bf'].iloc[0]:.2f}"
    )
    if fit._values.get("averaged"):
        count = fit.cluster_count
        likely = (f"{n}: {percent_text(p)}" for n, p in count[count >= 0.005].items())
        return [
            factors,
            f"Estimates average over the number of clusters ({'; '.join(likely)}) and their "
            "places. Only the verdict says whether one is established.",
        ]
    places = named(fit.selected, fit._tables.get("map", pd.DataFrame()))
    kept = f"an effect in {cell(places)}" if fit.selected else "no cluster"
    return [factors, f"Estimates are from the model with {kept}."]


def _notes(notes: tuple[str, ...]) -> list[Section]:
    return [("Notes", [f"- {note}" for note in notes])] if notes else []

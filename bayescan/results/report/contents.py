"""What a report says, and in which order."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayescan.engine.quantities import columns
from bayescan.results.plots.covariates import covariate_ratios, has_covariates
from bayescan.results.records.names import labels, named
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.report.document import Among, Document, Figure, Part, Points, Table
from bayescan.results.wording import headline, measures
from bayescan.results.wording.bibliography import cited_in
from bayescan.results.wording.labels import heading, level_of, term
from bayescan.results.wording.lay import lay_summary, variation_sentences
from bayescan.results.wording.methods import methods
from bayescan.results.wording.notes import for_readers
from bayescan.results.wording.reading import reading
from bayescan.results.wording.summary import cluster_figures, cluster_titles, fit_sections, reported
from bayescan.results.wording.text import cell, interval_text, percent_text, ratio_text, readable
from bayescan.results.wording.times import moment
from bayescan.runtime.errors import counted
from bayescan.runtime.settings import as_call

_SHOWN_ROWS = 40  # of a model's further tables; longer ones are the data of its figures
_LISTED_AREAS, _MOST_LEVELS = 5_000, 500
_SHOWN_ELSEWHERE = ("survival", "patients", "impact", "rates", "cluster_areas")
_LAST_COLUMNS = ("centre", "radius", "statistic")  # which a narrow page may hide
_PATIENT_COLUMNS = 3  # of clusters, side by side


def contents(
    result: ScanRecord,
    title: str | None,
    figures: Mapping[str, Sequence[Figure]],
    among: Among | None = None,
) -> Document:
    """The document of a result. `figures` are by topic."""
    paragraphs = reading(result) if result._scanned else []
    verdict = paragraphs.pop(0) if paragraphs else headline.FIT_ALONE
    sections: dict[str, Sequence[Part]] = {
        headline.windows_heading(result): [
            *paragraphs,
            *figures.get("clusters", ()),
            *_clusters(result),
        ],
        "The areas": [
            *variation_sentences(result),
            *_own_covariates(result),
            *figures.get("areas", ()),
            *_areas(result),
        ],
        "The patients": [*_patients(result), *_covariates(result), *figures.get("covariates", ())],
        "Exclusions and notes": _exclusions(result),
        "Checks": [*_agreement(result), *_checks(result), *figures.get("checks", ())],
        "Methods": _methods(result),
    }
    shown = [(heading, parts) for heading, parts in sections.items() if parts]
    title, summary = title or headline.report_title(result), lay_summary(result)
    if among is None:
        return Document(title, verdict, summary, shown)
    if not among.overruled:
        return Document(title, verdict, [among.sentence, *summary], shown, among.link)
    alone = (
        "Its most unusual region is of a kind that chance gives in one of so many groups. The rest "
        "of this report, with its figures, judges the group as if it were the only one."
    )
    return Document(
        title, among.sentence, [alone, f"Taken alone: {verdict}", *summary], shown, among.link
    )


def _headed(result: ScanRecord, table: pd.DataFrame) -> pd.DataFrame:
    """A table with headings for a reader."""
    return table.set_axis([heading(result, name) for name in table], axis=1)


def _clusters(result: ScanRecord) -> list[Part]:
    clusters, titles, areas = result.clusters, cluster_titles(result), result.areas
    if clusters.empty:
        return []
    members = []
    for rank, ids in clusters["areas"].items():
        more = f" and {len(ids) - _LISTED_AREAS:,} more" if len(ids) > _LISTED_AREAS else ""
        members.append(
            [titles[rank], ", ".join(map(str, named(ids[:_LISTED_AREAS], areas))) + more]
        )
    caption = "The best windows. Brackets hold 95% intervals."
    if any(one.adjusts for one in columns(clusters)):
        caption += " The adjusted ratio allows for the search, and is the one to quote."
    table = cluster_figures(result).drop(columns=["excess_deaths", "log_bf"], errors="ignore")
    if "p_value" in table:
        significant = np.where(result._significant, "yes", "no")
        table.insert(0, "significant", significant)
    table = table[sorted(table, key=_LAST_COLUMNS.__contains__)]
    if "direction" in table:
        table["direction"] = [measures.direction_words(result, one) for one in table["direction"]]
    folded = len(members) > 1
    return [
        Table.of(caption, _headed(result, readable(table)).rename_axis("window")),
        *_impact(result),
        Table("The places in each window.", ["window", "places"], members, folded),
    ]


def _impact(result: ScanRecord) -> list[Part]:
    if (table := result.tables.get("impact")) is None:
        return []
    clusters, outcome = result.clusters, measures.outcome_of(result)
    table = table[table["cluster"].isin(clusters.index[result._significant])]
    unit = f" ({outcome.unit})" if outcome.unit else ""
    alive = "time free of the event" if outcome.rises else outcome.curve
    names = {
        "excess_deaths": f"extra {outcome.events}",
        "restricted_mean_inside": f"mean {alive}{unit}",
        "restricted_mean_outside": f"the same, with the hazard outside{unit}",
        "time_lost": f"time lost per patient{unit}",
    }
    rows = [
        [
            f"{cluster_titles(result)[row['cluster']]}, by {moment(result, row['time'])}",
            *(interval_text(*(row[n + end] for end in ("", "_lower", "_upper"))) for n in names),
        ]
        for row in table.to_dict("records")
    ]
    caption = (
        "What each cluster amounts to, had all its patients been followed to the time shown. Means "
        f"are restricted to that time. Extra {outcome.events} and time lost allow for any other "
        "causes that the model knows of. Intervals hold 95%, and allow for the search."
    )
    return [Table(caption, ["", *names.values()], rows)] if rows else []


def _own_covariates(result: ScanRecord) -> list[Part]:
    if not measures.has_residuals(result):
        return []
    names = ", ".join(measures.area_covariates(result))
    return [
        f"Each area's survival and ratio include the effect of its own {names}. What that leaves "
        "is shown separately, and any test for clusters concerns only what is left."
    ]


def _areas(result: ScanRecord) -> list[Part]:
    areas = result.areas
    if not 0 < len(areas) <= _LISTED_AREAS:
        return []
    found = [*measures.estimates(result), *measures.observations(result)]
    table = pd.DataFrame({one.label: one.texts for one in found}, labels(areas).to_numpy())
    if "cluster" in areas and "significant" in areas and areas["significant"].any():
        numbers = areas["cluster"].where(areas["significant"])
        table[headline.window_noun(result).capitalize()] = list(map(cell, numbers))
    if "name" in areas:
        table = table.sort_index(key=lambda names: names.astype(str).str.casefold(), kind="stable")
    return [Table.of("The table of all areas.", table.rename_axis("Area"), folded=True)]


def _patients(result: ScanRecord) -> list[Part]:
    everyone = None if result.fit is None else result.fit._tables.get("patients")
    sides = {} if everyone is None else {"All": (everyone, "all")}
    if (table := result.tables.get("patients")) is not None:
        ranks = [
            rank for rank in reported(result)[:_PATIENT_COLUMNS] if rank in set(table["cluster"])
        ]
        for rank in ranks:
            own = table[table["cluster"] == rank]
            sides[cluster_titles(result)[rank]] = own, "inside"
            if len(ranks) == 1 or everyone is None:
                sides[
                    "Elsewhere"
                    if len(ranks) == 1
                    else f"Outside {headline.window_noun(result)} {rank}"
                ] = (
                    own,
                    "outside",
                )
    if not sides:
        return []
    texts = {name: _characteristics(result, table, side) for name, (table, side) in sides.items()}
    caption = "Who the patients are: counts with their shares, and means with standard deviations."
    return [Table(caption, ["", *texts], pd.DataFrame(texts).reset_index().to_numpy().tolist())]


def _characteristics(result: ScanRecord, table: pd.DataFrame, side: str) -> dict[str, str]:
    unit = measures.outcome_of(result).unit
    texts: dict[str, str] = {}
    everyone, rows = table[side].iloc[0], table[["characteristic", "level", "statistic", side]]
    for name, level, statistic, value in rows.itertuples(index=False):
        if statistic == "count":
            share = f" ({value / everyone:.0%})" if level and everyone > 0 else ""
            texts[level_of(result, name, level)] = (
                "-" if np.isnan(value) else f"{value:,.0f}{share}"
            )
            continue
        label = f"{name} ({unit})" if name == "follow-up" and unit else term(result, name)
        if statistic == "mean":
            texts[label] = cell(float(f"{value:.3g}"))
        elif not np.isnan(value):
            texts[label] += f" (sd {cell(float(f'{value:.3g}'))})"
    return texts


def _covariates(result: ScanRecord) -> list[Part]:
    if not has_covariates(result) or (effect := result._description.effect) is None:
        return []
    rows = [[str(name), ratio_text(*row)] for name, *row in covariate_ratios(result).itertuples()]
    caption = (
        "The covariates' effects. A level in brackets is compared with the reference level. Any "
        "effect that drifts with time is given as its mean."
    )
    return [Table(caption, ["covariate", f"{effect.name} (95% interval)"], rows)]


def _exclusions(result: ScanRecord) -> list[Part]:
    rows = result._provenance.get("rows")
    read = [] if rows is None else [f"The data had {counted(rows, 'row')}."]
    totals = (f"{name.replace('_', ' ')} {cell(v, name)}" for name, v in result.totals.items())
    read += [f"The analysis used: {', '.join(totals)}."] * bool(result.totals)
    notes = (
        Points(for_readers(result.notes, result._description.labels))
        if result.notes
        else "Nothing was left out, repaired or questioned."
    )
    return [" ".join(read), notes]


def _agreement(result: ScanRecord) -> list[Part]:
    """The model's curve beside the one with no model. A release keeps only whether they agree."""
    if result.fit is None or (apart := result.fit._disagreements) is None:
        return []
    curve, times = measures.outcome_of(result).curve, measures.horizons(result)
    apart = [term(result, one) for one in apart]
    sentence = (
        f"The model's {curve} disagrees with the estimate that needs no model, for "
        f"{', '.join(apart)}. Treat the model's figures for those patients with caution."
        if apart
        else f"The model's {curve} agrees with the estimate that needs no model."
    )
    if (table := result.fit._tables.get("agreement")) is None:
        return [sentence]
    who = table["characteristic"].combine(table["level"], partial(level_of, result))
    shown = {}
    for time in dict.fromkeys([times[0], times[-1], *table.loc[table["disagree"], "time"]]):
        own = table.set_axis(who)[(table["time"] == time).to_numpy()]
        free = [percent_text(*row) for row in own[["mean", "lower", "upper"]].to_numpy()]
        marks = np.where(own["disagree"], " *", "")
        shown[f"model, at {moment(result, time)}"] = own["model"].map(percent_text) + marks
        shown[f"no model, at {moment(result, time)}"] = pd.Series(free, own.index, object)
    rows = pd.DataFrame(shown, who.unique()).fillna("-").reset_index().to_numpy().tolist()
    caption = (
        f"The {curve} on the whole map. Brackets hold 95% intervals, and a star marks a difference "
        "of more than 2 points and 3 standard errors."
    )
    return [sentence, Table(caption, ["", *shown], rows)]


def _with_terms(result: ScanRecord, table: pd.DataFrame) -> pd.DataFrame:
    """A model's own table, with the owner's labels for the terms that its rows name."""
    table = readable(table).rename_axis(table.index.names).rename(index=partial(term, result))
    if "column" in table:
        table["column"] = table["column"].map(partial(term, result))
    return _headed(result, table)


def _checks(result: ScanRecord) -> list[Part]:
    parts: list[Part] = [
        Table.of(f"{name.replace('_', ' ').capitalize()}.", _with_terms(result, table))
        for name, table in result.tables.items()
        if name not in _SHOWN_ELSEWHERE
        and 0 < len(table) <= _SHOWN_ROWS
        and not len(table.select_dtypes("geometry").columns)
    ]
    if (fit := result.fit) is None:
        return parts
    for name, (title, caption) in fit._values.get("checks", {}).items():
        if len(table := fit._tables.get(name, ())):
            parts.append(Table.of(f"{title}. {caption}", _with_terms(result, table)))
    lines = fit_sections(fit, notes=False)[0][1]
    parts.append(Points([line for line in lines if isinstance(line, str)]))
    tables = {
        "The groups' effects.": fit._tables.get("group_effects", ()),
        "The coefficients.": fit._all_coefficients,
        "The hyperparameters.": fit.hyperparameters,
        "Sensitivity to the prior. The evidence for a cluster depends on how large its effect was "
        "expected to be.": fit._tables.get("sensitivity", ()),
    }
    return parts + [
        Table.of(caption, _with_terms(result, table))
        for caption, table in tables.items()
        if 0 < len(table) <= _MOST_LEVELS
    ]


def _methods(result: ScanRecord) -> list[Part]:
    paragraph, sources = methods(result), result._provenance
    rows = [
        [name.replace("_", " "), as_call(value) if isinstance(value, dict) else str(value)]
        for name, value in result.settings.items()
        if value is not None
    ]
    if versions := sources.get("versions"):
        rows.append(
            ["run with", ", ".join(f"{name} {number}" for name, number in versions.items())]
        )
    rows += [[f"SHA-256 of {name}", value] for name, value in sources.get("checksums", {}).items()]
    references = [Points(cited)] if (cited := cited_in(paragraph)) else []
    return [
        paragraph,
        *references,
        Table("What is needed to repeat the run.", ["setting", "value"], rows, folded=True),
    ]

"""A result for a reader who is no statistician."""

import numpy as np

from bayescan.results.records.names import named
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording import measures, prognosis
from bayescan.results.wording.headline import allowed_for, leading, of_changes
from bayescan.results.wording.text import percent_text, ratio_text, spoken
from bayescan.results.wording.times import moment, when
from bayescan.runtime.errors import counted


def lay_summary(result: ScanRecord) -> list[str]:
    meaning = measures.outcome_of(result).meaning
    sentences = [*_scope(result), *filter(None, [meaning]), *_typical(result), *_finding(result)]
    paragraphs = [" ".join(sentences)] if sentences else []
    if least := result.settings.get("min_count"):
        paragraphs.append(
            f"To protect privacy, a dash replaces each count from 1 to {least - 1}, and any other "
            "figure from which one could be worked out."
        )
    return paragraphs


def _scope(result: ScanRecord) -> list[str]:
    effect, totals = result._description.effect, result.totals
    if effect is None or len(result.areas) < 2 or "geometry" not in result.areas:
        return []
    counts = [counted(totals[n], n[:-1]) for n in ("patients", "cases") if totals.get(n)]
    text = f"This report compares {effect.subject} across {counted(len(result.areas), 'area')}"
    text += f", from {counts[0]}" if counts else ""
    allowed = [name for name in allowed_for(result) if name not in measures.area_covariates(result)]
    return [f"{text}{f', allowing for differences in {spoken(allowed)}' if allowed else ''}."]


def _typical(result: ScanRecord) -> list[str]:
    if result.fit is None or not measures.predicts(result):
        return []
    time, curve = measures.horizons(result)[-1], measures.outcome_of(result).curve
    values, text = measures.survival(result).values, f"At {moment(result, time)}, {curve} is about"
    if prognosis.has_cure(result):
        values, text = prognosis.cured(result).values, "The share who are cured is about"
    low, middle, high = map(percent_text, np.quantile(values, [0, 0.5, 1]))
    if low == high:
        return [f"{text} {middle}."]
    return [
        f"{text} {middle} in a typical area. The areas' estimates run from {low} to {high}; "
        "each is uncertain, and those of small areas lean on the rest of the map."
    ]


def _finding(result: ScanRecord) -> list[str]:
    clusters = result.clusters
    if clusters.empty or np.isnan(clusters["p_value"].iloc[0]):
        return []
    if result.verdict == "variation":
        return [
            "One part of the map may look worse than the rest. A map that varies this much often "
            "has such a part, so that alone does not point to a local cause."
        ]
    if of_changes(result) and not result._significant.any():
        return [
            "Some places are always higher than others, and all may rise or fall together. No "
            "group of neighbouring places here changes by more than that and chance would explain."
        ]
    if not result._significant.any():
        return [
            "Some place always looks worst by chance alone, and no group of neighbouring places "
            "here stands out by more than that."
        ]
    best, sentences = leading(result), []
    if "areas" in (result.settings["windows"] or {}):
        places = spoken(named(best["areas"], result.areas), 6)
        known = "name" in result.areas or not all(str(id).isdigit() for id in best["areas"])
        places = places if known else f"the areas numbered {places}"
        sentences.append(f"The region that stands out most is made up of {places}.")
    if "start" in best and "end" in best:
        sentences.append(f"The difference lasts {when(best)}.")
    return [
        *sentences,
        *excess_sentence(result, best.name),
        "This shows where to look more closely. It does not show why, and says nothing of any one "
        "person.",
    ]


def excess_sentence(result: ScanRecord, rank: int) -> list[str]:
    if (table := result.tables.get("impact")) is None:
        return []
    own = table[table["cluster"] == rank].dropna()
    if own.empty:
        return []
    row = own.iloc[-1]
    sign = (
        1 if row["excess_deaths"] > 0 else -1
    )  # To move faster, as to a recovery, can mean fewer.
    middle, *ends = (round(sign * row[f"excess_deaths{end}"]) for end in ("", "_lower", "_upper"))
    word, other = ("more", "fewer")[::sign]
    low, high = (f"{abs(end):,} {other if end < 0 else word}" for end in sorted(ends))
    return [
        f"By {moment(result, row['time'])}, its patients can be expected to have about "
        f"{max(middle, 0):,} {word} {measures.outcome_of(result).events} than they would have "
        f"elsewhere (plausibly from {low} to {high})."
    ]


def variation_sentences(result: ScanRecord) -> list[str]:
    effect = result._description.effect
    if result.fit is None or effect is None or not measures.has_ratios(result):
        return []
    table = result.fit.variation[["mean", "lower", "upper"]]
    median, centiles = (ratio_text(*row) for row in table.to_numpy())
    one_kept = result.fit.selected and not result.fit._values.get("averaged")
    kept = (
        " They include an effect in the window with the largest Bayes factor, named under Checks, "
        "with no allowance for the search."
    )
    return [
        f"Between two areas taken at random, the median {effect.name} of the higher to the lower "
        f"is {median}. From the 10th centile of the areas to the 90th it is {centiles}. Brackets "
        "hold 95% intervals. Estimates are smoothed, so that an area with few data stays near its "
        f"neighbours or the average.{kept if one_kept else ''}"
    ]

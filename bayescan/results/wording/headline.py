"""What the tests found, in words that can be read aloud. They claim no more than was tested."""

from typing import Any

import numpy as np
import pandas as pd

from bayescan.engine.description import Effect
from bayescan.engine.quantities import Quantity, column
from bayescan.engine.verdict import Missable, deciding
from bayescan.results.records.scan_record import ScanRecord
from bayescan.results.wording.labels import term
from bayescan.results.wording.measures import area_covariates
from bayescan.results.wording.text import interval_text, ratio_text, spoken
from bayescan.results.wording.times import when
from bayescan.runtime.errors import counted
from bayescan.tables.columns import as_names

_TITLES = {
    "cluster": "A cluster stands out",
    "region": "A region differs, perhaps as part of a wider pattern",
    "variation": "The areas differ, with no compact cluster",
    "none": "No evidence that the areas differ",
}
_TITLES_IN_TIME = _TITLES | {
    "variation": "The areas change in different ways, with no compact cluster",
    "none": "No evidence of a temporary difference between areas",
}
_SEVERAL = {
    "cluster": "{} clusters stand out",
    "region": "{} regions differ, perhaps as part of a wider pattern",
}
FIT_ALONE = "These are a model's estimates. No cluster was sought, and no difference was tested."


def in_time(result: ScanRecord) -> bool:
    """Whether the verdict is on cylinders, and so leaves out the differences that last."""
    return bool((result.settings.get("windows") or {}).get("type") == "Cylinders")


def of_changes(result: ScanRecord) -> bool:
    """Whether the verdict is a classical scan's, on cylinders."""
    return in_time(result) and "p_scatter" in result._clusters


def is_change(result: ScanRecord, cluster: Any) -> bool:
    """Whether a window was set against its own areas at other times, as well as the other areas."""
    return of_changes(result) and any(
        cluster[end] != result.totals[end] for end in ("start", "end")
    )


def window_noun(result: ScanRecord) -> str:
    """What to call a significant window. Only a verdict can make it a cluster."""
    return "cluster" if result.verdict else "window"


def windows_heading(result: ScanRecord) -> str:
    """The heading over a result's windows."""
    return "Clusters" if result.verdict else "The most unusual windows"


def short_verdict(result: ScanRecord) -> str:
    """The verdict as a title, which is empty if there is no verdict."""
    text = (_TITLES_IN_TIME if in_time(result) else _TITLES).get(result.verdict or "", "")
    if result.verdict in _SEVERAL and (count := int(_deciding_windows(result).sum())) > 1:
        text = _SEVERAL[result.verdict].format(count)
    own = area_covariates(result) if text else []
    return f"{text}, after allowing for {spoken(own, 3)}" if own else text


def title(result: ScanRecord) -> str:
    """The title of a summary, which names the model's class."""
    scan = f"{result.settings['model']['type']} {'scan' if result._scanned else 'fit'}"
    return f"{short_verdict(result)} ({scan})" if result.verdict else scan


def report_title(result: ScanRecord) -> str:
    """The title of a report, for a reader who has never seen the program."""
    effect, mapped = result._description.effect, len(result._areas) > 1
    subject = "The search for clusters" if result._scanned else "A model's estimates"
    if effect is not None and "geometry" in result._areas and mapped:
        subject = f"{effect.subject[0].upper()}{effect.subject[1:]} by area"
    verdict = short_verdict(result)
    return f"{subject}: {verdict[0].lower()}{verdict[1:]}" if verdict else subject


def leading(result: ScanRecord) -> Any:
    """The row of the window that the verdict rests on, or else that of the best."""
    return result.clusters.loc[_deciding_windows(result).idxmax()]


def _deciding_windows(result: ScanRecord) -> pd.Series:
    """Which windows would each be enough for the verdict."""
    if result.verdict == "cluster":
        return result._clusters["p_smooth"] <= result.settings["level"]
    return result._significant


def headline(result: ScanRecord) -> list[str]:
    """The verdict as a paragraph or, where there is none, what was tested."""
    return [text + _adjusted_for(result) for text in _finding(result)]


def allowed_for(result: ScanRecord) -> list[str]:
    """The covariates and strata that the tests were adjusted for."""
    model = result.settings["model"]
    if result.fit is not None and result.fit._covariate_steps:
        names = list(dict.fromkeys([*result.fit._covariate_steps, *as_names(model.get("strata"))]))
    else:
        names = [n for key in ("covariates", "formula", "strata") for n in as_names(model.get(key))]
    return [term(result, name) for name in names]


def _adjusted_for(result: ScanRecord) -> str:
    if not (names := allowed_for(result)):
        return ""
    text = f" This allows for {spoken(names)}."
    if own := area_covariates(result):
        text += f" The areas' estimates still include the effect of their own {spoken(own)}."
    return text


def _finding(result: ScanRecord) -> list[str]:
    verdict, effect = result._verdict, result._description.effect
    if verdict is None:
        return _what_was_tested(result)
    if verdict.name is None or effect is None:
        return []
    subject = f"the change in {effect.subject} over time" if in_time(result) else effect.subject
    aside = " Changes that all areas share were set aside." * of_changes(result)
    if verdict.name == "variation":
        return [
            f"{subject.capitalize()} varies over the map by more than chance would explain, but no "
            f"one region stands out from that variation.{aside}"
        ]
    if verdict.name == "none":
        text = f"These data give no evidence that {subject} differs over the map"
        text += (
            f", beyond the effect of {spoken(own)}." if (own := area_covariates(result)) else "."
        )
        return [
            f"{text} A difference could have been missed{_open(verdict.missable, effect)}.{aside}"
        ]
    found = leading(result)
    during = f" {when(found)}" if in_time(result) else ""
    text = (
        f"In a region of {counted(found['n_areas'], 'area')}{during}, {effect.subject} is "
        f"{effect.high if found['direction'] == 'high' else effect.low} than elsewhere, by more "
    )
    trend = "over the map or over time" if is_change(result, found) else "over the map"
    if verdict.name == "cluster":
        text += f"than chance or a smooth trend {trend} would explain."
    else:
        text += (
            f"than chance would explain. A smooth trend {trend} could explain it, so it may have "
            "no edge and no local cause."
        )
    if is_change(result, found):
        text += " It is neither a change that all areas share, nor a difference that lasts."
    if (
        "membership" in result.areas
        and result.areas["membership"][list(found["areas"])].max() < 0.5
    ):
        text += " The evidence is thin: none of its areas is likelier to lie in a cluster than not."
    if others := int(result._significant.sum()) - 1:
        text += f" {counted(others, 'other region')} also {'differs' if others == 1 else 'differ'}."
    return [text]


def _open(missable: Missable | None, effect: Effect) -> str:
    """The clause on what the data do not rule out."""
    if missable is None:
        return ""
    return (
        f": in a region with {missable.share:.0%} of the {effect.members} or more, "
        f"{'an' if effect.name[0] in 'aeiou' else 'a'} {effect.name} from "
        f"{ratio_text(missable.lowest)} to {ratio_text(missable.highest)} is not ruled out, nor is "
        "a larger difference in a smaller region"
    )


def _what_was_tested(result: ScanRecord) -> list[str]:
    if not result._scanned or deciding(result.clusters).isna().all():
        return []
    found = bool(result._significant.any())
    outcome = "A window departs from that" if found else "No window departs from that"
    if result.settings["model"].get("frailty", "none") != "none":
        text = (
            "This test takes the estimated frailties as observed, and asks if one mean suits all."
        )
        return [f"{text} {outcome}."]
    text = (
        "This scan tests against pure chance: independent observations, with no difference between "
        f"places or times beyond those that the model adjusts for. {outcome}."
    )
    others = " Random differences or a smooth trend could do the same, so it need not be a cluster."
    return [text + others * found]


def leading_ratio(result: ScanRecord) -> list[str]:
    """A sentence on the leading window's adjusted ratio, if it has one."""
    effect = result._description.effect
    if effect is None or result.clusters.empty or not is_adjusted(row := leading(result), effect):
        return []
    whose = "the best window's" if row.name == 1 else f"window {row.name}'s"
    text, null = (
        ratio_sentence(row, effect, whose),
        float(column(effect.column).quantity is Quantity.RATIO),
    )
    if is_change(result, row):
        text += " That also allows for its areas' usual level, and for the change elsewhere."
    lower, upper = (row[f"{effect.column}_adjusted_{end}"] for end in ("lower", "upper"))
    if result.verdict == "variation" and (lower > null or upper < null):
        text += (
            " Its areas do differ from the rest, but on a map that varies this much, some region "
            "often would."
        )
    return [text]


def is_adjusted(cluster: Any, effect: Effect) -> bool:
    """Whether a window has an estimate that allows for the search."""
    return not np.isnan(cluster.get(f"{effect.column}_adjusted", np.nan))


def ratio_sentence(cluster: Any, effect: Effect, whose: str = "its") -> str:
    """A sentence with the one figure to quote for a window."""
    if not is_adjusted(cluster, effect):
        return f"{whose.capitalize()} {effect.name} is {ratio_text(cluster[effect.column])}."
    figures = [cluster[f"{effect.column}_adjusted{end}"] for end in ("", "_lower", "_upper")]
    spell = ratio_text if column(effect.column).quantity is Quantity.RATIO else interval_text
    text = spell(*figures).replace("(", "(95% interval ")
    return f"Allowing for the search, {whose} {effect.name} is {text}."

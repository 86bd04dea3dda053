"""An inquiry in words that a resident can read. They claim no more than was tested."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescan.inquiries.ratios import TAIL
from bayescan.inquiries.shown import LEVEL, PValue, Shown
from bayescan.results.wording.labels import labelled_term
from bayescan.results.wording.notes import for_readers
from bayescan.results.wording.text import ratio_text, spoken

_NAMED = 4
_YES = "Yes."


def number(value: float) -> str:
    """An expected count or a distance, with no more digits than mean something."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 10 else f"{value:.2g}"


def _difference(ratio: float) -> str:
    """Such as "40% more than expected" or "2.5 times as many as expected"."""
    if ratio >= 2:
        return f"{ratio:.1f} times as many as expected"
    return f"{abs(ratio - 1):.0%} {'more' if ratio >= 1 else 'fewer'} than expected"


def p_text(test: PValue) -> str:
    """A p-value, or as much of it as may be shown."""
    if test.value is None:
        return f"p is {'at most' if test.significant else 'above'} {LEVEL:g}"
    return f"p {'is at most' if test.at_limit else '='} {test.value:.2g}"


def place(shown: Shown) -> str:
    """What to call the study area."""
    names = shown.places
    if names is not None and len(names) <= _NAMED and not any(name.isdigit() for name in names):
        return spoken(names)
    if shown.nearest and shown.distance is not None:
        return (
            f"the places centred within {number(shown.nearest)} {shown.distance.unit} of the source"
        )
    return "the study area"


def relabelled(shown: Shown, labels: Mapping[str, str], events: str | None) -> Shown:
    """The same figures with the owner's words, and with notes that hold no advice on code."""
    return replace(
        shown,
        words=shown.words._replace(events=events or shown.words.events),
        allowed_for=tuple(labelled_term(name, labels) for name in shown.allowed_for),
        notes=tuple(for_readers(shown.notes, labels)),
    )


def title(shown: Shown) -> str:
    """The question."""
    words = shown.words
    return f"Are there more {words.events}{words.among} than expected in {place(shown)}?"


def answer(shown: Shown) -> str:
    """The first paragraph."""
    word, rest = _of_study_area(shown)
    if shown.distance is None:
        return f"{word} {rest}"
    if not shown.distance.test.significant:
        return f"{word} {rest} There is no clear sign that the risk is higher close to the source."
    rises = (
        "The risk is higher close to the source, by more than chance or the usual differences "
        "between places would explain. That does not show that the source is the cause."
    )
    if word == _YES:
        return f"{word} {rest} {rises}"
    return f"Yes, close to the source. {rises} The study area as a whole does not stand out. {rest}"


def _of_study_area(shown: Shown) -> tuple[str, str]:
    """The answer in a few words, and the sentences behind it."""
    ratio, events, where = shown.ratio, shown.words.events + shown.words.among, place(shown)
    if ratio is None:
        withheld = "The counts are withheld, so that no one can be identified."
        if not shown.test.significant:
            small = f"In {where} the numbers are small, so an excess could have been missed."
            return "No excess was established.", f"{small} {withheld}"
        return _YES, (
            f"There were more {events} in {where} than chance, or the usual differences between "
            f"places, would explain. {withheld}"
        )
    counts = (
        f"In {where}, the number of {events} was {ratio['observed']:,.0f}, where about "
        f"{number(ratio['expected'])} would be expected."
    )
    if ratio["upper"] < 1:
        return "No.", f"{counts} That is {_difference(ratio['mean'])}."
    if ratio["lower"] <= 1:
        return "No excess was found.", (
            f"{counts} Chance could explain the difference. The data cannot rule out up to "
            f"{_difference(ratio['upper'])}."
        )
    counts += f" That is {_difference(ratio['mean'])}, which chance alone is unlikely to explain."
    if shown.test.significant:
        return _YES, f"{counts} Nor do the usual differences between places on this map explain it."
    if shown.ratio_to_map is not None and shown.ratio_to_map["lower"] <= 1:
        return "Yes, but not only here.", (
            f"{counts} The whole map is above the standard, and this place is not clearly higher "
            "than the rest of it."
        )
    return "Yes, but it does not stand out.", (
        f"{counts} However, places on this map differ so much that this is no clear sign of a "
        "cause in this place alone. The excess may be part of a wider one, which a search of the "
        "whole map would show."
    )


def meaning(shown: Shown) -> list[str]:
    """The paragraphs that follow the answer."""
    allowed = (
        f" It allows for {spoken(shown.allowed_for)}, and for nothing else."
        if shown.allowed_for
        else " No further allowance was made for age or anything else."
    )
    text = [f"The expected number is what there would be {shown.words.basis}.{allowed}"]
    if shown.map_ratio is not None:
        text[0] += f" The whole map has {_difference(shown.map_ratio)} by that standard."
    fewer = shown.ratio is not None and shown.ratio["upper"] < 1
    if fewer and not (shown.distance and shown.distance.test.significant):
        return [*text, _CAUSES]
    if shown.detectable is not None:
        text.append(
            f"A small excess could be missed. In a place of this size, an inquiry like this one is "
            f"likely to find an excess only if there are truly {_difference(shown.detectable)}, or "
            "more. It would find that much four times in five."
        )
    return [*text, _on_noticing(shown), _CAUSES]


_CAUSES = (
    "These figures count where people lived when they were diagnosed. They cannot show why a "
    "number is high or low, and they say nothing of any one person's illness."
)


def _on_noticing(shown: Shown) -> str:
    regions = round(float(f"{shown.regions:.2g}"))
    by_chance = regions * TAIL
    often = (
        f"about {by_chance:.0f} of them"
        if by_chance >= 1.5
        else f"at least one of them on about {1 - (1 - TAIL) ** max(regions, 2):.0%} of such maps"
    )
    return (
        "It matters why this place was looked at. Some places always have more by chance, and "
        f"those are the ones that people notice. The map has room for about {max(regions, 2):,} "
        f"separate places of this size, and chance alone would give a clear excess in {often}. So "
        "if the question was raised because the numbers seemed high, an excess is weaker evidence "
        "than it looks. New years of data, or a search of the whole map, would be a fairer test."
    )


def rank_text(shown: Shown) -> list[str]:
    """A sentence on the like-sized regions."""
    if shown.rank is None:
        return []
    rank, count = shown.rank
    return [
        f"Among {count:,} regions of about this size on the map, this one ranks {rank:,}, where 1 "
        "has the highest ratio. The other regions overlap each other."
    ]


def trend_text(shown: Shown) -> list[str]:
    """A sentence on the change over time."""
    if shown.trend is None or shown.trend.change.isna().any():
        return []
    mean, lower, upper = (f"{one - 1:+z.1%}" for one in shown.trend.change)
    ends = shown.trend.change
    word = "has risen" if ends["lower"] > 1 else "has fallen" if ends["upper"] < 1 else ""
    return [
        f"The ratio {word or 'shows no clear trend'}: it changed by {mean} a {shown.trend.step} "
        f"(95% interval {lower} to {upper})."
    ]


def interval(figures: pd.Series) -> str:
    """A ratio with its interval."""
    return ratio_text(*np.asarray(figures[["mean", "lower", "upper"]], float))


def figures(shown: Shown) -> list[list[str]]:
    """The study area's figures, each with its label."""
    ratio, words = shown.ratio, shown.words
    rows = [[f"Observed {words.events}", "withheld"]]
    if ratio is not None:
        rows = [
            [f"Observed {words.events}", f"{ratio['observed']:,.0f}"],
            [f"Expected {words.events}", number(ratio["expected"])],
            ["Observed over expected", interval(ratio)],
        ]
    if shown.ratio_to_map is not None:
        rows.append(["The same, against the whole map", interval(shown.ratio_to_map)])
    if shown.smoothed is not None:
        rows.append([f"Smoothed ratio of the {words.smoothed}", interval(shown.smoothed)])
    rows.append(["Against the usual differences between places", p_text(shown.test)])
    return rows


def methods(shown: Shown) -> str:
    """The paragraph for a specialist."""
    settings = shown.settings
    text = [
        f"The data were analysed with bayescan {settings['version']}. Intervals of observed over "
        "expected numbers are exact Poisson intervals. The smoothed ratio is from a Bayesian model "
        "with a spatial field, fitted by Laplace approximations (Rue et al. 2009). The p-values "
        "are one-sided, and compare a raised risk with that field and with smooth trends over the "
        f"map, by up to {settings['replicates']:,} replicates (seed {settings['seed']})."
    ]
    if shown.distance is not None:
        text.append(
            "Distances are to the centre of each area. The source's effect on the log risk was "
            "taken to fade as a bell curve, with five reaches. The p-value allows for trying them "
            "all, and the curve averages over them."
        )
    if shown.min_count is not None:
        text.append(
            f"Counts from 1 to {shown.min_count - 1} are withheld, with whatever would reveal "
            "them. Periods and rings are joined until they hold no such count."
        )
    return " ".join(text)

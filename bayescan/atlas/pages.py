"""The site's three pages: the maps, the glossary and the methods."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from bayescan.atlas.findings import finding
from bayescan.atlas.maps import Kind, Map
from bayescan.atlas.rounding import rounding_step
from bayescan.atlas.words import Words, capitalised
from bayescan.results.report.templating import template
from bayescan.results.wording.bibliography import cited_in
from bayescan.runtime.version import __version__

PAGES = ("index.html", "glossary.html", "methods.html")
_OWN_SOURCES = "(Benjamini and Hochberg 1995) (Benjamini and Bogomolov 2014) (Leroux et al. 2000)"


def pages(
    maps: Sequence[Map], words: Words, least: int, fdr: float, **texts: Any
) -> dict[str, str]:
    """The text of each page. `texts` are the title, the introduction and the files' version."""
    by_measure: dict[str, list[Map]] = {}
    for one in maps:
        by_measure.setdefault(one.source.measure.name, []).append(one)
    measures = [_measure(name, own, words, fdr) for name, own in by_measure.items()]
    sources = " ".join([_OWN_SOURCES, *(text for one in measures for text in one["cited"])])
    privacy = words.say("privacy", least=least, step=rounding_step(least)) if least > 1 else ""
    values = {
        "say": words.say,
        "terms": [key for key in words.texts if re.fullmatch(r"term_\w+(?<!_is)", key)],
        "privacy": privacy,
        "measures": measures,
        "maps": len(maps),
        "fdr": f"{100 * fdr:g}%",
        "references": sorted(cited_in(sources)),
        "release": __version__,
    }
    return {
        name: template(name, "bayescan.atlas").render(values, page=name, **texts) for name in PAGES
    }


def _measure(name: str, maps: Sequence[Map], words: Words, fdr: float) -> dict[str, Any]:
    """What the page of methods says of one measure."""
    methods = [one.method for one in maps if one.method is not None]
    # Each group has a seed of its own, and no other difference is worth a second paragraph.
    paragraphs = list(dict.fromkeys(re.sub(r" \(seed \d+\)", "", m.paragraph) for m in methods))
    own = words.labels.get(f"methods[{name}]")
    allowed = dict.fromkeys(term for method in methods for term in method.allowed_for)
    return {
        "name": words.name(name),
        "cited": paragraphs,
        "paragraphs": [own] if own else paragraphs,
        "language": words["language"] if own else "en",
        "allowed": list(allowed),
        "standard": _standard(maps, words),
        "smoothed_here": any(method.smoothed_here for method in methods),
        "notes": list(dict.fromkeys(note for method in methods for note in method.notes)),
        "rows": [_row(one, words, fdr) for one in maps],
    }


def _standard(maps: Sequence[Map], words: Words) -> str:
    """A sentence on the population that a measure's figures are standardised to."""
    standard = maps[0].source.measure.standard
    kinds = {figure.kind for one in maps for figure in one.figures}
    if any(figure.crude for one in maps for figure in one.figures):
        return words.say("standard_none")
    if Kind.RATE in kinds and isinstance(standard, Mapping):
        weights = "; ".join(f"{level}: {weight:g}" for level, weight in standard.items())
        return words.say("standard_given", weights=weights)
    if Kind.SHARE in kinds:
        return (
            words.say("standard_icss", number=str(standard)[-1])
            if standard
            else words.say("standard_patients")
        )
    return words.say("standard_pooled") if Kind.RATE in kinds else ""


def _row(one: Map, words: Words, fdr: float) -> list[str]:
    """A map's name and finding. A q-value is only held against the rate, as its digits could be
    solved for a hidden count."""
    group = ", ".join(words.value(*pair) for pair in one.source.group.items())
    name = capitalised(group) or words.name(one.source.measure.name)
    if not one.figures:
        return [name, words.say("too_few" if one.source.open else "not_scanned"), ""]
    q = (
        ""
        if math.isnan(one.q_value)
        else f"{'≤' if round(one.q_value, 10) <= fdr else '>'} {fdr:g}"
    )
    return [name, words.say(f"found_{finding(one)}"), q]

"""What the report of an inquiry says, and in which order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan.inquiries import figures, wording
from bayescan.inquiries.shown import Shown
from bayescan.inquiries.wording import interval, number, p_text
from bayescan.results.report.document import Document, Part, Points, Table
from bayescan.results.wording.bibliography import cited_in
from bayescan.results.wording.text import cell, spoken

_LISTED = 200


def contents(shown: Shown, title: str | None) -> Document:
    """The document of an inquiry."""
    sections: dict[str, Sequence[Part]] = {
        "The figures": [*_places(shown), _summary(shown), *figures.where(shown)],
        "Compared with other places": [*wording.rank_text(shown), *figures.among_others(shown)],
        "Over time": _over_time(shown),
        "Distance from the source": _by_distance(shown),
        "For the specialist": _methods(shown),
    }
    kept = [(heading, parts) for heading, parts in sections.items() if parts]
    return Document(
        title or wording.title(shown), wording.answer(shown), wording.meaning(shown), kept
    )


def _places(shown: Shown) -> list[str]:
    if shown.places is None:
        return []
    parts = "made up of " * (len(shown.places) > 1)
    return [f"The study area is {parts}{spoken(shown.places, _LISTED)}."]


def _summary(shown: Shown) -> Table:
    """The study area's figures."""
    caption = (
        "A ratio of 1 means as many as expected. Brackets hold 95% intervals: the values that the "
        "data allow. The smoothed ratio also draws on the neighbours, so it is steadier but plays "
        "down a real excess. A p-value of 0.05 or less means that the place stands out."
    )
    return Table(caption, ["", "The study area"], wording.figures(shown))


def _ratio_table(caption: str, corner: str, labels: list[str], table: pd.DataFrame) -> Table:
    rows = [
        [label, f"{row['observed']:,.0f}", number(row["expected"]), interval(row)]
        for label, (_, row) in zip(labels, table.iterrows(), strict=True)
    ]
    return Table(caption, [corner, "Observed", "Expected", "Ratio (95% interval)"], rows)


def _span(start: Any, end: Any) -> str:
    if isinstance(start, pd.Timestamp) and start.is_year_start and end.is_year_end:
        start, end = start.year, end.year
    return " to ".join(dict.fromkeys(cell(one, "start") for one in (start, end)))


def _over_time(shown: Shown) -> list[Part]:
    if shown.trend is None:
        return []
    table = shown.trend.table
    labels = list(map(_span, table["start"], table["end"]))
    against = "the whole map at the same time" if shown.ratio_to_map is None else "the standard"
    return [
        *wording.trend_text(shown),
        figures.over_time(table, labels),
        _ratio_table(f"The study area against {against}.", shown.words.period, labels, table),
    ]


def _by_distance(shown: Shown) -> list[Part]:
    if (distance := shown.distance) is None:
        return []
    found = "rises" if distance.test.significant else "does not rise"
    parts: list[Part] = [
        f"The risk {found} towards the source by more than chance and the usual differences "
        f"between places would explain ({p_text(distance.test)}). Distance is only a rough "
        "stand-in for exposure, and those who live near a source may differ in other ways.",
        figures.by_distance(distance),
    ]
    if (rings := distance.rings) is not None:
        labels = [
            f"{near:g} to {far:g}" if np.isfinite(far) else f"over {near:g}"
            for near, far in zip(rings["from"], rings["to"], strict=True)
        ]
        caption = (
            "Rings about the source, against the whole map. Their intervals allow for chance alone."
        )
        parts.append(_ratio_table(caption, f"Distance ({distance.unit})", labels, rings))
    return parts


def _methods(shown: Shown) -> list[Part]:
    paragraph = wording.methods(shown)
    parts: list[Part] = [paragraph]
    return parts + [Points(own) for own in (shown.notes, cited_in(paragraph)) if own]

"""A fit that answers from stored tables alone, so that it may be released.

To release one more answer of a fit, add one line to `ReleasedRecord`. Its columns must be declared
in `engine.quantities`. Whatever has no line there needs the draws or the model, and is refused.
"""

import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayescan.results.records.fit_record import FitRecord
from bayescan.results.records.fit_tables import NotScannedError
from bayescan.results.records.predictor import SUMMARY
from bayescan.results.records.standardised import AGE_WEIGHTS
from bayescan.runtime.arrays import Floats
from bayescan.runtime.errors import InputError, listing
from bayescan.runtime.settings import plain

_CURE = (
    "Ask the original result, before suppressed() or min_count, and check the answer for small "
    "numbers before you release it."
)

Choices = Sequence[Any] | Callable[[list[float]], Sequence[Any]]


class WithheldError(NotScannedError):
    """A released fit was asked for something that it does not hold."""


def _refuse(what: str) -> NoReturn:
    raise WithheldError(f"A suppressed fit does not keep {what}. {_CURE}")


class Stored:
    """A method or property of the whole fit, whose answers a release keeps.

    Each keyword lists the values of one argument, or is a function that takes the round times and
    lists them. Every combination is asked. An argument named `times` is given all the round times
    at once, and the answer's index must then have a level named `time`.
    """

    def __init__(self, **choices: Choices) -> None:
        self._choices = choices

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self._whole = name, getattr(FitRecord, name)

    def answers(self, fit: FitRecord, times: list[float]) -> Iterator[tuple[dict[str, Any], Any]]:
        """Yield each set of arguments that a whole fit can answer, with its answer."""
        listed = [own(times) if callable(own) else own for own in self._choices.values()]
        for values in itertools.product(*listed):
            asked = dict(zip(self._choices, values, strict=True))
            with suppress(InputError):  # This model, or these data, have no such answer.
                found = getattr(fit, self.name)
                if callable(found):
                    timed = "times" in inspect.signature(found).parameters
                    found = found(**asked, **({"times": times} if timed else {}))
                yield asked, found

    def __get__(self, fit: "ReleasedRecord | None", owner: type | None = None) -> Any:
        if fit is None:
            return self
        if not callable(self._whole):
            return fit._recalled(self._entry(fit, {}))

        @wraps(self._whole.__get__(fit))
        def method(*given: Any, **named: Any) -> Any:
            asked = inspect.signature(self._whole).bind(fit, *given, **named).arguments
            answer = fit._recalled(self._entry(fit, asked))
            return _at_times(answer, asked["times"]) if "times" in asked else answer

        return method

    def _entry(self, fit: "ReleasedRecord", asked: Mapping[str, Any]) -> Mapping[str, Any]:
        entries = fit._values["answers"].get(self.name, [])
        for entry in entries:
            if self._completed(entry["asked"]) == self._completed(asked):
                return dict(entry)
        kept = [", ".join(f"{k}={v!r}" for k, v in one["asked"].items()) for one in entries]
        _refuse(f"{self.name} except for {'; '.join(kept)}" if any(kept) else f"this {self.name}")

    def _completed(self, asked: Mapping[str, Any]) -> Any:
        """The arguments other than the times, with their defaults filled in."""
        if not callable(self._whole):
            return {}
        _, *parameters = inspect.signature(self._whole).parameters.values()
        return plain([asked.get(p.name, p.default) for p in parameters if p.name != "times"])


def stored(**choices: Choices) -> Any:
    """Declare that a release keeps an answer: see `Stored`."""
    return Stored(**choices)


def _at_times(table: pd.DataFrame, times: Any) -> pd.DataFrame:
    """The rows of a table at some of its times, in the order that the whole fit gives them."""
    kept = table.index.unique("time")
    try:
        found = kept.get_indexer(np.array(times, dtype=float, ndmin=1))
    except (TypeError, ValueError):
        found = np.empty(0, int)
    if not len(found) or (found < 0).any():
        _refuse(f"answers at {times!r}, only at {listing([f'{time:g}' for time in kept], 20)}")
    return table.iloc[np.arange(len(table)).reshape(-1, len(kept))[:, found].ravel()]


class _Kept(dict[str, Any]):
    """Tables or values, of which any that is absent is refused with the cure."""

    def __missing__(self, name: str) -> NoReturn:
        _refuse(f"what this needs ({name!r})")


class ReleasedRecord(FitRecord):
    """The tables and values of a released fit. Its value `answers` lists what was stored."""

    variation = stored()
    cluster_count = stored()
    exceedance = stored(ratio=(0.5, 0.8, 0.9, 1, 1.1, 1.2, 1.25, 1.5, 2))
    survival = stored(standard=(None, *AGE_WEIGHTS))
    _covariate_steps = stored()
    area_effects = stored()
    _area_covariates = stored()
    _disagreements = stored()
    change = stored(time=lambda times: times)
    slopes = stored()
    cured = stored(standard=(None, *AGE_WEIGHTS))
    state_probabilities = stored()

    def __init__(self, tables: Mapping[str, pd.DataFrame], values: Mapping[str, Any]) -> None:
        self._tables, self._values = _Kept(tables), _Kept(values)

    @classmethod
    def _declared(cls) -> list[Stored]:
        """The answers that a release keeps."""
        return [one for one in vars(ReleasedRecord).values() if isinstance(one, Stored)]

    def _recalled(self, entry: Mapping[str, Any]) -> Any:
        if "table" not in entry:
            return plain(entry["value"])
        table = self._tables[entry["table"]].copy()
        return table.iloc[:, 0].rename(entry["series"]) if "series" in entry else table

    @property
    def _draws(self) -> NoReturn:
        _refuse("its posterior draws, whose spread can give away a count")

    @property
    def _predictor(self) -> NoReturn:
        _refuse("the model that predicts, whose baseline and means can give away a count")

    @property
    def _horizons(self) -> list[float]:
        return list(self._values["horizons"])

    def _sketched_curves(self) -> tuple[Floats, Floats]:
        times, outcome = self._values["times"], self._description.outcome
        kept = self.survival(times)[SUMMARY].to_numpy().reshape(-1, len(times), len(SUMMARY))
        start = np.full_like(kept[:, :1], not (outcome and outcome.rises))
        return np.r_[0, times], np.concatenate([start, kept], axis=1)

    def _scanned(self, held: Mapping[str, Any], name: str) -> Any:
        return held[name]

"""Building models, windows and priors from the tables of an analysis file."""

import inspect
import re
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lazy_loader

from bayescan.geography.areas import Areas
from bayescan.runtime.errors import InputError, check_choice, check_keys, listing
from bayescan.windows.base import Windows

# The list of public names says which module holds each, so none is imported before it is wanted.
_load, _, _NAMES = lazy_loader.attach_stub(
    "bayescan", str(Path(__file__).parents[1] / "__init__.pyi")
)
_CLASSES = [name for name in _NAMES if name[0].isupper() and name != "Leroux"]  # it loads PyMC
_NOT_COLUMNS = {
    *("type", "formula", "frailty", "engine", "method", "statistic", "unit", "event_value"),
    *("smoothing", "interpolation"),
}

_NAMED_PRIORS = ("weakly_informative", "vague")


def named_columns(settings: Mapping[str, Any]) -> list[str]:
    """Return the text among some settings, which is how they name columns."""
    values = [value for key, value in settings.items() if key not in _NOT_COLUMNS]
    flat = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return [item for item in flat if isinstance(item, str)]


def with_numbers(
    settings: Mapping[str, Any], parameters: Mapping[str, inspect.Parameter]
) -> dict[str, Any]:
    """Return the settings with numbers for those in quotes, where only a number is meant."""
    found = dict(settings)
    for key, value in settings.items():
        if (
            key in parameters
            and isinstance(value, str)
            and re.fullmatch(r"\d{1,18}(\.\d+)?", value)
        ):
            kinds = set(typing.get_args(kind := parameters[key].annotation) or [kind])
            if kinds & {int, float} and str not in kinds:
                found[key] = float(value) if "." in value else int(value)
    return found


def _public(kind: Any, wanted: Any = None) -> dict[str, type]:
    """Return the package's classes that a parameter of some annotated type may be.

    If the name `wanted` is one of them, the others are not listed, which would import them all.
    """
    bases = tuple(one for one in typing.get_args(kind) or [kind] if isinstance(one, type))

    def among(names: list[str]) -> dict[str, type]:
        found = {name: _load(name) for name in names}
        return {
            name: one
            for name, one in found.items()
            if isinstance(one, type) and issubclass(one, bases) and not inspect.isabstract(one)
        }

    return among([name for name in _CLASSES if name == wanted]) or among(_CLASSES)


@dataclass(frozen=True)
class Builder:
    """A maker of the package's objects from tables of settings.

    `read_file` gives the value of a setting that has a path. It takes the setting's name, its
    table, and the columns that the settings beside it name.
    """

    areas: Areas | None
    read_file: Callable[[str, Mapping[str, Any], Sequence[str]], Any]

    def build(self, table: Any, kind: Any, where: str, default: str | None = None) -> Any:
        """Call the public class that the table's `type` names, with its other keys as arguments."""
        if not isinstance(table, Mapping):
            raise InputError(f"[{where}] must be a table of settings, not {table!r}.")
        arguments, classes = dict(table), _public(kind, table.get("type", default))
        name = arguments.pop("type", next(iter(classes)) if len(classes) == 1 else default)
        check_choice(f"The type of [{where}]", name, classes)
        parameters = inspect.signature(classes[name]).parameters
        check_keys(arguments, [key for key in parameters if key != "areas"], f"[{where}] {name}")
        if "base" in parameters and self.areas is not None:
            arguments.setdefault("base", {})
        arguments = with_numbers(arguments, parameters)
        columns = named_columns({key: one.default for key, one in parameters.items()} | arguments)
        for key in ("rate", "survival", "death"):  # a life table may have a column for each sex
            columns += named_columns(own) if isinstance(own := arguments.get(key), Mapping) else []
        for key, value in arguments.items():
            if isinstance(value, Mapping) and isinstance(
                value.get("path", value.get("dataset")), str
            ):
                arguments[key] = self.read_file(key, value, columns)
            elif isinstance(value, Mapping):
                arguments[key] = self._inner(key, value, parameters[key], f"{where}.{key}")
            elif key == "priors" and isinstance(value, str):
                check_choice(f"The name of the priors of [{where}]", value, _NAMED_PRIORS)
                arguments[key] = getattr(_load("Priors"), value)()
        if "areas" in parameters:
            if self.areas is None:
                raise InputError(f"[{where}] {name} needs a [map].")
            arguments["areas"] = self.areas
        needed = [key for key, one in parameters.items() if one.default is one.empty]
        if absent := [key for key in needed if key not in arguments]:
            raise InputError(f"[{where}] {name} needs {listing(absent)}.")
        return classes[name](**arguments)

    def _inner(
        self, key: str, table: Mapping[str, Any], parameter: inspect.Parameter, where: str
    ) -> Any:
        if key == "base":
            return self.build(table, Windows, where, "Circles")
        default = type(parameter.default).__name__
        if _public(parameter.annotation, table.get("type", default)):
            return self.build(table, parameter.annotation, where, default)
        return table

"""Declaring the options of a stage, and reading them from the flat keywords of `solve`.

Each stage has a frozen dataclass whose fields are made by `option`. Users know a field by its keyword.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeVar, get_args, get_origin

import numpy as np

from .errors import InputError, real_number, unknown_name, whole_number

Stage = TypeVar("Stage")


@dataclass(frozen=True, kw_only=True)
class _Rule:
    """How users name an option, and which values it accepts beyond what its type says."""

    keyword: str | None = None  # if it is not the name of the field
    at_least: int | None = None  # an inclusive bound; for a whole number it is 1 unless given
    above: float = 0.0  # an exclusive bound, for a real number without `at_least`
    zero_is_off: bool = False  # users write 0 where the field holds None
    check: Callable[[Any], Any] | None = None  # for a value that is no number, flag or choice


def option(default: Any, **rule: Any) -> Any:
    """Return a dataclass field for a stage's options. The keywords are the fields of `_Rule`."""
    return field(default=default, metadata={"rule": _Rule(**rule)})


def keywords_of(stage: Any) -> list[str]:
    """Return the keywords by which users set a stage's options, in the order of its fields."""
    return [entry.metadata["rule"].keyword or entry.name for entry in _options_of(stage)]


def _options_of(stage: Any) -> list[Any]:
    """Return the fields that were made by `option`. Any others are set by the pipeline."""
    return [entry for entry in fields(stage) if "rule" in entry.metadata]


def from_keywords(stage: type[Stage], keywords: Mapping[str, Any]) -> Stage:
    """Return the stage's options with the given values, checked. Keywords of other stages are ignored."""
    values = {}
    for keyword, entry in zip(keywords_of(stage), _options_of(stage), strict=True):
        if keyword in keywords:
            values[entry.name] = _checked(keyword, keywords[keyword], entry.type, entry.metadata["rule"])
    return stage(**values)


def as_keywords(options: Any) -> dict[str, Any]:
    """Return a stage's options by keyword, as users write them. This is the inverse of `from_keywords`."""
    flat = {}
    for keyword, entry in zip(keywords_of(options), _options_of(options), strict=True):
        value = getattr(options, entry.name)
        flat[keyword] = 0 if value is None and entry.metadata["rule"].zero_is_off else value
    return flat


def _checked(keyword: str, value: Any, kind: Any, rule: _Rule) -> Any:
    """Return `value` as a field of the type `kind` holds it. Raise InputError if it breaks the rule."""
    if value is None and type(None) in get_args(kind):
        return None
    if rule.check:
        return rule.check(value)
    if get_origin(kind) is Literal:
        if not isinstance(value, str) or value not in get_args(kind):
            raise unknown_name(keyword, value, get_args(kind))
        return value
    if kind is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{keyword} must be True or False, not {value!r}.")
        return bool(value)
    if float in (kind, *get_args(kind)):
        if rule.at_least is None:
            return real_number(keyword, value, above=rule.above)
        number = real_number(keyword, value)
        if number < rule.at_least:
            raise InputError(f"{keyword} must be at least {rule.at_least}, not {value!r}.")
        return number
    if rule.zero_is_off:
        return whole_number(keyword, value, least=0) or None
    return whole_number(keyword, value, least=1 if rule.at_least is None else rule.at_least)

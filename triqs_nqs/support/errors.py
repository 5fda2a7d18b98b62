"""What the package raises and warns, and the checks that its entry points share."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """The input cannot be solved as given. The message names the cause."""


class AccuracyWarning(UserWarning):
    """A result was returned, but something limits how far it can be trusted."""


def unknown_name(kind: str, name: object, valid: Iterable[str], *, listed: bool = True) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    names = list(valid)
    folded = {own.casefold(): own for own in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}" + (f" Valid: {', '.join(names)}." if listed else ""))


def finite_array(
    name: str, values: ArrayLike, *, real: bool = False, frequencies: np.ndarray | None = None
) -> np.ndarray:
    """A copy of `values` as float or, if it has an imaginary part, as complex.

    `frequencies` are those of its first axis, for the message.
    """
    try:
        if np.asarray(values).dtype.kind in "bSU":
            raise TypeError("it holds text or truth values")
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None
    bad = ~np.isfinite(array)
    if bad.any():
        kind = "NaN" if np.isnan(array[bad][0]) else "an infinite value"
        place = f" at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        if frequencies is not None and array.shape[:1] == frequencies.shape:
            at = frequencies[np.argwhere(bad)[0, 0]]
            place += f", ω = {at:g}. If that is a band edge or a pole, keep the mesh off it"
        raise InputError(f"{name} has {kind}{place}.")
    if not array.imag.any():
        return array.real.copy()
    if real:
        raise InputError(f"{name} must be real, but has an imaginary part.")
    return array


def real_number(name: str, value: object, *, above: float = -math.inf) -> float:
    """`value` as a finite float that exceeds `above`."""
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_moderate(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    if float(value) <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {value!r}.")
    return float(value)


def _is_moderate(number: Any) -> bool:
    """False for NaN too. The powers of anything larger would overflow."""
    return bool(abs(number) < 1e38)


def whole_number(name: str, value: object, *, least: int) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def frequency_mesh(name: str, values: ArrayLike, *, least: int = 1) -> np.ndarray:
    """A one-dimensional array of at least `least` distinct real frequencies, in the order given."""
    mesh = finite_array(name, values, real=True)
    if mesh.ndim != 1 or mesh.size < least:
        raise InputError(
            f"{name} must be a one-dimensional array of at least {least} frequencies; "
            f"its shape is {mesh.shape}."
        )
    rising = np.sort(mesh)
    repeated = rising[1:][np.diff(rising) == 0]
    if repeated.size:
        raise InputError(f"{name} has a repeated frequency: {repeated[0]:g}.")
    return mesh

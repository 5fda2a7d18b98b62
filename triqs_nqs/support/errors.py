"""What the package raises and warns, and the checks that its entry points share."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_LARGEST_NUMBER = 1e38  # powers of anything larger would overflow


class InputError(ValueError):
    """The input cannot be solved as given.

    It is a ``ValueError``, and is raised before any work is done. The message names the cause.
    """


class AccuracyWarning(UserWarning):
    """A result was returned, but something limits how far it can be trusted.

    It is a ``UserWarning``, and the message names the cause. The reasons for which a result is not converged
    are also kept in ``result.diagnostics["warnings"]``. To make every such warning an error, call
    ``warnings.simplefilter("error", AccuracyWarning)``.
    """


def unknown_name(kind: str, name: object, valid: Iterable[str], *, listed: bool = True) -> InputError:
    """Return the error for a misspelt name. It suggests the nearest valid one and, if `listed`, gives all."""
    names = list(valid)
    by_lower_case = {valid_name.casefold(): valid_name for valid_name in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_lower_case, n=1)
    message = f"Unknown {kind} {name!r}."
    if nearest:
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"
    if listed:
        message += f" Valid: {', '.join(names)}."
    return InputError(message)


def finite_array(
    name: str, values: ArrayLike, *, real: bool = False, frequencies: np.ndarray | None = None
) -> np.ndarray:
    """Return a copy of `values` as floats or, if it has an imaginary part, as complex numbers.

    Anything but finite numbers raises InputError, and so does an imaginary part if `real` is set.
    `frequencies` are those of the first axis, and serve only to place a bad value in the message.
    """
    try:
        if np.asarray(values).dtype.kind in "bSU":
            raise TypeError("it holds text or truth values")
        array = np.array(values, dtype=complex)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None
    _require_finite(name, array, frequencies)
    if not array.imag.any():
        return array.real.copy()
    if real:
        raise InputError(f"{name} must be real, but has an imaginary part.")
    return array


def _require_finite(name: str, array: np.ndarray, frequencies: np.ndarray | None) -> None:
    """Raise an InputError that locates the first NaN or infinite value, if there is one."""
    bad = ~np.isfinite(array)
    if not bad.any():
        return
    kind = "NaN" if np.isnan(array[bad][0]) else "an infinite value"
    place = f" at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
    if frequencies is not None and array.shape[:1] == frequencies.shape:
        frequency = frequencies[np.argwhere(bad)[0, 0]]
        place += f", ω = {frequency:g}. If that is a band edge or a pole, keep the mesh off it"
    raise InputError(f"{name} has {kind}{place}.")


def real_number(name: str, value: object, *, above: float = -math.inf) -> float:
    """Return `value` as a float. Raise InputError unless it is finite and exceeds `above`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not _is_moderate(value):
        raise InputError(f"{name} must be a finite real number, not {value!r}.")
    if float(value) <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {value!r}.")
    return float(value)


def _is_moderate(number: Any) -> bool:
    """Return whether the number is small enough to compute with. NaN is not."""
    return bool(abs(number) < _LARGEST_NUMBER)


def whole_number(name: str, value: object, *, least: int) -> int:
    """Return `value` as an int. Raise InputError unless it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def frequency_mesh(name: str, values: ArrayLike, *, least: int = 1) -> np.ndarray:
    """Return `values` as a vector, in the order given. It must hold `least` or more distinct real numbers."""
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

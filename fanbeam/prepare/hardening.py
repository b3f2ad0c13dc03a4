"""Correcting beam hardening with a polynomial in the line integral.

Matter takes the soft part of a beam first, so a thick part attenuates less for its length than a
thin one. For an object of one material, one curve undoes that for every ray.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from fanbeam.common import checks
from fanbeam.common.arrays import Floats
from fanbeam.errors import FanbeamError

_MOST_COEFFICIENTS = 8
_OPTION = "--beam-hardening"


@dataclass(frozen=True)
class Hardening:
    """p becomes p + C2 p² + C3 p³ and so on."""

    coefficients: tuple[float, ...]
    """C2 and those after it."""

    def __call__(self, integrals: Floats) -> Floats:
        return np.asarray(self._curve(integrals))

    def warning(self, peak: float) -> str | None:
        """What to tell the user if the curve falls somewhere below the object's `peak`."""
        integrals = np.linspace(0, max(peak, 0), 200)
        falling = integrals[self._curve.deriv()(integrals) <= 0]
        if not len(falling):
            return None
        return (
            f"{_OPTION} makes line integrals over {falling[0]:.3g} fall as the object thickens, "
            f"and this scan reaches {peak:.3g}; check the coefficients' signs, as cupping takes a "
            "C2 above 0"
        )

    @property
    def _curve(self) -> Polynomial:
        return Polynomial([0, 1, *self.coefficients])


def checked_hardening(given: float | Sequence[float] | str | None) -> Hardening | None:
    """From C2, from a list that begins with it, or from such text as "0.1,0.02"."""
    if given is None:
        return None
    listed = _typed(given) if isinstance(given, str) else given
    coefficients = checks.number_list([listed] if np.isscalar(listed) else listed, _OPTION)
    if len(coefficients) > _MOST_COEFFICIENTS:
        raise FanbeamError(
            f"{_OPTION} has {len(coefficients)} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS}; fit a curve of a lower degree"
        )
    return Hardening(tuple(coefficients.tolist()))


def _typed(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in re.split(r"\s*,\s*|\s+", text.strip())]
    except ValueError:
        raise FanbeamError(
            f"{_OPTION} takes C2 and any further coefficients, as in 0.1 or 0.1,0.02, not {text!r}"
        ) from None
    if re.fullmatch(r"[-+]?0,\d*[1-9]\d*", text.strip()):
        checks.warn(
            f"{_OPTION} {text} was taken for C2 = 0 and C3 = {numbers[1]:g}; if it is one number, "
            f"write {text.replace(',', '.')}"
        )
    return numbers

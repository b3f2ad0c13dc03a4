"""From the levels in pictures to counts, by the marks in their files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fanbeam.common import checks
from fanbeam.common.arrays import Singles
from fanbeam.errors import FanbeamError
from fanbeam.files.levels import AS_SRGB, UNSTATED, Coding, of_gamma
from fanbeam.files.stored import Array, Mapped, StoredArray
from fanbeam.measurement.stack import Stack

_CLEAR_SHADOW = 0.25
"""Of the spread across the detector: by so much its middle must differ from its ends."""
_TAILS = (0.005, 0.995)
"""The quantiles that stand for the darkest and the brightest rays, clear of faults."""
_SAMPLED_PAGES = 5
_NARROW_CONVERTER = 2**12
_AS_STORED = "give --levels linear to take them as they are stored"


@dataclass(frozen=True)
class Decoder:
    """It keeps the scale of the levels, on which white is `top`."""

    coding: Coding
    top: int

    def __call__(self, levels: Array) -> Array:
        if self.coding.white_is_zero:
            levels = np.min_scalar_type(self.top).type(self.top) - levels
        if self.coding.curve is None:
            return levels
        if levels.dtype.kind == "u" and levels.size > self.top >= levels.max():
            return np.asarray(self._light(np.arange(self.top + 1))[levels])
        return self._light(levels)

    def _light(self, levels: Array) -> Array:
        """Past white, where a flat may lie, the curve goes straight on."""
        curve, shares = np.array(self.coding.curve), levels.astype(float) / self.top
        light = np.interp(shares, np.linspace(0, 1, len(curve)), curve)
        light += np.maximum(shares - 1, 0) * (curve[-1] - curve[-2]) * (len(curve) - 1)
        return np.asarray(self.top * light, np.float32)


def checked_levels(choice: str | float | None) -> Coding | None:
    """What --levels puts in place of the files' own marks."""
    if choice is None:
        return None
    named = {"linear": Coding(), "srgb": AS_SRGB}
    try:
        coding = named.get(str(choice).strip().lower()) or of_gamma(float(choice))
    except (TypeError, ValueError):
        coding = None
    if coding is None or (coding.curve_name and not coding.curve):
        raise FanbeamError(f"--levels takes linear, srgb or a gamma such as 2.2, not {choice!r}")
    return coding


def decoded(
    stack: Stack, flats: Sequence[StoredArray], darks: Sequence[StoredArray], given: Coding | None
) -> tuple[Stack, list[StoredArray], list[StoredArray]]:
    """The sinogram, the flats and the darks, with values in proportion to the light.

    Marks say how a picture is to be shown, which tells nothing of line integrals. So they count
    only where there is a flat.
    """
    scan = stack.array
    own = given or scan.coding or Coding()
    if not flats and given is None:
        if own.curve_name:
            checks.warn(
                f"{scan.label} is marked as {own}, but its levels were taken for line integrals "
                "as they are stored; for counts give --flat or --i0, and otherwise --levels linear"
            )
        return stack, [], list(darks)
    is_inverted = own.white_is_zero and _is_inverted(stack, flats)
    counts = _through(scan, replace(own, white_is_zero=is_inverted), _top(scan))
    if is_inverted and not darks:
        _warn_of_a_narrow_converter(scan)
    arrays = (scan, *flats, *darks)
    for coding in dict.fromkeys(array.coding for array in arrays):
        if coding and coding.curve_name and not given:
            _tell_of_curve(coding, [array.label for array in arrays if array.coding == coding])

    def frames(array: StoredArray, *, is_flat: bool) -> StoredArray:
        marks = given or array.coding or Coding()
        top, inverts = (array.coding and _top(array)) or _top(scan), is_inverted
        if marks.white_is_zero != own.white_is_zero:
            inverts = top is not None and _fits_inverted(array, counts, top, is_flat=is_flat)
        # What states no curve, as --i0 or a mean of pictures does not, holds the scan's levels.
        coding = marks if marks.curve_name or marks.says_linear else own
        return _through(array, replace(coding, white_is_zero=inverts), top)

    return (
        replace(stack, array=counts),
        [frames(array, is_flat=True) for array in flats],
        [frames(array, is_flat=False) for array in darks],
    )


def _top(array: StoredArray) -> int | None:
    """The highest level that it could hold, if there is one."""
    bits = (array.coding and array.coding.bits) or 8 * array.dtype.itemsize
    return int(2**bits - 1) if array.dtype.kind == "u" else None


def _through(array: StoredArray, coding: Coding, top: int | None) -> StoredArray:
    if not (coding.curve or coding.white_is_zero):
        return array
    if top is None:
        raise FanbeamError(
            f"{array.label} is {coding}, but holds {array.dtype.name}, which has no fixed "
            f"white, so its {'inverted ' * coding.white_is_zero}values cannot be turned into "
            f"counts; save them as unsigned integers, or {_AS_STORED}"
        )
    return Mapped(array, Decoder(coding, top))


def _tell_of_curve(coding: Coding, labels: list[str]) -> None:
    which = f"the levels of {', '.join(labels[:3])}{' and others' * (len(labels) > 3)}"
    if coding.curve:
        checks.warn(
            f"{which} are marked with {coding.curve_name}, and were turned into light by that "
            f"curve; if a program only put that mark on plain counts, {_AS_STORED}"
        )
    else:
        cause = f"are marked with {coding.curve_name} that fanbeam cannot follow"
        if coding.curve_name == UNSTATED:
            cause = "state no curve, although a JPEG's are usually sRGB"
        checks.warn(
            f"{which} {cause}, and were taken to be in proportion to the light; give --levels "
            "srgb, a gamma such as --levels 2.2, or --levels linear to say that they are"
        )


def _is_inverted(stack: Stack, flats: Sequence[StoredArray]) -> bool:
    """ImageJ also marks plain counts as white-is-zero, if it was showing them as a negative."""
    sample, label = _sample(stack.array), stack.array.label
    flat, scan = (np.nanquantile(each, _TAILS) for each in (_sample(flats[0]), sample))
    are_counts = flat[0] - scan[0] > 2 * max(scan[1] - flat[1], 0)
    if not (flats[0].coding and flats[0].coding.white_is_zero):
        # This flat may hold counts while the scan is inverted, so the shadow's shape must agree.
        are_counts &= _is_lower_in_the_middle(stack, sample)
    done = "but its shadows have the lower values, as in counts, so it was not inverted"
    checks.guess(f"{label} is marked white-is-zero, {done if are_counts else 'and was inverted'}")
    return not are_counts


def _fits_inverted(frames: StoredArray, counts: StoredArray, top: int, *, is_flat: bool) -> bool:
    """For a flat or a dark that is not marked as the scan is. People quote a count or a level.

    A flat lies near the brightest counts, and a dark just below the darkest.
    """
    level = float(np.nanmedian(_sample(frames)))
    darkest, brightest = np.nanquantile(_sample(counts), _TAILS)
    if is_flat:
        return bool(abs(top - level - brightest) < abs(level - brightest))
    low, high = sorted([level, top - level])
    return level != (high if high <= darkest else low)


def _warn_of_a_narrow_converter(scan: StoredArray) -> None:
    if _sample(scan).max() < _NARROW_CONVERTER < (_top(scan) or 0):
        checks.warn(
            f"{scan.label} is marked white-is-zero with black at {_top(scan)}, but its levels stay "
            f"below {_NARROW_CONVERTER}; if the detector's black is lower, give a --dark"
        )


def _sample(array: StoredArray) -> Singles:
    """All of a picture, or a few pages of many, since one might show only air."""
    if len(array.sides) < 3:
        return array.read().astype(np.float32)
    pages = np.unique(np.linspace(0, array.shape[0] - 1, _SAMPLED_PAGES + 2, dtype=int)[1:-1])
    return np.stack(list(array.planes(0, pages.tolist())), dtype=np.float32)


def _is_lower_in_the_middle(stack: Stack, sample: Singles) -> bool:
    along = stack.places["elements"]
    profile = np.moveaxis(sample, along, 0).reshape(sample.shape[along], -1).mean(axis=1)
    quarter = len(profile) // 4
    ends = np.median(profile[: quarter // 4 + 1]) + np.median(profile[-1 - quarter // 4 :])
    middle = profile[quarter : len(profile) - quarter].mean()
    return bool(ends / 2 - middle > _CLEAR_SHADOW * profile.std())

"""What a picture's file says that its stored levels stand for."""

import struct
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

Curve = tuple[float, ...]
"""The light at evenly spaced levels from black to white, where white's is about 1."""

_LEVELS = np.linspace(0, 1, 4097)
_STRAIGHT = 1e-3
"""A curve that stays this near to the diagonal changes nothing that could be measured."""
_ICC_TAGS = 128
"""Where the table of a profile's tags begins."""
_ICC_PARAMETERS = (1, 3, 4, 5, 7)


@lru_cache(8)
def power_curve(
    gamma: float, a: float = 1, b: float = 0, c: float = 0, d: float = 0, e: float = 0, f: float = 0
) -> Curve:
    """(a x + b) ** gamma + e, with the line c x + f below d: ICC.1's parametric curve."""
    light = np.where(d > _LEVELS, c * _LEVELS + f, np.maximum(a * _LEVELS + b, 0) ** gamma + e)
    return tuple(light.tolist())


@dataclass(frozen=True)
class Coding:
    """How levels stand for light. The default is in proportion, as counts do."""

    curve_name: str = ""
    """With no `curve`, it names one that is not understood."""
    curve: Curve | None = None
    says_linear: bool = False
    """Whether the file states the proportion, and does not just leave it open."""
    white_is_zero: bool = False
    bits: int | None = None
    """Those of a level, if it may have fewer than its type."""

    def __str__(self) -> str:
        marks = [self.curve_name] * bool(self.curve_name) + ["white-is-zero"] * self.white_is_zero
        return " and ".join(marks) or "linear"


AS_SRGB = Coding("sRGB", power_curve(2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045))
"""IEC 61966-2-1."""
UNSTATED = "JPEG"
"""The name of the curve of a JPEG that states none."""


def coded(name: str, curve: Curve | None) -> Coding:
    """With this curve. One that does not rise is not understood, and a straight one is none."""
    if curve is None or not (np.diff(curve) >= 0).all() or not 0.5 < curve[-1] - curve[0] < 2:
        return Coding(name)
    is_straight = np.abs(curve - np.linspace(0, 1, len(curve))).max() < _STRAIGHT
    return Coding(says_linear=True) if is_straight else Coding(name, curve)


@lru_cache(8)
def of_gamma(gamma: float) -> Coding:
    """Light is the level to this power."""
    return coded(f"gamma {gamma:.3g}", power_curve(gamma) if 0.1 < gamma < 10 else None)


def of_exif(color_space: object, gamma: float | None) -> Coding | None:
    """From the tags ColorSpace, in which 1 is sRGB, and Gamma (Exif 2.2)."""
    return AS_SRGB if color_space == 1 else of_gamma(gamma) if gamma else None


@lru_cache(8)
def of_profile(profile: bytes | None) -> Coding:
    """An ICC profile's grey or green tone curve (ICC.1: curveType, parametricCurveType)."""
    try:
        with np.errstate(all="ignore"):
            return coded("a colour profile", _tone_curve(profile or b""))
    except (struct.error, LookupError, ValueError, ZeroDivisionError):
        return Coding("a colour profile")


def _tone_curve(profile: bytes) -> Curve | None:
    # A profile that leads to Lab has lightness for its curve's values, and not light.
    if profile[20:24] != b"XYZ ":
        return None
    (count,) = struct.unpack_from(">I", profile, _ICC_TAGS)
    tags = dict(struct.iter_unpack(">4sI4x", profile[_ICC_TAGS + 4 :][: 12 * count]))
    tag = profile[tags.get(b"kTRC") or tags[b"gTRC"] :]
    if tag.startswith(b"curv"):
        points = np.frombuffer(tag, ">u2", struct.unpack_from(">I", tag, 8)[0], 12)
        if len(points) > 1:
            return tuple((points / 0xFFFF).tolist())
        return power_curve(float(points[0]) / 0x100 if len(points) else 1)
    if not tag.startswith(b"para"):
        return None
    (kind,) = struct.unpack_from(">H", tag, 8)
    numbers = (np.frombuffer(tag, ">i4", _ICC_PARAMETERS[kind], 12) / 0x10000).tolist()
    if kind == 2:  # Its fourth number is added throughout.
        return power_curve(*numbers[:3], e=numbers[3])
    return power_curve(*numbers)

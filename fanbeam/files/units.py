"""The units and the names that people write beside their numbers."""

import math
import re

from fanbeam.errors import FanbeamError

_MILLIMETRES = {
    "nm": 1e-6, "nanometre": 1e-6, "um": 1e-3, "micrometre": 1e-3, "micron": 1e-3, "mm": 1.0,
    "millimetre": 1.0, "cm": 10.0, "centimetre": 10.0, "dm": 100.0, "decimetre": 100.0,
    "m": 1000.0, "metre": 1000.0, "in": 25.4, "inch": 25.4, "inche": 25.4,
}  # fmt: skip
RADIAN = math.degrees(1)
_DEGREES = {
    **dict.fromkeys(("°", "deg", "degree", "degré", "degre", "grado", "grau", "gradi"), 1.0),
    **dict.fromkeys(("aste", "astetta", "graden", "grader", "degr", "dgr", "度"), 1.0),
    **dict.fromkeys(("rad", "radian", "radiant", "radiane", "bogenmaß"), RADIAN),
    **dict.fromkeys(("mrad", "milliradian", "millirad"), RADIAN / 1e3),
    **dict.fromkeys(("urad", "microradian", "microrad"), RADIAN / 1e6),
    **dict.fromkeys(("mdeg", "millidegree", "millideg", "m°"), 1e-3),
    **dict.fromkeys(("gon", "gradian", "neugrad"), 0.9),
    **dict.fromkeys(("turn", "rev", "revolution"), 360.0),
    **dict.fromkeys(("arcmin", "arcminute"), 1 / 60),
    **dict.fromkeys(("arcsec", "arcsecond"), 1 / 3600),
}
KNOWN_ANGLE_UNITS = "deg, rad, mrad, gon, turn, arcmin or arcsec"
_ANGLE_WORDS = {"angle", "angles", "ang", "theta", "thetas", "θ", "winkel", "kulma", "angulo"}
_ANGLE_WORDS |= {"ángulo", "angolo", "drehwinkel", "projektionswinkel", "rotationswinkel", "角度"}
_OTHER_ANGLES = {"tilt", "fan", "cone", "step", "increment", "range", "error", "offset", "delta"}
_POSITIONS = {"position", "pos", "rotation", "rot", "phi", "omega", "unit", "units"}
_OTHER_UNITS = {"grad", "grads", "mil", "mils", "steps", "counts", "ticks", "pulses", "pi", "π"}
_REMARKS = _ANGLE_WORDS | {
    "cw", "ccw", "clockwise", "anticlockwise", "counterclockwise", "measured", "nominal", "actual",
    "motor", "encoder", "stage", "gantry", "source", "sample", "set", "readback", "corrected",
}  # fmt: skip


def millimetres_in(unit: str | None) -> float | None:
    """None for a unit that is not known. A scan that states none is in millimetres."""
    word = _plain(unit or "mm").replace("meter", "metre")
    return _MILLIMETRES.get(word) or _MILLIMETRES.get(
        word.removesuffix("s") if len(word) > 3 else ""
    )


def degrees_in(unit: str) -> float | None:
    """None for a word that is no known unit of angle."""
    word = _plain(unit)
    return _DEGREES.get(word) or _DEGREES.get(word.removesuffix("s"))


def words(title: str) -> list[str]:
    """The words of "RotationAngle_mrad [°]", in lower case."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title)
    return [word.lower() for word in re.findall(r"(?:\bm)?°|[^\W\d_]+", apart.replace("º", "°"))]


def angle_likeness(title: str) -> int:
    """2 if a whole word of a title names the views' angles, 1 if only its unit does, or else 0."""
    named = words(title)
    if _ANGLE_WORDS & {*named}:
        return 1 if _OTHER_ANGLES & {*named} else 2
    # "°C" and "deg C" are temperatures.
    is_angle = any(map(degrees_in, named)) and not {"c", "f", "k", "s", "sec"} & {*named}
    return int(is_angle)


def names_angles(title: str) -> bool:
    return angle_likeness(title) == 2


def angle_unit(title: str, where: str) -> float | None:
    """The degrees in the unit that a column's title states, or None if it states none."""
    named = words(re.sub(r"\bfrom \w+", "", title))
    marked = re.search(r"[(\[{]([^()\[\]{}]*)[)\]}]|(?:/|\bin\b)(.*)", title)
    stated = words(marked[1] or marked[2] or "") if marked else []
    # A remark about something else states no unit, whatever its words.
    is_on_topic = names_angles(title) or named == stated or bool(_POSITIONS & {*named})
    if not is_on_topic and len(named) > 2:
        named = stated = [word for word in stated if degrees_in(word)]

    # In "turn angle", or alone, that word is no unit.
    loose = [word for word in named if degrees_in(word) != 360 or named[1:][-1:] == [word]]
    sizes = [*filter(None, map(degrees_in, stated))][:1] or {*filter(None, map(degrees_in, loose))}
    if len(sizes) > 1:
        raise FanbeamError(f"{where} names several units in {title!r}; keep the angles' own")
    has_factor = marked and re.search(r"\d\s*[eE^]|\d[.,]\d|\b10+\b|π|\bpi\b", marked[0])
    if has_factor and any(map(degrees_in, stated)) and not {"step", "steps"} & {*named}:
        raise FanbeamError(
            f"{where} gives the angles in multiples of a unit, {title!r}; convert them to "
            f"{KNOWN_ANGLE_UNITS}"
        )
    if sizes:
        return next(iter(sizes))
    if "grad" in named and ("winkel" in title.lower() or "Grad" in title):
        return 1.0  # German for degrees. In English it is a gon.

    is_one_word = len(stated) == 1 and marked and not any(map(str.isdigit, marked[0]))
    unknown = stated if is_one_word and stated[0] not in _REMARKS else []
    unknown = unknown or [word for word in named[-1:] if word in _OTHER_UNITS and len(named) < 3]
    if unknown and (is_on_topic or unknown[0] in _OTHER_UNITS):
        raise FanbeamError(
            f"{where} gives the angles in {unknown[0]!r}, which is no unit that fanbeam knows; "
            f"convert them, and write {KNOWN_ANGLE_UNITS} in its place"
        )
    return None


def _plain(unit: str) -> str:
    return unit.strip().lower().replace("µ", "u").replace("μ", "u")

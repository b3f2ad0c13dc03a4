"""Whether numbers that came without a flat look like line integrals."""

import numpy as np
from scipy import ndimage

from fanbeam.common.arrays import Floats
from fanbeam.common.checks import warn
from fanbeam.errors import FanbeamError
from fanbeam.files.stored import Array
from fanbeam.prepare.integrals import HUGE, OPAQUE


class MissingFlatError(FanbeamError):
    """The values are counts, about `air` of them where nothing is in the way."""

    def __init__(self, message: str, air: float = 1.0) -> None:
        super().__init__(message)
        self.air = air


def check_are_integrals(stored: Array, *, overflows: bool = False) -> None:
    """Notice counts without a flat, a missing minus sign, and a large scale factor.

    If the user has said that the object `overflows`, ends that read about 1 prove nothing.
    """
    sample = stored[:: max(1, len(stored) // 64)].astype(np.float64)
    sample[~(np.abs(sample) < HUGE)] = np.nan
    if np.isnan(sample).mean() > 0.5 or sample.shape[1] < 16:
        return
    # Medians, so that dead elements have no say.
    sample = np.nan_to_num(sample, nan=float(np.nanmedian(sample)))
    sample = ndimage.median_filter(sample, (1, 5), mode="mirror")
    low, high = np.quantile(sample, [0.001, 0.999])
    side, quarter = max(3, sample.shape[1] // 32), sample.shape[1] // 4
    edge = _air_end(sample, side)
    middle = sample[:, quarter:-quarter].mean()
    is_shadow = sample.size >= 512 and edge - middle > 0.25 * sample.std() and high > low
    insist = "if they are line integrals after all, give --scale 1"
    if is_shadow and low >= 0 and (edge > OPAQUE or (abs(edge - 1) < 0.1 and not overflows)):
        what = "counts; give --flat and --dark, or the unattenuated count as --i0"
        if edge < OPAQUE:
            what = "counts divided by a flat; give --i0 1 to take their logarithm"
        raise MissingFlatError(
            f"the sinogram is brightest at the detector's ends ({edge:.5g}), so its values look "
            f"like {what}; {insist}",
            float(edge),
        )
    if is_shadow and low < -5 * max(high, 0):
        warn("the line integrals are negative; if they are log(I/I0), give --scale -1")
    elif is_shadow and edge > 0.8 * high and middle < 0.8 * edge:
        warn(
            f"the sinogram is brightest at the detector's ends ({edge:.3g}), as counts are; if "
            f"it holds counts, give --flat or --i0; {insist}"
        )
    elif high > OPAQUE:
        warn(
            f"the values reach {high:.5g}, and measured line integrals stay below {OPAQUE:g}; if "
            "they are counts, give --flat or --i0; if they were scaled, undo that with --scale; "
            "--scale 1 keeps them as they are"
        )


def _air_end(sample: Floats, side: int) -> float:
    """What the end of the detector reads that is likelier to see air."""
    first, last = float(np.median(sample[:, :side])), float(np.median(sample[:, -side:]))
    profile = sample.mean(axis=0)
    if abs(first - last) < 0.5 * np.ptp(profile):
        return max(first, last)
    # One end is behind the object, as in a half fan. The steep rim lies towards the other.
    steps = np.diff(ndimage.uniform_filter1d(profile, side)) ** 2
    return first if steps[: len(steps) // 2].sum() > steps[len(steps) // 2 :].sum() else last

"""A user's own taps."""

from contextlib import ExitStack

import numpy as np

from fanbeam.common import checks, limits
from fanbeam.common.arrays import Floats
from fanbeam.common.filters import response
from fanbeam.errors import FanbeamError
from fanbeam.files.formats import FileName, choose_array, has_header, open_contents, split_name
from fanbeam.files.stored import shape_text
from fanbeam.files.tables.table import read_table
from fanbeam.files.text import read_start

_MOST_TAPS = 2 * limits.MOST_ELEMENTS


def read_taps(name: FileName) -> Floats:
    """The one row or column of a text or array file. A column of lags may stand beside it."""
    path, inner = split_name(name)
    if has_header(read_start(path, 4096)):
        with ExitStack() as resources:
            contents = open_contents(path, resources)
            lists = [key for key, array in contents.arrays.items() if len(array.sides) == 1]
            mend = f"name one, as in {path.name}:NAME"
            values = contents.arrays[choose_array(contents, inner, lists, "the taps", mend)].read()
    else:
        values = read_table(path, limits.LARGEST_SETTINGS_BYTES).values
    if values.ndim == 2 and 1 not in values.shape:
        # Columns of remarks hold no numbers, and a column of lags counts upwards.
        other = np.isnan(values).all(axis=0) | (np.diff(values, axis=0) == 1).all(axis=0)
        if np.count_nonzero(~other) != 1:
            raise FanbeamError(
                f"{path} holds {shape_text(values.shape)} numbers; keep one row or column of taps"
            )
        values = values[:, ~other]
    return checks.number_list(values, f"the taps in {path}")


def checked_taps(value: object, name: str) -> tuple[float, ...]:
    """From the centre outwards, whether they were listed so, whole, or in an FFT's order."""
    taps = checks.number_list(value, name) + 0.0  # which turns −0 into 0
    if len(taps) > _MOST_TAPS:
        raise FanbeamError(
            f"{len(taps)} taps are more than any view can use; keep the central {_MOST_TAPS - 1}"
        )
    centre = int(np.argmax(np.abs(taps)))
    if taps[centre] < 1e-15:
        raise FanbeamError(
            f"the largest tap is {taps[centre]:g}, but a kernel's centre is above zero; check "
            "the taps' sign"
        )

    def symmetric(part: Floats) -> bool:
        return bool(np.abs(part - part[::-1]).max() <= 1e-6 * taps[centre])

    if centre > 0:
        # An even count has one tap without a partner.
        paired = min(centre, len(taps) - 1 - centre)
        if len(taps) > 2 * paired + 2 or not symmetric(taps[centre - paired :][: 2 * paired + 1]):
            raise FanbeamError(
                f"the largest of the {len(taps)} taps is item {centre + 1}, and they are not "
                "symmetric about it; list them from the centre outwards, or list a whole "
                "symmetric kernel"
            )
        taps = taps[centre:]
    elif len(taps) > 3 and abs(taps[-1]) > 1e-3 * taps[0] and symmetric(taps[1:]):
        taps = taps[: len(taps) // 2 + 1]
    _check_scale(taps)
    return tuple(taps.tolist())


def _check_scale(taps: Floats) -> None:
    """Kernels are published in several units, and the wrong one scales the whole image."""
    frequency = np.clip([8 / len(taps)], 0.02, 1)
    gain = float(response(taps, frequency)[0] / (np.pi * frequency[0]))
    if not 0.6 < gain < 1.6:
        checks.warn(
            f"at low frequencies these taps have {gain:.3g} times the gain of a ramp, and will "
            "scale the image so; multiply them until their tail is −1/k², which for the ramp "
            "with centre 1/4 takes 2π² = 19.7392"
        )

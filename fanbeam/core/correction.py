"""The corrector's number formats, and what it is loaded with."""

import math
from dataclasses import dataclass

import numpy as np

from fanbeam.common.arrays import Ints, nearest_integers

COUNT_BITS = 16
DARK_FRACTION = 8
"""A dark is a mean of frames. Rounded to whole counts, it would draw rings behind dense parts."""
DARK_BITS = COUNT_BITS + DARK_FRACTION
LOG_FRACTION = 17
"""Of a logarithm to base 2. With a sign, the fraction is one operand of a multiplier."""
OCTAVE_BITS = 5
LOG_BITS = OCTAVE_BITS + LOG_FRACTION
LOG_BIAS = (1 << OCTAVE_BITS) - COUNT_BITS
"""Added to every logarithm, so that its whole part is the number of leading zeros, inverted."""
BAD = 1 << LOG_BITS
"""The bit of a flat's word that marks a bad element."""
SEGMENT_BITS = 8
"""An octave is 256 straight pieces, which stray from the curve by a third of its last bit."""
SCALE_BITS = 17
SHARE_BITS = 17
"""Of a bad element's place between two good ones. With a sign, it is one operand."""


def logarithm_knots() -> Ints:
    """log₂ at both ends of each piece of the octave from 1 to 2."""
    ends = np.linspace(1, 2, (1 << SEGMENT_BITS) + 1)
    return nearest_integers(np.log2(ends) * (1 << LOG_FRACTION))


@dataclass(frozen=True, kw_only=True, eq=False)
class Correction:
    """The words for a `Corrector`'s ports of the same names."""

    darks: Ints
    flats: Ints
    scale: int

    @property
    def unit(self) -> float:
        """The line integral of a sample of 1."""
        return math.log(2) / self.scale

"""Number formats and sizes that the gateware, the model and the host agree on."""

from dataclasses import dataclass

SPAN = 32
"""Pixels that a lane steps through between two lookups. A tile is made of spans."""
KNOTS = 3
"""Exact lookups in each span: at its start, its middle and just past its end."""
GROUP_LANES = SPAN // KNOTS
"""Lanes that one lookup serves, at one knot a clock."""

SAMPLE_BITS = 16
GAIN_BITS = 15
COORDINATE_BITS = 32
GUARD_BITS = 8
"""Fraction bits that the convolver and the arc term keep until their sum is rounded."""
ARC_BLOCKS = 16

TABLE_VALUE_BITS = 19
TABLE_SLOPE_BITS = 13

KNOT_FRACTION = 7
KNOT_STEP_BITS = 16
INDEX_FRACTION = 11
STEP_FRACTION = 15
STEP_BITS = KNOT_STEP_BITS + 4
CURVE_BITS = 12
WEIGHT_FRACTION = 4
TERM_FRACTION = 2


def bits_for(count: int) -> int:
    """Bits that tell `count` things apart."""
    return (count - 1).bit_length()


@dataclass(frozen=True)
class Formats:
    """Widths that follow from the multiplier's operand width and the longest view."""

    word: int
    max_elements: int

    @property
    def element(self) -> int:
        """An element's index. Indices wrap at this width."""
        return bits_for(self.max_elements)

    @property
    def factor(self) -> int:
        """An unsigned factor below one: a table's weight, a reciprocal or a coefficient."""
        return self.word - 1

    @property
    def largest_factor(self) -> int:
        return (1 << self.factor) - 1

    @property
    def value(self) -> int:
        """A preweighted or filtered sample. The difference of two is one word."""
        return self.word - 1

    @property
    def coordinate(self) -> int:
        """The top bits of a coordinate that are kept inside a tile."""
        return self.word + 7

    @property
    def table(self) -> int:
        """An address in the reciprocal table or the detector map."""
        return min(max(self.element - 1, 8), 10)

    @property
    def knot(self) -> int:
        """A fractional index at a knot. It is never so narrow that a step over it would wrap."""
        return max(self.element + KNOT_FRACTION, KNOT_STEP_BITS)

    @property
    def weight(self) -> int:
        return self.word - 4

    @property
    def weight_step(self) -> int:
        return self.weight - 1

    @property
    def term(self) -> int:
        """What one view adds to one pixel."""
        return self.value + TERM_FRACTION

    @property
    def block_shift(self) -> int:
        """Low bits dropped so that the sum of one of the arc term's blocks is one word."""
        return max(self.element - bits_for(ARC_BLOCKS) - 1, 0)

    @property
    def arc_fraction(self) -> int:
        """Fraction bits of an arc coefficient, which shrinks as the view grows."""
        return self.word + 6 + self.element

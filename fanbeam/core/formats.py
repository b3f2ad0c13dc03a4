"""Number formats and sizes that the gateware, the model and the host agree on."""

from dataclasses import dataclass

SPAN = 32
"""Pixels that a lane steps through between two lookups. A tile is made of spans.

Over 32 pixels at the detector's resolution a parabola follows the index to a hundredth of an
element. Half as many would need twice the lookups.
"""
KNOTS = 3
"""Exact lookups in each span, as a parabola needs: at its start, middle and just past its end."""
GROUP_LANES = SPAN // KNOTS
"""Lanes that one lookup serves, at one knot a clock."""

SAMPLE_BITS = 16
"""A word of the input stream: as fine as a detector's converter, and whole bytes on a link."""
LARGEST_SAMPLE = 2 ** (SAMPLE_BITS - 1) - 1
GAIN_BITS = 15
"""Unsigned, so that with a sign it still fits a 16-bit multiplier."""
COORDINATE_BITS = 32
"""Two words. A step's rounding, added up over 4096 rows, then stays below the bits in use."""
COORDINATE_GUARD = 7
"""Kept below the word that is looked up. Over 128 rows, what the steps lack adds up to one bit."""
GUARD_BITS = 8
"""Fraction bits that the convolver and the smooth term keep until their sum is rounded."""
ARC_BLOCKS = 16
"""Pieces of a view over which the smooth term is constant. They cost 0.03 HU on a head."""
BOOST_BITS, BOOST_STEP = 2, 2
"""A matrix's term may be raised by 0, 2, 4 or 6 bits: it grows as the elements get fewer."""

TABLE_VALUE_BITS = 19
"""An index among 4096 elements with `KNOT_FRACTION` bits, or a reciprocal of the widest word."""
TABLE_SLOPE_BITS = 32 - TABLE_VALUE_BITS
"""What is left of a register's word: up to 32 elements from one entry to the next."""

KNOT_FRACTION = 7
"""Fraction bits of the index at a knot: one more than the lanes interpolate with by default."""
KNOT_STEP_BITS = 16
"""The index's rise over half a span: up to 256 elements, which is 16 for each pixel."""
INDEX_FRACTION = 11
"""Of the stepped index. A knot's rise is shared among 16 pixels, which takes four more bits."""
STEP_FRACTION = 15
"""Of the index's step. The curve is shared among 16² pixels, which takes four more again."""
STEP_BITS = KNOT_STEP_BITS + 4
"""The same range as a knot's rise, with those four bits."""
CURVE_BITS = 12
"""The second difference of the knots: up to 16 elements, far more than a parabola can follow."""
WEIGHT_FRACTION = 4
"""Of the stepped weight, so that its rise over half a span is also its step for each pixel."""
TERM_FRACTION = 2
"""Kept of a weighted value, so that rounding it adds little to the value's own rounding."""

PATCH_BITS = 8
"""A cone's patch has fewer than 256 columns and rows, which leaves a word's other bits for the
fraction of a place in it."""

SPACING_FRACTION = 4
"""Of the spans between two joins. Whole spans would idle up to one lane in forty."""
SHIFT_BITS = 5
"""Enough to fit the sum of the most views, at full scale, into the narrowest image memory."""

ULTRA_RAM_WORDS = 4096
"""The depth of one of an UltraScale+ part's large memories, whatever the width of the word."""


def bits_for(count: int) -> int:
    """Bits that tell `count` things apart."""
    return (count - 1).bit_length()


@dataclass(frozen=True)
class Formats:
    """Widths that follow from the multiplier's operand width and the longest view."""

    word: int
    max_elements: int
    cone: bool = False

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
        """A preweighted or filtered sample. The sum or difference of two is one word."""
        return self.word - 1

    @property
    def coordinate(self) -> int:
        """The top bits of a coordinate that are kept inside a tile."""
        return self.word + COORDINATE_GUARD

    @property
    def table(self) -> int:
        """An address in the reciprocal table or the detector map. 512 words fill a block RAM."""
        return 9 if self.cone else min(max(self.element - 1, 8), 10)

    @property
    def patch_fraction(self) -> int:
        """Fraction bits of a signed column or row in a cone's patch."""
        return self.word - 1 - PATCH_BITS

    @property
    def knot(self) -> int:
        """A fractional index at a knot. It is never so narrow that a step over it would wrap."""
        return max(self.element + KNOT_FRACTION, KNOT_STEP_BITS)

    @property
    def weight(self) -> int:
        """With `WEIGHT_FRACTION`, it is stepped in one word."""
        return self.word - WEIGHT_FRACTION

    @property
    def weight_step(self) -> int:
        """The weight's signed rise over half a span: up to a quarter of its range."""
        return self.weight - 1

    @property
    def term(self) -> int:
        """What one view adds to one pixel."""
        return self.value + TERM_FRACTION

    @property
    def block_shift(self) -> int:
        """Low bits dropped so that the sum of one of the smooth term's blocks is one word."""
        return max(self.element - bits_for(ARC_BLOCKS) - 1, 0)

    @property
    def arc_fraction(self) -> int:
        """Fraction bits of a smooth term's coefficient, which shrinks as the view grows."""
        return self.word + 6 + self.element

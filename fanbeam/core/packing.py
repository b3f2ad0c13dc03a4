"""How a packed session's words are written and rounded. See docs/reference/udp.md."""

import numpy as np
from numpy.typing import NDArray

BLOCK_WORDS = 16
"""As many as a word has bits, so that a bit plane is one word."""
BLOCK_HEADER = {
    "is_block": 1, "count": 4, "lowest": 4, "highest": 4, "differences": 1, "final": 1, "unused": 1,
}  # fmt: skip
"""The bits of each field, lowest first. `count` is one less than the words of a final block."""
LITERAL_COUNT_BITS = 14
"""A header that is not a block's holds, above `is_block`, one less than the words that follow."""
LEADING_BITS = 10
"""That `--fast` keeps of each block's largest value, with the sign."""
MOST_DROPPED_BITS = 4
"""The few blocks near full scale lie at edges and make much of the error, so they keep more."""


def header_shift(field: str) -> int:
    return sum(list(BLOCK_HEADER.values())[: list(BLOCK_HEADER).index(field)])


def to_leading_bits(views: NDArray[np.int16]) -> NDArray[np.int16]:
    """Each block of each row, rounded to the `LEADING_BITS` of its largest value."""
    count, width = views.shape
    padded = np.pad(views, ((0, 0), (0, -width % BLOCK_WORDS)))
    values = padded.reshape(-1, BLOCK_WORDS).T.astype(np.int32, order="C")
    bits = 1 + np.frexp(np.bitwise_or.reduce(values ^ values >> 15, axis=0))[1]
    shift = np.clip(bits - LEADING_BITS, 0, MOST_DROPPED_BITS)
    # Halves go to the even side. Rounded up, they would add up over the views to a grey level.
    nudge = ((1 << shift) - 1 + (values >> shift & 1)) >> 1
    kept = np.minimum(values + nudge * (shift > 0) >> shift, (1 << bits - 1 - shift) - 1)
    return np.asarray((kept << shift).T.astype(np.int16, order="C").reshape(count, -1)[:, :width])

"""How a packed session's command words are written. See docs/udp.md."""

BLOCK_WORDS = 16
"""As many as a word has bits, so that a bit plane is one word."""
BLOCK_HEADER = {
    "is_block": 1, "count": 4, "lowest": 4, "highest": 4, "differences": 1, "final": 1, "unused": 1,
}  # fmt: skip
"""The bits of each field, lowest first. `count` is one less than the words of a final block."""
LITERAL_COUNT_BITS = 14
"""A header that is not a block's holds, above `is_block`, one less than the words that follow."""


def header_shift(field: str) -> int:
    return sum(list(BLOCK_HEADER.values())[: list(BLOCK_HEADER).index(field)])

"""Words of every kind for the link's packing, and plain ways to read what the link carries."""

import numpy as np

from fanbeam.core.packing import BLOCK_HEADER, BLOCK_WORDS, header_shift
from fanbeam.host.udp.packing import Runs, transposed_bits
from fanbeam.host.udp.pixels import Answer


def mixed_runs(rng, count):
    """Noise, walks, constants and extremes, of any width and shift, in runs of any length."""

    def stretch():
        length, width = int(rng.integers(1, 45)), int(rng.integers(17))
        noise = rng.integers(-(1 << width >> 1), max(1 << width >> 1, 1), length)
        noise <<= rng.integers(17 - width)
        kinds = (
            noise,
            np.cumsum(noise),
            noise[:1].repeat(length),
            rng.choice([0x7FFF, 0x8000], length),
        )
        return kinds[rng.integers(len(kinds))].astype(np.uint16)

    runs = [np.concatenate([stretch() for _ in range(rng.integers(1, 3))]) for _ in range(count)]
    return np.concatenate(runs), Runs(
        np.cumsum([len(run) for run in runs]), int(rng.integers(1, 4))
    )


def unpacked(packed):
    words, place = [], 0
    while place < len(packed):
        header, start = packed[place], place + 1
        field = {k: header >> header_shift(k) & (1 << n) - 1 for k, n in BLOCK_HEADER.items()}
        count = field["highest"] - field["lowest"] + 1 if field["is_block"] else header // 2 + 1
        assert start + count <= len(packed)
        place = start + count
        if not field["is_block"]:
            words += packed[start:place]
            continue
        planes = [0] * field["lowest"] + packed[start:place]
        planes += planes[-1:] * (BLOCK_WORDS - len(planes))
        block = transposed_bits(np.array(planes, np.uint16))
        if field["differences"]:
            block = np.cumsum([words[-1], *block], dtype=np.uint16)[1:]
        words += block[: field["count"] + 1 if field["final"] else None].tolist()
    return words


def decoded(form, replies, pixels):
    """A tile's pixels, from the contents of all its replies."""
    answer, offset = Answer(form, 1, pixels), 0
    for reply in replies:
        contents = np.frombuffer(reply.ljust(form.reply_extent, b"?"), np.uint8)
        answer.put(offset, contents[None], np.array([len(reply)]))
        offset += len(contents)
    assert offset == answer.received == answer.extent
    return answer.pixels()

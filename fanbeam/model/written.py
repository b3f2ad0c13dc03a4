"""What firmware has asked of an accelerator, so that the golden model can do the same."""

from collections.abc import Iterable, Sequence

import numpy as np

from fanbeam.common.arrays import Ints
from fanbeam.core import accelerator as layout
from fanbeam.core import registers
from fanbeam.core.accelerator import Accelerator, Control, Program
from fanbeam.core.correction import Correction
from fanbeam.core.formats import ARC_BLOCKS
from fanbeam.core.job import ArcTables, Setup, Words
from fanbeam.core.registers import Register


def written_program(
    accelerator: Accelerator, writes: Iterable[Sequence[int]], memory: Words
) -> Program:
    """That of the first run in these writes, each an address and a word.

    `memory` holds the lists, and begins at the bus's address 0.
    """
    words: dict[int, int] = {}
    darks: dict[int, int] = {}
    for address, word in writes:
        words[address] = word
        if address >= layout.FLAT.address:
            darks[address] = words[layout.DARK.address]
        if address == layout.CONTROL.address and word & Control.START:
            break

    def setting(register: Register) -> int:
        return words[register.address]

    def table(register: Register, count: int, source: dict[int, int] = words) -> Ints:
        return np.array([source[register.address + 4 * entry] for entry in range(count)])

    def listed(register: Register, rows: int, columns: int) -> Words:
        return memory[setting(register) // 2 :][: rows * columns].reshape(rows, columns)

    views, elements = setting(registers.VIEWS), setting(registers.ELEMENTS)
    command, sizes = Control(setting(layout.CONTROL)), accelerator.tables
    arc = correction = None
    if setting(registers.MODE) & registers.Mode.ARC:
        taper = table(registers.TAPER, elements)
        if registers.MATRIX in sizes:
            matrix = table(registers.MATRIX, ARC_BLOCKS**2).reshape(ARC_BLOCKS, -1)
            arc = ArcTables(coefficients=matrix, taper=taper, boost=setting(registers.BOOST))
        else:
            arc = ArcTables(coefficients=table(registers.ARC, ARC_BLOCKS), taper=taper)
    if Control.COUNTS in command:
        correction = Correction(
            darks=table(layout.FLAT, elements, darks),
            flats=table(layout.FLAT, elements),
            scale=setting(layout.COUNT_SCALE),
        )
    tile_words = registers.tile_packet_words(accelerator.array_core) + views * layout.WINDOW_WORDS
    return Program(
        setup=Setup(
            views=views,
            preweights=table(registers.PREWEIGHT, elements),
            reciprocal=table(registers.RECIPROCAL, sizes[registers.RECIPROCAL]),
            detector_map=table(registers.DETECTOR_MAP, sizes[registers.DETECTOR_MAP]),
            arc=arc,
            prefiltered=bool(setting(registers.MODE) & registers.Mode.PREFILTERED),
        ),
        view_list=listed(layout.VIEW_LIST, views, layout.VIEW_WORDS),
        tile_list=listed(layout.TILE_LIST, setting(layout.TILES), tile_words),
        row_list=listed(layout.ROW_LIST, setting(layout.ROWS), layout.ROW_WORDS),
        image_pixels=setting(layout.IMAGE_PIXELS),
        oversampling=setting(layout.OVERSAMPLING),
        value_shift=setting(layout.VALUE_SHIFT),
        sum_shift=setting(layout.SUM_SHIFT),
        correction=correction,
        lenient=Control.LENIENT in command,
        unbiased=Control.UNBIASED in command,
        weights=listed(layout.WEIGHTS, views, elements) if Control.WEIGHTED in command else None,
    )

"""The default kernel as it is fitted for the named cores, by their `max_elements`.

Fitting takes a good part of a second, and these must never change: bitstreams hold them.
"""

from fanbeam.kernels.binary import BinaryKernel

STOCK = {
    256: BinaryKernel(
        windows=(
            (0, 2635776), (1, -525824), (2, -77824), (3, -21504), (4, -16386), (6, -9280),
            (9, -4080), (13, -1776), (18, -968), (26, -512), (37, -236), (52, -121), (73, -62),
            (102, -31), (143, -16), (198, -8), (255, -9),
        ),
        gain=2.02256006644e-06,
    ),
    1024: BinaryKernel(
        windows=(
            (0, 41885696), (1, -8372224), (2, -1212416), (3, -360448), (4, -253952), (6, -147456),
            (9, -64512), (13, -28672), (18, -15232), (26, -8064), (37, -3904), (53, -1920),
            (75, -960), (106, -464), (150, -248), (213, -118), (298, -57), (411, -30), (570, -16),
            (791, -8), (1023, -9),
        ),
        gain=1.27313562391e-07,
    ),
}  # fmt: skip

"""Telling formats apart by their first bytes, without importing their libraries."""

import re
import struct

NPY, ZIP, PNG, JPEG = b"\x93NUMPY", b"PK\x03\x04", b"\x89PNG", b"\xff\xd8\xff"
TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_HDF5 = b"\x89HDF\r\n\x1a\n"
_V4_HEADER = 20
_V4_ITEM_BYTES = (8, 4, 4, 2, 2, 1)


def is_hdf5(start: bytes) -> bool:
    return any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048))


def is_matlab_5(start: bytes) -> bool:
    return start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI")


def matlab_4_length(start: bytes) -> int | None:
    """The bytes of the MATLAB v4 variable that begins so, or None if none does.

    That format has no mark. The digits of a variable's first number give its byte order, a 0,
    the type of its values, and whether it is full, text or sparse.
    """
    for machine, order in enumerate("<>" if len(start) > _V4_HEADER else ""):
        code, rows, columns, is_complex, letters = struct.unpack_from(f"{order}5i", start)
        kind, form = divmod(code - 1000 * machine, 10)
        name = start[_V4_HEADER : _V4_HEADER + max(letters, 0)]
        is_header = 0 <= kind < 6 and form < 3 and min(rows, columns) >= 0 and is_complex in (0, 1)
        if is_header and len(name) == letters and re.fullmatch(rb"[!-~]+\0", name):
            values = rows * columns * _V4_ITEM_BYTES[kind] * (1 + is_complex)
            return int(_V4_HEADER + letters + values)
    return None

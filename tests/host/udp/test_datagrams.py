import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stand_in import pack_pixels

from fanbeam.core.udp_protocol import DATAGRAM_BYTES
from fanbeam.errors import FanbeamError
from fanbeam.host.ports import open_board
from fanbeam.host.udp.address import resolve
from fanbeam.host.udp.bursts import Bursts
from fanbeam.host.udp.datagrams import unpack_pixels


def test_a_unit_is_whole_bytes_and_then_bit_planes():
    pixels = [0x00102, -1, 0x10000, -0x20000, 0, 0, 0, 0x1FFFF]
    packed = bytes.fromhex("0201 ffff 0000 0000 0000 0000 0000 ffff") + bytes([0b10000110, 0b1010])
    assert unpack_pixels(packed, 18).tolist() == pixels


@pytest.mark.parametrize("bits", range(16, 33))
def test_pixels_of_any_width_come_back(bits):
    least, most = -(1 << bits - 1), (1 << bits - 1) - 1
    pixels = np.r_[least, most, np.random.default_rng(1).integers(least, most, 62)]
    np.testing.assert_array_equal(unpack_pixels(pack_pixels(pixels, bits), bits), pixels)


@given(
    sizes=st.lists(st.sampled_from([1, 727, 728, 729, 16 * 728, 20_000]), min_size=1, max_size=5),
    firsts=st.lists(st.sampled_from([0, 250, 0xFFFF, 0xFFFFF0, 2**32 - 3, 2**33 + 5]), min_size=2),
)
def test_trains_carry_the_words_under_any_numbers(sizes, firsts):
    arrays = [np.random.default_rng(n).integers(0, 1 << 16, n, dtype=np.uint16) for n in sizes]
    bursts = Bursts(0xABCD1234).of(arrays)
    for first in firsts:
        carried = b""
        for burst in bursts:
            for index in range(burst.count):
                datagram = bytes(burst.datagrams(first, index, index + 1))
                assert datagram[:12] == b"FB\1\0" + struct.pack(
                    "<II", 0xABCD1234, (first + index) % 2**32
                )
                assert datagram[-4:] == struct.pack("<I", zlib.crc32(datagram[:-4]))
                assert len(datagram) == DATAGRAM_BYTES or index == burst.count - 1
                carried += datagram[12:-4]
        assert carried == np.concatenate(arrays).astype("<u2").tobytes()


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("udp://192.0.2.50", ("192.0.2.50", 17986)),
        (" UDP://127.0.0.1:4000/\n", ("127.0.0.1", 4000)),
    ],
)
def test_an_address_is_read(url, address):
    assert resolve(url) == address


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("udp://", "is not udp://HOST"),
        ("udp://:17986", "is not udp://HOST"),
        ("udp:127.0.0.1", "is not udp://HOST"),
        ("udp://[::1]:5", "is not udp://HOST"),
        ("udp://127.0.0.1:0", "from 1 to 65535"),
        ("udp://127.0.0.1:65536", "from 1 to 65535"),
        ("udp://127.1", "neither an IPv4 address"),
        ("udp://127.0.0.010", "neither an IPv4 address"),
        ("udp://255.255.255.255", "broadcast, multicast"),
        ("udp://224.0.0.1", "broadcast, multicast"),
        ("udp://0.0.0.0", "broadcast, multicast"),
    ],
)
def test_anything_but_one_board_is_refused(url, message):
    with pytest.raises(FanbeamError, match=message):
        resolve(url)


def test_an_address_without_its_scheme_is_not_taken_for_a_serial_device():
    with pytest.raises(FanbeamError, match="name the board as in udp://"), open_board("127.0.0.1"):
        pass

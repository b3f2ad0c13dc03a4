import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from packed_words import decoded
from stand_in import replies_of

from fanbeam.core.udp_protocol import DATAGRAM_BYTES, REPLY_HEADER, REPLY_MAGIC
from fanbeam.errors import FanbeamError
from fanbeam.host.ports import open_board
from fanbeam.host.udp.address import resolve
from fanbeam.host.udp.bursts import Bursts
from fanbeam.host.udp.datagrams import sealed, stretches
from fanbeam.host.udp.inbox import Inbox
from fanbeam.host.udp.packing import Runs, pack
from fanbeam.host.udp.pixels import PackedPixels, WholePixels


def test_a_unit_is_whole_bytes_and_then_bit_planes():
    pixels = [0x00102, -1, 0x10000, -0x20000, 0, 0, 0, 0x1FFFF]
    packed = bytes.fromhex("0201 ffff 0000 0000 0000 0000 0000 ffff") + bytes([0b10000110, 0b1010])
    assert decoded(WholePixels(18), [packed], 8).tolist() == pixels


def test_a_packed_unit_is_the_planes_of_its_folded_differences():
    # The differences 1, -1, 0, 2, 0, 0, 0, -2 fold to 2, 1, 0, 4, 0, 0, 0, 3.
    slot = bytes([3]).ljust(53, b"?") + bytes([0b10000010, 0b10000001, 0b00001000])
    assert decoded(PackedPixels(18), [slot], 8).tolist() == [1, 0, 0, 2, 2, 2, 2, 0]
    with pytest.raises(FanbeamError, match="other pixels"):
        decoded(PackedPixels(18), [slot + b"\0"], 8)


def test_a_run_is_a_literal_head_and_then_blocks():
    words = np.array([0xABCD, *[-8, 4] * 8, *range(1004, 1013)]).astype(np.uint16)
    packed, ends = pack(words, Runs(np.array([17, 26]), 1))
    shifted = [0b0_1_0_0011_0010_1111_1, 0xAAAA, 0x5555]
    counting = [0b0_1_1_0001_0000_0111_1, 0x00FF, 0x0000]
    assert (packed.tolist(), ends.tolist()) == ([0, 0xABCD, *shifted, 0, 1004, *counting], [5, 10])


def test_words_that_do_not_pack_gain_one_for_each_run():
    words = np.random.default_rng(0).integers(1 << 16, size=5750, dtype=np.uint16)
    assert len(pack(words, Runs(np.arange(575, 5751, 575), 15))[0]) == 5760


@pytest.mark.parametrize("kind", [WholePixels, PackedPixels])
@pytest.mark.parametrize("bits", range(16, 33))
def test_pixels_of_any_width_come_back(bits, kind):
    least, most = -(1 << bits - 1), (1 << bits - 1) - 1
    pixels = np.r_[least, most, np.random.default_rng(1).integers(least, most, 620)]
    np.testing.assert_array_equal(decoded(kind(bits), replies_of(pixels, kind(bits)), 622), pixels)


def test_only_intact_replies_that_follow_each_other_make_a_stretch():
    def reply(slot, pixels, session=7):
        return sealed(
            REPLY_HEADER.pack(REPLY_MAGIC, 0, session, slot, slot << 10, 0, 0, 18) + pixels
        )

    damaged = reply(4, b"lost").replace(b"lost", b"last")
    replies = [reply(0, b"a"), reply(1, b"bc"), reply(3, b"d"), damaged, reply(4, b"e")]
    replies += [reply(5, b""), reply(5, b""), reply(5, b"f", session=8), b"fb", reply(5, b"g")]
    found = [
        (status.accepted, [bytes(row[:size]) for row, size in zip(rows, sizes, strict=True)])
        for status, rows, sizes in stretches(Inbox.holding(replies), 7, 1024)
    ]
    assert found == [(1, [b"a", b"bc"]), (3, [b"d"]), (4, [b"e"]), (5, []), (5, []), (5, [b"g"])]


@given(
    sizes=st.lists(st.sampled_from([1, 727, 728, 729, 16 * 728, 20_000]), min_size=1, max_size=5),
    firsts=st.lists(st.sampled_from([0, 250, 0xFFFF, 0xFFFFF0, 2**32 - 3, 2**33 + 5]), min_size=2),
)
def test_bursts_carry_the_words_under_any_numbers(sizes, firsts):
    arrays = [np.random.default_rng(n).integers(0, 1 << 16, n, dtype=np.uint16) for n in sizes]
    bursts = list(map(Bursts(0xABCD1234, is_packed=False).of, arrays))
    for first in firsts:
        carried = b""
        for burst in bursts:
            for index in range(burst.count):
                datagram = bytes(burst.datagrams(first, np.array([index])))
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

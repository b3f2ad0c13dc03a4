import io
import sys

import numpy as np
import pytest

from fanbeam.host.udp.parcels import Receiver, Sender, new_shelf


def arrays(*megabytes):
    return [np.arange(int(size * 2**18), dtype=np.int32) + n for n, size in enumerate(megabytes)]


@pytest.mark.parametrize("is_shared", [True, False])
def test_messages_arrive_as_they_were_sent_however_far_the_receiver_lags(is_shared, tmp_path):
    with (
        new_shelf() as shelf,
        (tmp_path / "pipe").open("wb") as inlet,
        (tmp_path / "pipe").open("rb") as outlet,
    ):
        sender = Sender(inlet, shelf * is_shared)
        received, sent, kept = iter(Receiver(outlet, shelf * is_shared)), [], []
        for sizes, taken in [((6, 0.001), 0), ((5, 7, 1), 1), ((3,), 2), ((17, 2), 0), ((1,), 2)]:
            sent.append(arrays(*sizes))
            sender.send(sent[-1])
            kept += [next(received) for _ in range(taken)]
        assert list(received) == []
    for found, expected in zip(kept, sent, strict=True):
        assert all(map(np.array_equal, found, expected)) and len(found) == len(expected)
        assert all(each.flags.writeable for each in found)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares the memory")
def test_a_receiver_that_keeps_up_gets_no_array_through_the_pipe():
    pipe = io.BytesIO()
    with new_shelf() as shelf:
        sender, received = Sender(pipe, shelf), iter(Receiver(pipe, shelf))
        for _ in range(5):
            start = pipe.tell()
            sender.send(arrays(7))
            assert pipe.tell() - start < 1000
            pipe.seek(start)
            np.testing.assert_array_equal(next(received), arrays(7))


def test_a_message_that_is_cut_short_is_not_delivered():
    Sender(pipe := io.BytesIO(), ()).send(arrays(1))
    assert list(Receiver(io.BytesIO(pipe.getvalue()[:-1]), ())) == []

"""What the channel says when the system will not send."""

import errno
import socket
from contextlib import closing

import pytest

from fanbeam.errors import LinkError
from fanbeam.host.udp.channel import Channel
from fanbeam.host.udp.ownership import Patience, claim


@pytest.mark.parametrize("system", ["Darwin", "Linux"])
@pytest.mark.parametrize("call", ["connect", "send"])
def test_macos_is_suspected_of_barring_the_local_network(system, call, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EHOSTUNREACH, "No route to host")

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        url = "udp://{}:{}".format(*silent.getsockname())
        monkeypatch.setattr("platform.system", lambda: system)
        monkeypatch.setattr(socket.socket, call, refuse)
        with (
            pytest.raises(LinkError, match="No route to host") as failure,
            closing(Channel(url)) as channel,
        ):
            claim(channel, 1, Patience(silence=0.01))
    assert ("Local Network" in str(failure.value)) == (system == "Darwin")

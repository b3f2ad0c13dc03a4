"""The boards of a shared run, and the core that they must all have."""

import os
from collections.abc import Sequence
from functools import partial

from distributed import Client
from distributed.comm import get_address_host

from fanbeam.core import Core
from fanbeam.core.presets import name_of
from fanbeam.errors import FanbeamError, LinkError
from fanbeam.host.ports import open_board
from fanbeam.host.session import identify
from fanbeam.reconstruction.settings import RunSettings
from fanbeam.reconstruction.workers.board_pool import Assignment, Board
from fanbeam.reconstruction.workers.pool import WorkerPool

PORTS_VARIABLE = "FANBEAM_PORTS"


def boards_of(client: Client, ports: Sequence[str]) -> list[Board]:
    """Those at `ports`, or without any, those that the workers say they have."""
    if ports:
        return [Board(port) for port in ports]
    # The workers of one computer share its environment, and so its boards.
    owners: dict[tuple[str, str], list[str]] = {}
    for worker, listed in sorted(client.run(os.getenv, PORTS_VARIABLE, "").items()):
        for port in listed.replace(",", " ").split():
            owners.setdefault((get_address_host(worker), port), []).append(worker)
    if not owners:
        raise FanbeamError(
            f"the board engine needs boards; give --port, or start each worker with "
            f"{PORTS_VARIABLE} set to the ports of its own"
        )
    return [Board(port, tuple(workers)) for (_, port), workers in owners.items()]


def common_core(pool: WorkerPool, settings: RunSettings) -> Core:
    cores = pool.on_every_board(partial(_core_in_turn, settings))
    return one_core(list(map(str, pool.boards)), cores)


def _core_in_turn(settings: RunSettings, assignment: Assignment) -> Core:
    assert assignment.port is not None
    return core_at(assignment.port, settings)


def core_at(port: str, settings: RunSettings) -> Core:
    with open_board(port) as board:
        try:
            return identify(board, settings.options.core)
        except LinkError:
            raise
        except FanbeamError as error:
            raise FanbeamError(f"at {port}, {error}") from None


def one_core(boards: Sequence[str], cores: Sequence[Core]) -> Core:
    for board, core in zip(boards, cores, strict=True):
        if core != cores[0]:
            raise FanbeamError(
                f"the boards at {boards[0]} ({name_of(cores[0])}) and {board} ({name_of(core)}) "
                "have different cores, and would give different pixels; share a run only between "
                "boards of one kind"
            )
    return cores[0]

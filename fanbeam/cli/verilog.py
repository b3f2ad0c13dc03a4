"""`fanbeam verilog`."""

from pathlib import Path

import click

from fanbeam.cli.bus_options import bus_options
from fanbeam.common import checks
from fanbeam.core import load_core
from fanbeam.core.accelerator import accelerator_for
from fanbeam.core.presets import DEFAULT_CONE, core_for
from fanbeam.errors import FanbeamError
from fanbeam.xilinx.parts import PARTS, part_named


@click.command("verilog")
@click.option(
    "-o", "--output", "folder", required=True, type=click.Path(path_type=Path), metavar="DIR",
    help="Folder for the Verilog, C headers, testbench and FuseSoC file.",
)  # fmt: skip
@click.option("--core", metavar="NAME|FILE", help="By default ulx3s-85f, grown to hold the scan.")
@click.option(
    "--part", metavar="PART", help=f"Choose the fastest core for one of {', '.join(PARTS)}."
)
@click.option("--name", metavar="TOP", help="The top module, and the prefix of all other names.")
@click.option(
    "--block", default="core", metavar="BLOCK",
    help="Only one part, such as convolver, interpolator, lookup or array.",
)  # fmt: skip
@bus_options("Two AXI4-Streams, or an AXI4 master with an interrupt.")
@click.option(
    "--max-elements", type=int, metavar="N",
    help="The longest view that it filters; by default 4096, or a small core's own.",
)  # fmt: skip
@click.option("--reset-low", is_flag=True, help="Make the reset active low, as rst_n.")
@click.option("--scan", metavar="FILE", help="Also write this fan's set-up words and a C driver.")
@click.option("--views", type=click.IntRange(1), help="Of the scan, if its file does not say.")
@click.option("--elements", type=click.IntRange(2), help="Of the scan, if its file does not say.")
@click.option("--size", type=int, metavar="N", help="Pixels across the scan's image.")
@click.option("--pixel-size", type=float, metavar="L", help="In the scan's length unit.")
def command(
    folder: Path,
    core: str | None,
    part: str | None,
    name: str | None,
    block: str,
    bus: str,
    bus_bits: int | None,
    live: bool,
    max_elements: int | None,
    reset_low: bool,
    scan: str | None,
    views: int | None,
    elements: int | None,
    size: int | None,
    pixel_size: float | None,
) -> None:
    """Export a core as Verilog."""
    from fanbeam.export import export
    from fanbeam.gateware.blocks import WHOLE
    from fanbeam.planning.planner import check_holds, plan_scan
    from fanbeam.prepare.grid import choose_grid
    from fanbeam.scan import Scan
    from fanbeam.xilinx.choice import choose
    from fanbeam.xilinx.estimate import BASE

    block = block.lower().replace("_", "-")
    if part is not None and (core is not None or block != WHOLE):
        raise FanbeamError(
            "--part chooses a whole core, so it goes with neither --core nor --block; leave those "
            "out, and then give the core.toml that it writes to --core"
        )
    if scan is None and any(value is not None for value in (views, elements, size, pixel_size)):
        raise FanbeamError("--views, --elements, --size and --pixel-size need --scan; add it")
    if scan is not None and bus == "memory":
        raise FanbeamError("with --bus memory, the C library plans each scan; leave out --scan")
    loaded = None if scan is None else Scan.load(scan)
    if loaded is not None and loaded.row_pitch:
        raise FanbeamError(
            f"{scan} is a cone, as it has a row_pitch, and --scan writes only a fan's words; leave "
            f"it out, give --core a cone's core such as {DEFAULT_CONE}, and take the words from "
            "fanbeam.words.encode_layers"
        )
    if loaded is not None:
        views, elements = views or loaded.shape[0], elements or loaded.shape[1]
    chosen = core_for(views or 1, elements or 2) if core is None else load_core(core)
    if loaded is not None:
        check_holds(chosen, views or 1, elements or 2, windows=False)

    image = choice = None
    if loaded is not None and block == WHOLE:
        if views and elements:
            geometry = loaded.geometry(views, elements)
            image = geometry, choose_grid(geometry, size, pixel_size)
        else:
            missing = ["--views"] * (not views) + ["--elements"] * (not elements)
            checks.warn(
                f"{scan} does not give the sinogram's shape, so its set-up words are not written; "
                f"add {' and '.join(missing)}"
            )
    if part is not None:
        accelerator = accelerator_for(BASE, bus, bus_bits, max_elements, live)
        choice = choose(part_named(part), accelerator, image)
        chosen = choice.core
        # At once, since the Verilog of hundreds of lanes takes minutes.
        click.echo(choice)
    plan = None if image is None else plan_scan(chosen, *image, windows=False)
    for path in export(
        chosen, folder, name=name, block=block, plan=plan, scan=loaded, bus=bus, bus_bits=bus_bits,
        max_elements=max_elements, live=live, reset_low=reset_low,
        core_file=choice.core_file if choice else None,
    ):  # fmt: skip
        click.echo(path)
    if chosen.cone and block == WHOLE:
        click.echo(
            "The C library is only for fans, so it is left out; fanbeam.words.encode_layers gives "
            "a cone's words",
            err=True,
        )

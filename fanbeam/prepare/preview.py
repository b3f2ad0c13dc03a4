"""Pictures for `fanbeam inspect`: the sinogram, the geometry and a quick image."""

import dataclasses

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from fanbeam import reference
from fanbeam.common.arrays import Floats
from fanbeam.files.images import automatic_window, greys
from fanbeam.geometry import Geometry
from fanbeam.geometry.coverage import coverage_of
from fanbeam.prepare.framing import Framing
from fanbeam.prepare.grid import choose_grid
from fanbeam.prepare.miniature import Miniature
from fanbeam.prepare.roll import Roll

_SIDE, _MARGIN, _CAPTION = 384, 12, 28
_MOST_VIEWS = 500
_INK, _RAYS, _PATH = "black", "#f3e2b3", "#1f6fb2"
_CHARACTERS = " .:-=+*#%@"
_COLUMNS, _LINES = 38, 19


def quick_image(sample: Floats, framing: Framing) -> Floats:
    """A slice in floating point, from a few hundred of its views."""
    geometry, grid = framing.geometry, choose_grid(framing.imaged, _SIDE)
    chosen = np.argsort(geometry.angles)[:: -(-geometry.views // _MOST_VIEWS)]
    weights = coverage_of(geometry.angles[chosen]).view_weights
    weights *= geometry.view_weights.sum() / weights.sum()
    fewer = dataclasses.replace(geometry, angles=geometry.angles[chosen], view_weights=weights)
    blur = 0.4 * grid.pixel_size / geometry.resolution
    sinogram = ndimage.gaussian_filter1d(framing.ready(sample)[0][chosen], blur, axis=1)
    return reference.reconstruct(sinogram, fewer, grid) * grid.within(framing.imaged.fov_radius)


def first_picture(miniature: Miniature, roll: Roll) -> Image.Image:
    """A cone's first view to scale, with the axis and the source's plane as the scan has them."""
    cone = roll.cone
    sides = np.array([cone.fan.elements, cone.rows])
    lengths = sides * [cone.fan.step, cone.row_step]
    width, height = np.ceil(_SIDE * lengths / lengths.max()).astype(int).tolist()
    view = _panel(miniature.pictures[:, 0].astype(np.float64), width, height).convert("RGB")
    for rows, elements in (
        ([-cone.rows, 2 * cone.rows], [cone.fan.center] * 2),
        ([cone.plane_row] * 2, [-cone.fan.elements, 2 * cone.fan.elements]),
    ):
        row, element = roll.stored_place(np.array(rows, float), np.array(elements, float))
        ends = (np.column_stack([element, row]) + 0.5) / sides * [width, height]
        ImageDraw.Draw(view).line(ends.ravel().tolist(), fill=_PATH)
    canvas = Image.new("RGB", (_SIDE, _SIDE), "white")
    canvas.paste(view, ((_SIDE - width) // 2, (_SIDE - height) // 2))
    return canvas


def picture(
    sinogram: Floats, geometry: Geometry | None, image: Floats | None, view: Image.Image | None
) -> Image.Image:
    """`view` is a cone's `first_picture`."""
    panels = {"first picture, the axis and the source's plane": view} if view else {}
    panels["sinogram: views down, elements across"] = _panel(sinogram, _SIDE, _SIDE)
    if geometry is not None and image is not None:
        panels["first view, and the source's path"] = _drawing(geometry)
        panels["quick image"] = _panel(image, _SIDE, _SIDE)
    stride = _SIDE + _MARGIN
    sheet = Image.new("RGB", (len(panels) * stride + _MARGIN, stride + _CAPTION), "white")
    for index, (caption, panel) in enumerate(panels.items()):
        left = _MARGIN + index * stride
        sheet.paste(panel, (left, _CAPTION))
        ImageDraw.Draw(sheet).text((left, 6), caption, _INK, ImageFont.load_default(14))
    return sheet


def in_characters(sinogram: Floats, image: Floats | None) -> str:
    """The sinogram and the image side by side, for a terminal."""
    panels = {"sinogram": sinogram} | ({} if image is None else {"quick image": image})
    columns = []
    for caption, values in panels.items():
        levels = np.asarray(_panel(values, _COLUMNS, _LINES), dtype=int) * len(_CHARACTERS) // 256
        drawn = ["".join(_CHARACTERS[level] for level in row) for row in levels]
        columns.append([caption.ljust(_COLUMNS), *drawn])
    return "\n".join("   ".join(parts).rstrip() for parts in zip(*columns, strict=True))


def _panel(values: Floats, width: int, height: int) -> Image.Image:
    pixels = greys(values, *automatic_window(values))
    return Image.fromarray(pixels).resize((width, height), Image.Resampling.BOX)


def _drawing(geometry: Geometry) -> Image.Image:
    """Source, rays and field of view to scale, turned as the image is."""
    radius, is_parallel = geometry.fov_radius, geometry.detector == "parallel"
    distance = 2.5 * radius if is_parallel else geometry.source_to_center
    canvas = Image.new("RGB", (_SIDE, _SIDE), "white")
    pen, font = ImageDraw.Draw(canvas), ImageFont.load_default(12)
    scale = 0.4 * _SIDE / distance

    def spot(point: complex) -> tuple[float, float]:
        return _SIDE / 2 + scale * point.real, _SIDE / 2 - scale * point.imag

    def disc(middle: complex, pixels: float, **style: str) -> None:
        x, y = spot(middle)
        box = (x - pixels, y - pixels, x + pixels, y + pixels)
        pen.ellipse(box, fill=style.get("fill"), outline=style.get("outline"))

    # Points are complex numbers, so that multiplying turns them from view 0 to the first view.
    turn = np.exp(1j * geometry.angles[0])
    ends = np.array([0.0, geometry.elements - 1])
    starts = (geometry.ray_distance(ends) * is_parallel - 1j * distance) * turn
    reach = distance + 1.1 * radius
    across = np.tan(geometry.fan_angle(ends) + geometry.skew)
    stops = starts + reach * (1j + across) * turn * np.exp(1j * geometry.skew)
    pen.polygon([spot(point) for point in (*starts, *stops[::-1])], fill=_RAYS)
    pen.line([spot(point) for point in stops], fill=_INK, width=3)
    disc(0, scale * radius, outline=_INK)
    sources = -1j * distance * np.exp(1j * geometry.angles)
    for source in sources[:: max(1, geometry.views // 720)]:
        disc(source, 1, fill=_PATH)
    later = geometry.views // 8
    for view in {0, later}:
        disc(sources[view], 4, fill=_INK)
        pen.text(spot(1.12 * sources[view]), f"view {view}", _INK, font, anchor="mm")
    disc(stops[0], 3, fill=_INK)
    pen.text(spot(stops[0] + 12j / scale * turn), "element 0", _INK, font, anchor="mm")
    return canvas

"""Reconstruction as a lazy Dask array. It needs the extra `dask`."""

import dataclasses
from os import PathLike
from typing import TYPE_CHECKING, Any

from fanbeam.errors import FanbeamError, suggestion
from fanbeam.measurement.opening import ReadOptions, ScanLike, open_measurement
from fanbeam.prepare.slices import PrepareOptions
from fanbeam.reconstruction.reconstructor import ImageOptions, Reconstructor
from fanbeam.reconstruction.workers.options import require_dask

if TYPE_CHECKING:
    import dask.array

__all__ = ["reconstruct"]

_SET_BY_COMPUTE = ("jobs", "scheduler", "progress")


def reconstruct(stack: Any, scan: ScanLike, **options: Any) -> "dask.array.Array":
    """The image of `fanbeam.reconstruct`, bit for bit, from a Dask, Zarr, HDF5 or NumPy array.

    The options are that function's. A few slices, or some of a cone's rows, are read at once, to
    check the settings and to find what the whole stack shares. The rest wait until the images are
    computed or stored, on whichever of Dask's schedulers is then in use.
    """
    require_dask()
    from fanbeam.reconstruction.workers.dask_array import lazy_images

    if isinstance(stack, str | PathLike):
        raise FanbeamError("give an array, or for a file use fanbeam.reconstruct with jobs")
    if any(side != side for side in getattr(stack, "shape", ())):
        raise FanbeamError("the array's shape is unknown; call its compute_chunk_sizes() first")
    reading, preparing, imaging = _sorted(options)
    with open_measurement(stack, scan, reading) as measurement:
        reconstructor = Reconstructor(measurement, preparing, imaging)
        reconstructor.warn_of_geometry()
        settings, ports = reconstructor.settings, reconstructor.sharing.ports
        images = lazy_images(settings, reconstructor.measurement, ports)
    return images if len(reconstructor.shape) == 3 else images[0]


def _sorted(options: dict[str, Any]) -> list[Any]:
    kinds = ReadOptions, PrepareOptions, ImageOptions
    owners = {field.name: kind for kind in kinds for field in dataclasses.fields(kind)}
    for name in options:
        if name in _SET_BY_COMPUTE:
            raise FanbeamError(f"Dask sets the {name} when the array is computed; leave it out")
        if name not in owners:
            raise FanbeamError(f"unknown option {name!r}; {suggestion(name, owners)}")
    return [kind(**{k: v for k, v in options.items() if owners[k] is kind}) for kind in kinds]

"""One run, shared between the workers of a Dask cluster. See docs/dask.md."""

from fanbeam.sharing.options import Sharing

__all__ = ["Sharing"]

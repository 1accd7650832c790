"""The values of a raster's bands in the cells that the lines cross."""

from collections.abc import Hashable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from pp_shutoff.errors import InputError
from pp_shutoff.inputs.bands import GRIB, NETCDF, Band, opened
from pp_shutoff.inputs.routes import Route, Routes
from pp_shutoff.net.geometry import DEGREES
from pp_shutoff.support import Array

_MAX_BLOCK_MB = 1000  # a block is unpacked whole
_TILE = 256
_GRAZING = 1e-7  # of a cell: a line that only touches a corner does not cross it


class Pieces(NamedTuple):
    """The lines, cut at every border of a cell."""

    line: Array  # the row of net.line
    cell: Array  # [piece, column or row]
    length: Array
    by_tile: dict[tuple[int, int], Array]  # those inside the raster


class Sample(NamedTuple):
    pieces: Pieces
    stored: Array  # by piece; NaN is no data
    values: Array  # the same with the band's scale and offset
    nearby: Array  # of each tile that was read: the least, the greatest and the least whole value
    dtype: np.dtype[Any]
    crs: Any


class Sampler(ExitStack):
    """The lines are cut once for each grid, however many bands and files lie on it."""

    def __init__(self, routes: Routes) -> None:
        super().__init__()
        self._routes, self._pieces = routes, dict[Hashable, Pieces]()
        self._open: tuple[Any, Any] = (None, None)

    def read(self, band: Band) -> Sample:
        sample = self._read(band)
        if band.v_part is None:
            return sample
        other = self._read(band.v_part)
        if other.pieces is not sample.pieces or band.unit != band.v_part.unit:
            raise InputError(
                f"{band.path}: the u and v parts of the wind differ in their grid or their unit."
            )
        speed = np.hypot(sample.values, other.values)
        return sample._replace(stored=speed, values=speed)

    def _read(self, band: Band) -> Sample:
        raster, at = self._raster(band), band.number - 1
        dtype, crs = np.dtype(raster.dtypes[at]), raster.crs
        block = raster.shape if band.driver == GRIB else raster.block_shapes[at]
        if np.prod(block, dtype=float) * dtype.itemsize > _MAX_BLOCK_MB * 2**20:
            raise InputError(
                f"{band.path} is stored in blocks of more than {_MAX_BLOCK_MB:,} MB. Save it tiled."
            )
        if band.driver == NETCDF and raster.transform.is_identity:
            raise InputError(
                f"{band.path} has no regular grid. Save it on one, with its coordinate system."
            )
        if not crs and band.driver == NETCDF and _is_in_degrees(raster):
            crs = DEGREES
        if (grid := (str(crs), raster.transform, raster.shape)) not in self._pieces:
            middle = (raster.bounds.left + raster.bounds.right) / 2
            self._pieces[grid] = _cut(raster, *self._routes.on(str(band.path), crs, middle))
        pieces, nearby = self._pieces[grid], [np.empty(0)]
        stored = np.full(len(pieces.line), np.nan)
        for (left, top), own in pieces.by_tile.items():
            rows = top, min(top + _TILE, raster.height)
            window = rows, (left, min(left + _TILE, raster.width))
            tile = raster.read(band.number, window=window, masked=True).astype(float).filled(np.nan)
            stored[own] = tile[pieces.cell[own, 1] - top, pieces.cell[own, 0] - left]
            known = tile[np.isfinite(tile)]
            if len(known):
                nearby.append(np.array([known.min(), known.max(), known[np.argmax(known % 1)]]))
        values = stored * raster.scales[at] + raster.offsets[at]
        return Sample(pieces, stored, values, np.concatenate(nearby), dtype, crs)

    def _raster(self, band: Band) -> Any:
        """One at a time, since GDAL keeps the decoded bands of an open GRIB file."""
        if self._open[0] != (key := (band.path, band.subdataset)):
            self.close()
            self._open = key, self.enter_context(opened(band.path, band.driver, band.subdataset))
        return self._open[1]


def _is_in_degrees(raster: Any) -> bool:
    """The CF conventions need no coordinate system for longitude and latitude."""
    return any(
        key.endswith("#units") and unit.startswith("degree") and unit.endswith(("east", "E"))
        for key, unit in raster.tags().items()
    )


def _cut(raster: Any, lines: Array, routes: list[Route]) -> Pieces:
    to_cells = np.array(~raster.transform).reshape(3, 3)[:2]
    size, cells, lengths = np.array(raster.shape[::-1]), [np.empty((0, 2), int)], [np.empty(0)]
    for points, unit in routes:
        own = np.full((1, 2), -1), np.ones(1)
        if np.isfinite(points).all():
            steps = np.hypot(*np.diff(points * unit, axis=0).T)
            own = _cells(points @ to_cells[:, :2].T + to_cells[:, 2], steps, size)
        cells.append(own[0])
        lengths.append(own[1])
    cell = np.vstack(cells)
    inside = np.flatnonzero(((cell >= 0) & (cell < size)).all(axis=1))
    corners, tile = np.unique(cell[inside] // _TILE * _TILE, axis=0, return_inverse=True)
    by_tile = {(x, y): inside[tile.ravel() == n] for n, (x, y) in enumerate(corners.tolist())}
    line = np.repeat(lines, [len(own) for own in lengths[1:]])
    return Pieces(line, cell, np.concatenate(lengths), by_tile)


def _cells(route: Array, lengths: Array, size: Array) -> tuple[Array, Array]:
    """Cut a route, given in cell coordinates, at every cell border: each piece's cell and length.

    exactextract finds no cell under a line that runs due east or north, so it cannot do this.
    """
    cuts = [np.arange(len(route), dtype=float)]
    for axis in (0, 1):
        cell = np.clip(np.floor(route[:, axis]), -1, size[axis])
        for step in np.flatnonzero(np.diff(cell)):
            borders = np.arange(cell[step : step + 2].min(), cell[step : step + 2].max()) + 1
            start, end = route[step : step + 2, axis]
            cuts.append(step + (borders - start) / (end - start))
    along, steps = np.unique(np.concatenate(cuts)), np.arange(len(route))
    points = np.column_stack([np.interp(along, steps, route[:, axis]) for axis in (0, 1)])
    pieces = np.diff(np.interp(along, steps, np.append(0, np.cumsum(lengths))))
    real = np.hypot(*np.diff(points, axis=0).T) > _GRAZING
    real[0] |= not real.any()
    return np.floor(np.clip((points[:-1] + points[1:]) / 2, -1, size)).astype(int)[real], pieces[
        real
    ]

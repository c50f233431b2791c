"""GeoTIFF files and ESRI's text grids."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._typing import Array
from ._arrays import as_term
from ._request import Found, Request, beside, listed, position, require
from ._source import Source, check_size

_GRID_HEADER = re.compile(rb"(\s*(?!nan\b)[a-z_]+[ \t]+\S+[ \t]*(?=[\r\n]))+", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(
    rb"(?<!\S)(?!([-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|-?nan)(?!\S))\S+", re.IGNORECASE
)
#: Tags that say how the old values were stored, or sum them up.
_STALE = re.compile("statistics_|fillvalue|missing_value|scale|offset|_range|valid_", re.IGNORECASE)


@contextmanager
def _gdal() -> Iterator[Any]:
    rasterio = require("rasterio", "raster", "A GeoTIFF file or an ESRI grid")
    # By default a text grid is rounded to single precision.
    with warnings.catch_warnings(), rasterio.Env(AAIGRID_DATATYPE="Float64"):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio


@contextmanager
def new_geotiff(path: Path, **profile: Any) -> Iterator[Any]:
    """A raster to write, whole or by windows.

    GDAL does not report a write that fails as the file is closed. So it writes to memory, in
    compressed form, and Python writes to the disk.
    """
    with _gdal() as rasterio, rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            yield raster
        path.write_bytes(memory.getbuffer())


def read_raster(source: Source, request: Request) -> Found:
    text = source.form == "AAIGrid"
    if text:
        request.allow("an ESRI grid")
        if (raw := source.read()).startswith(b"\xef\xbb\xbf"):
            source.content = raw = raw[3:]
    request.allow("a GeoTIFF file", "value", "covariates", "factors")
    with _gdal() as rasterio, source.on_disk() as path:
        try:
            with rasterio.open(path, driver=source.form) as raster:
                check_size(raster.shape, request.max_cells)
                if text:
                    _check_cells(raw, raster.shape)
                return _read(raster, request)
        except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as error:
            cause = str(error.__cause__ or error).replace(str(path), source.name)
            raise ValueError(f"The raster is damaged ({cause}).") from error


def _check_cells(raw: bytes, shape: tuple[int, int]) -> None:
    """GDAL reads a word as zero, and ignores cells beyond those declared."""
    header = _GRID_HEADER.match(raw)
    start = header.end() if header else 0
    body = raw[start:].rstrip(b"\x1a\0")
    if body.translate(None, b"0123456789.+- \t\r\n") and (bad := _NOT_A_NUMBER.search(body)):
        line = raw.count(b"\n", 0, start + bad.start()) + 1
        raise ValueError(
            f"Line {line}: {bad[0].decode(errors='replace')!r} is not a number. Correct it, or "
            "write the grid's NODATA_value."
        )
    count = sum(len(line.split()) for line in body.splitlines())
    if count != shape[0] * shape[1]:
        raise ValueError(
            f"The grid declares {shape[0]} rows of {shape[1]} cells, but holds {count:,} cells."
        )


def _read(raster: Any, request: Request) -> Found:
    names = [name or f"band {k}" for k, name in enumerate(raster.descriptions, 1)]
    terms = {
        position(names, name, "band"): name in request.factors
        for name in (*request.covariates, *request.factors)
    }
    options = [
        k for k, use in enumerate(raster.colorinterp) if use.name != "alpha" and k not in terms
    ]
    if request.value is None and len(options) != 1:
        raise ValueError(f"The file holds {listed(names)}. Choose one with --value.")
    band = options[0] if request.value is None else position(names, request.value, "band")
    if unused := [names[k] for k in options if k != band]:
        request.note(f"These bands were not used: {listed(unused)}.")

    def read(k: int) -> Array:
        if "complex" in raster.dtypes[k]:
            raise ValueError(f"{names[k]!r} is complex. Save its real part or modulus.")
        stored = raster.read(k + 1, masked=True).astype(float).filled(np.nan)
        if raster.dtypes[k] == "uint8" and raster.nodata is None and not request.missing:
            full = np.count_nonzero(stored == 255)
            request.note(
                f"The largest byte, 255, is in {full:,} of the cells of {names[k]!r}. If it marks "
                "missing ones, give --missing 255."
                if full
                else None
            )
        return np.asarray(stored * raster.scales[k] + raster.offsets[k])

    a, b, c, d, e, f = tuple(raster.transform)[:6]
    rows, columns = np.arange(raster.height), np.arange(raster.width)
    located = not raster.transform.is_identity
    labels = [("row", rows), ("col", columns)]
    if b or d:
        request.note("The raster is rotated, so its cells are labelled by row and column.")
    elif located:
        y, x = ("lat", "lon") if raster.crs and raster.crs.is_geographic else ("y", "x")
        labels = [(y, f + e * (rows + 0.5)), (x, c + a * (columns + 0.5))]
    writer = RasterWriter(
        raster.driver, raster.crs, raster.transform, names[band], raster.units[band]
    )
    for k in (0, band + 1):
        writer.tags.append(
            {key: text for key, text in raster.tags(k).items() if not _STALE.search(key)}
        )
    return Found(
        read(band),
        [(name, at) for name, at in labels if len(at) > 1],
        writer,
        names[band] if raster.count > 1 or raster.descriptions[0] else None,
        {names[k]: as_term(read(k), is_factor) for k, is_factor in terms.items()},
        located,
        (float(np.hypot(b, e)), float(np.hypot(a, d)))
        if located and min(raster.shape) > 1
        else None,
    )


@dataclass
class RasterWriter:
    form: str
    crs: Any
    transform: Any
    name: str
    units: str | None
    #: Those of the file, and those of the band.
    tags: list[dict[str, str]] = field(default_factory=list)

    def write(self, path: Path, filled: Array, std: Array) -> None:
        height, width = filled.shape
        profile = {"height": height, "width": width, "crs": self.crs, "transform": self.transform}
        profile |= {"driver": self.form, "dtype": "float64"}
        if self.form == "GTiff":
            with new_geotiff(path, count=2, nodata=np.nan, compress="deflate", **profile) as out:
                out.write(np.stack([filled, std]))
                out.descriptions = (self.name, f"{self.name}_std")
                out.units = (self.units or "",) * 2
                for k, tags in enumerate(self.tags):
                    out.update_tags(k, **{key: tags[key] for key in tags.keys() - {"bidx", "ns"}})
            return
        for target, values in ((path, filled), (beside(path), std)):
            self._write_grid(target, values)

    def _write_grid(self, path: Path, values: Array) -> None:
        """GDAL's own writer of ESRI grids does not say why it failed."""
        nodata = -9999.0
        while np.any(values == nodata):
            nodata = 10 * nodata - 9
        (height, width), (dx, _, left, _, dy, top) = values.shape, tuple(self.transform)[:6]
        header = {
            "ncols": width,
            "nrows": height,
            "xllcorner": left,
            "yllcorner": top + height * dy,
        }
        header |= {"cellsize": dx} if dx == -dy else {"dx": dx, "dy": -dy}
        rows = [
            *header.items(),
            ("NODATA_value", nodata),
            *np.nan_to_num(values, nan=nodata).tolist(),
        ]
        with path.open("w", encoding="ascii") as stream:
            for row in rows:
                print(*(str(cell).removesuffix(".0") for cell in row), file=stream)
        if self.crs:
            path.with_suffix(".prj").write_text(self.crs.to_wkt(version="WKT1_ESRI"), "utf-8")

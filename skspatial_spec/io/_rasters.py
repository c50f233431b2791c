"""GeoTIFF files and ESRI's text grids."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._notes import ignoring
from .._typing import Array
from ._arrays import as_term
from ._request import Found, Request, beside, listed, position, require
from ._source import Source, check_size
from ._storage import Storage

_GRID_HEADER = re.compile(rb"(\s*(?!nan\b)[a-z_]+[ \t]+\S+[ \t]*(?=[\r\n]))+", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(
    rb"(?<!\S)(?!([-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|-?nan)(?!\S))\S+", re.IGNORECASE
)
_LOSSLESS = ("deflate", "lzw", "zstd", "lzma", "packbits")
#: The groups of tags that GDAL makes itself, or that are not pairs of a name and a text.
_NOT_COPIED = re.compile("IMAGE_STRUCTURE|DERIVED_SUBDATASETS|SUBDATASETS|RPC|xml:.*|json:.*")
#: Tags that say how the values are stored.
_OF_STORAGE = re.compile("fillvalue|missing_value|scale|offset|_range|valid_", re.IGNORECASE)


@contextmanager
def gdal(raw_points: bool = False) -> Iterator[Any]:
    """GDAL shifts the control points of a raster of points both as it reads and as it writes
    them, and some versions shift the same way twice. With ``raw_points`` it does neither.
    """
    rasterio = require("rasterio", "raster", "A GeoTIFF file or an ESRI grid")
    # By default a text grid is rounded to single precision.
    with (
        ignoring(rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(
            AAIGRID_DATATYPE="Float64",
            GDAL_TIFF_INTERNAL_MASK=True,
            GTIFF_POINT_GEO_IGNORE=raw_points,
        ),
    ):
        yield rasterio


@contextmanager
def new_geotiff(path: Path, **profile: Any) -> Iterator[Any]:
    """A raster to write, whole or by windows.

    GDAL does not report a write that fails as the file is closed. So it writes to memory, in
    compressed form, and Python writes to the disk.
    """
    with gdal("gcps" in profile) as rasterio, rasterio.MemoryFile() as memory:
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
    with gdal() as rasterio, source.on_disk() as path:
        try:
            with rasterio.open(path, driver=source.form) as raster:
                check_size(raster.shape, request.max_cells, source.size)
                if text:
                    _check_cells(raw, raster.shape)
                return _read(raster, request)
        except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as error:
            cause = str(error.__cause__ or error).replace(str(path), source.name)
            raise ValueError(f"The raster is damaged ({cause}). Fetch or save it again.") from error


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
            f"The grid declares {shape[0]} rows of {shape[1]} cells, but holds {count:,} cells. "
            "Correct its nrows and ncols, or fetch it again."
        )


def band_names(raster: Any) -> list[str]:
    return [name or f"band {k}" for k, name in enumerate(raster.descriptions, 1)]


def raster_labels(raster: Any) -> list[tuple[str, Array]]:
    """The name and the cells' centres of each axis that is longer than one."""
    a, b, c, d, e, f = tuple(raster.transform)[:6]
    rows, columns = np.arange(raster.height), np.arange(raster.width)
    labels = [("row", rows), ("col", columns)]
    if not (b or d or raster.transform.is_identity):
        y, x = ("lat", "lon") if raster.crs and raster.crs.is_geographic else ("y", "x")
        labels = [(y, f + e * (rows + 0.5)), (x, c + a * (columns + 0.5))]
    return [(name, at) for name, at in labels if len(at) > 1]


def read_band(raster: Any, k: int, window: Any = None) -> Array:
    """The values of band ``k``, counted from 0, with NaN where GDAL masks them."""
    if "complex" in raster.dtypes[k]:
        raise ValueError(f"{band_names(raster)[k]!r} is complex. Save its real part or modulus.")
    stored = raster.read(k + 1, window=window, masked=True).astype(float).filled(np.nan)
    return np.asarray(stored * raster.scales[k] + raster.offsets[k])


def left_out_of(raster: Any, band: int) -> list[str]:
    """The parts of a raster that :class:`RasterWriter` does not write."""
    others = [name for k, name in enumerate(band_names(raster)) if k != band]
    documents = [group for group in raster.tag_namespaces() if ":" in group]
    parts = {
        f"the bands {listed(others)}": others,
        "the overviews": raster.overviews(band + 1),
        f"the metadata {listed(documents)}": documents,
    }
    return [part for part, present in parts.items() if present]


def choose_band(raster: Any, request: Request) -> tuple[int, dict[int, bool]]:
    """The band of the values, and for each band of covariates whether it is a factor."""
    names = band_names(raster)
    terms = {
        position(names, name, "band"): name in request.factors
        for name in (*request.covariates, *request.factors)
    }
    options = [
        k for k, use in enumerate(raster.colorinterp) if use.name != "alpha" and k not in terms
    ]
    options = [k for k in options if names[k] not in [f"{name}_std" for name in names]]
    if request.value is None and len(options) != 1:
        raise ValueError(
            f"The file holds {listed(names)}. Choose one, as with value={options[0] + 1}."
        )
    band = options[0] if request.value is None else position(names, request.value, "band")
    if unused := [names[k] for k in options if k != band]:
        request.note(f"These bands were not used: {listed(unused)}.")
    request.left_out += left_out_of(raster, band)
    return band, terms


def _read(raster: Any, request: Request) -> Found:
    names, (band, terms) = band_names(raster), choose_band(raster, request)

    def read(k: int) -> Array:
        values = read_band(raster, k)
        if raster.dtypes[k] == "uint8" and raster.nodata is None and not request.missing:
            full = np.count_nonzero(values == 255 * raster.scales[k] + raster.offsets[k])
            request.note(
                f"The largest byte, 255, is in {full:,} of the cells of {names[k]!r}. If it marks "
                "missing ones, give missing=[255]."
                if full
                else None
            )
        return values

    a, b, _, d, e, _ = tuple(raster.transform)[:6]
    located = not raster.transform.is_identity
    if b or d:
        request.note("The raster is rotated, so its cells are labelled by row and column.")
    return Found(
        read(band),
        raster_labels(raster),
        RasterWriter.of(raster, band),
        names[band] if raster.count > 1 or raster.descriptions[0] else None,
        {names[k]: as_term(read(k), is_factor) for k, is_factor in terms.items()},
        located,
        (float(np.hypot(b, e)), float(np.hypot(a, d)))
        if located and min(raster.shape) > 1
        else None,
        "a palette" if raster.colorinterp[band].name == "palette" else None,
    )


@dataclass
class RasterWriter:
    """One band's storage and metadata, and the raster's place on the earth."""

    form: str
    name: str
    storage: Storage
    #: The arguments of ``rasterio.open`` that place the raster, and lay out its file.
    profile: dict[str, Any]
    description: str | None
    units: str | None
    palette: dict[int, tuple[int, ...]] | None
    #: By band (0 is the file, 1 the values) and group.
    tags: dict[tuple[int, str | None], dict[str, str]]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "driver" in state:
            # Such a pickle does not say how its source was stored, so it writes floats.
            profile = {"driver": "GTiff", "BIGTIFF": "IF_SAFER", "compress": "deflate"}
            state = {
                "form": state["driver"],
                "name": state["name"],
                "storage": Storage(np.dtype(float), codes=(np.nan,)),
                "profile": profile | {key: state[key] for key in ("crs", "transform")},
                "description": state["name"],
                "units": state["units"],
                "palette": None,
                "tags": {(k, None): tags for k, tags in enumerate(state["tags"])},
            }
        vars(self).update(state)

    @classmethod
    def of(cls, raster: Any, band: int) -> Self:
        old, nodata, (points, points_crs) = raster.profile, raster.nodatavals[band], raster.gcps
        if points:
            with gdal(raw_points=True) as rasterio, rasterio.open(raster.name) as again:
                points = again.gcps[0]
        profile = {"driver": "GTiff", "BIGTIFF": "IF_SAFER", "crs": raster.crs or points_crs}
        profile |= {"gcps": points} if points else {"transform": raster.transform}
        profile["rpcs"] = raster.tags(ns="RPC") or None
        profile["compress"] = old["compress"] if old.get("compress") in _LOSSLESS else "deflate"
        if old.get("tiled") and not (old["blockxsize"] % 16 or old["blockysize"] % 16):
            profile |= {key: old[key] for key in ("tiled", "blockxsize", "blockysize")}
        codes = () if nodata is None else (nodata,)
        storage = Storage(
            np.dtype(raster.dtypes[band]), raster.scales[band], raster.offsets[band], codes
        )
        tags = {
            (new, group): raster.tags(k, ns=group)
            for new, k in enumerate((0, band + 1))
            for group in (None, *raster.tag_namespaces(k))
            if not _NOT_COPIED.fullmatch(group or "")
        }
        paletted = raster.colorinterp[band].name == "palette"
        palette = raster.colormap(band + 1) if paletted else None
        about = raster.descriptions[band], raster.units[band], palette, tags
        return cls(raster.driver, band_names(raster)[band], storage, profile, *about)

    def write(self, path: Path, filled: Array, std: Array, dtype: str) -> None:
        if self.form == "GTiff":
            with self.opened(path, filled.shape, self.storage.dtype_for(filled, dtype)) as put:
                put(filled, std)
            return
        for target, values in ((path, filled), (beside(path), std)):
            self._write_grid(target, values)

    @contextmanager
    def opened(
        self, path: Path, shape: tuple[int, ...], dtype: str = "source"
    ) -> Iterator[Callable[..., None]]:
        """Create a GeoTIFF file, and yield ``put(filled, std, window=None)``.

        The errors are a second band. Bands share one type, so beside integers they are a second
        file. With ``dtype="source"``, a value beyond the type's range is written as its limit.
        """
        floats = Storage(np.dtype(float), codes=(np.nan,))
        storage = self.storage if dtype == "source" else floats
        profile = self.profile | {"height": shape[0], "width": shape[1]}
        with ExitStack() as stack:

            def create(path: Path, count: int, like: Storage) -> Any:
                nodata = like.codes[0] if like.codes else None
                options = {"count": count, "dtype": like.dtype.name, "nodata": nodata}
                return stack.enter_context(new_geotiff(path, **profile, **options))

            out = errors = create(path, 1 if storage.whole else 2, storage)
            of_errors = Storage(storage.dtype, codes=storage.codes)
            if storage.whole:
                of_errors = Storage(np.dtype(np.float32), codes=(np.nan,))
                errors = create(beside(path), 1, of_errors)
            self._describe(out, errors, storage)

            def put(filled: Array, std: Array, window: Any = None) -> None:
                out.write(storage.encode(filled), 1, window=window)
                errors.write(of_errors.encode(std), errors.count, window=window)
                if storage.whole and not storage.codes and np.isnan(filled).any():
                    if out.mask_flag_enums[0][0].name == "all_valid":
                        out.write_mask(True)
                    out.write_mask(~np.isnan(filled), window=window)

            yield put

    def _describe(self, out: Any, errors: Any, storage: Storage) -> None:
        out.scales, out.offsets = (storage.scale, 1)[: out.count], (storage.offset, 0)[: out.count]
        for raster, k, name in (
            (out, 1, self.description),
            (errors, errors.count, f"{self.name}_std"),
        ):
            raster.set_band_description(k, name or "")
            raster.set_band_unit(k, self.units or "")
        if self.palette and storage.whole:
            out.write_colormap(1, self.palette)
        for (k, group), tags in self.tags.items():
            kept = {
                key: text
                for key, text in tags.items()
                if not key.startswith("STATISTICS_")
                and key not in ("bidx", "ns")
                and (storage is self.storage or not _OF_STORAGE.search(key))
            }
            out.update_tags(k, group, **kept)

    def _write_grid(self, path: Path, values: Array) -> None:
        """GDAL's own writer of ESRI grids does not say why it failed."""
        nodata = next(filter(np.isfinite, self.storage.codes), -9999.0)
        while np.any(values == nodata):
            nodata = min(10 * nodata - 9, -9999.0)
        (height, width), (dx, _, left, _, dy, top) = values.shape, self.profile["transform"][:6]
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
        if crs := self.profile["crs"]:
            path.with_suffix(".prj").write_text(crs.to_wkt(version="WKT1_ESRI"), "utf-8")

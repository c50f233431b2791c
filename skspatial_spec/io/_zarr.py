"""Reading the cells of a Zarr store, and copying it with other values in them."""

import itertools
import json
import math
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._field.packing import STORAGE_ATTRIBUTES, typed_codes
from .._notes import ignoring
from .._typing import Array
from ._conventions import Index, Places, cf_storage, errors_of, moved, unpacked
from ._request import listed, require, warn_left_out
from ._source import CELLS_PER_BYTE, MAX_CELLS, TooLarge, check_size
from ._storage import Storage

_METADATA = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")
#: Where format 2 names an array's dimensions.
_DIMENSIONS = "_ARRAY_DIMENSIONS"
#: Zarr warns of each habit of xarray's that its format 3 does not yet describe.
_UNSPECIFIED = "(?s).*(Zarr format 3|Zarr V3|Zarr version 3|not recognized as a component)"


def zarr_libraries() -> tuple[Any, Any]:
    return require("zarr", "zarr", "A Zarr store"), require("xarray", "zarr", "A Zarr store")


@contextmanager
def _reading() -> Iterator[None]:
    """Each codec has errors of its own, which all become one."""
    try:
        with ignoring(Warning, _UNSPECIFIED):
            yield
    except (TooLarge, MemoryError):
        raise
    except Exception as error:
        raise RuntimeError(str(error) or type(error).__name__) from error


def _dimensions(array: Any) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", ()) or array.attrs.get(_DIMENSIONS, ()))


class ZarrStore:
    """The :class:`Variables` of a local store of ``size`` bytes."""

    def __init__(self, path: Path, size: int):
        self.zarr, self.xr = zarr_libraries()
        self.path, self.most = path, max(CELLS_PER_BYTE * size, MAX_CELLS)
        self._attributes: dict[str, dict[str, Any]] = {}
        with _reading():
            # The arrays' own metadata count, since a consolidated copy may be out of date.
            store = self.zarr.storage.LocalStore(path, read_only=True)
            self.root = self.zarr.open(store, mode="r")
            self.arrays = {"": self.root}
            if isinstance(self.root, self.zarr.Group):
                self.root = self.zarr.open_group(store, mode="r", use_consolidated=False)
                members = self.root.members(max_depth=None)
                self.arrays = {key: a for key, a in members if isinstance(a, self.zarr.Array)}
        for key, array in self.arrays.items():
            if not key or ("/" not in key and len(_dimensions(array)) != array.ndim):
                raise ValueError(
                    f"The array {key or path.name!r} is not in a group with named dimensions. Save "
                    "it with xarray's to_zarr, or as .npy."
                )
            codecs = (*array.filters, *array.compressors)
            if any(getattr(codec, "codec_id", "") == "pickle" for codec in codecs):
                raise ValueError(
                    f"The array {key!r} holds Python objects, which are not safe to load. Save the "
                    "store without it."
                )
            # A chunk is unpacked whole, however little of it is wanted.
            if math.prod(array.chunks) * max(array.dtype.itemsize // 8, 1) > self.most:
                raise TooLarge(
                    f"The array {key!r} declares chunks of shape {array.chunks}, which is over the "
                    f"limit of {self.most:,} cells. Save it with smaller chunks."
                )

    def undecoded(self, limit: int) -> Any:
        huge = [k for k, a in self.arrays.items() if _dimensions(a) == (k,) and a.size > limit]
        with _reading():
            return self.xr.open_zarr(
                self.root.store,
                chunks=None,
                consolidated=False,
                decode_cf=False,
                drop_variables=huge,
            )

    def dimensions(self, name: str) -> tuple[str, ...]:
        return _dimensions(self.arrays[name])

    def _attrs(self, key: str) -> dict[str, Any]:
        """The attributes as xarray has them, since each format keeps the fill value its own way."""
        group, _, name = key.rpartition("/")
        if key not in self._attributes:
            with _reading():
                store = self.xr.backends.ZarrStore.open_group(
                    self.root.store, mode="r", group=group or None, consolidated=False
                )
                self._attributes[key] = dict(store.get_variables()[name].attrs)
        return self._attributes[key]

    def _fill(self, key: str) -> tuple[Any, bool]:
        """What to store in a missing cell, and whether readers already take it for one."""
        dtype, attrs = self.arrays[key].dtype, self._attrs(key)
        if codes := typed_codes(attrs, dtype):
            return np.ravel(codes["_FillValue" if "_FillValue" in codes else "missing_value"])[
                0
            ], True
        if dtype.kind in "iu" and attrs.get("dtype") != "bool":
            return dtype.type(
                np.iinfo(dtype).max if dtype.kind == "u" else np.iinfo(dtype).min
            ), False
        empty = {"f": np.nan, "c": np.nan, "M": "NaT", "m": "NaT", "b": 0, "i": 0}.get(
            dtype.kind, ""
        )
        return np.array(empty, dtype)[()], True

    def storage(self, name: str) -> Storage:
        if (dtype := self.arrays[name].dtype).kind not in "iuf":
            return Storage(np.dtype(float))
        return cf_storage(self._attrs(name), dtype, self._fill(name)[0])

    def _raw(self, name: str, index: Index) -> Array:
        with _reading():
            return np.asarray(self.arrays[name].oindex[index or ...])

    def read(self, name: str, index: Index) -> Array:
        raw = self._raw(name, index)
        if raw.dtype.kind not in "iuf":
            return raw.astype(float)
        return unpacked(raw, self._attrs(name), self.storage(name))

    def _along(self, key: str, places: Places) -> list[Array | None]:
        """An array in a group shares those of the root's dimensions that have its name and size."""
        top = (array for name, array in self.arrays.items() if "/" not in name)
        shared = {
            pair for array in top for pair in zip(_dimensions(array), array.shape, strict=True)
        }
        array = self.arrays[key]
        pairs = itertools.zip_longest(_dimensions(array), array.shape)
        return [places.get(pair[0]) if pair in shared else None for pair in pairs]

    @contextmanager
    def filled_copy(
        self, path: Path, name: str, dtype: str, places: Places, labels: Mapping[str, Array]
    ) -> Iterator[Callable[..., None]]:
        changed = [
            key for key in self.arrays if any(at is not None for at in self._along(key, places))
        ]
        self._copy_files(path, {name, *changed})
        with ignoring(Warning, _UNSPECIFIED):
            store = self.zarr.storage.LocalStore(path)
            root = self.zarr.open_group(store, mode="r+", use_consolidated=False)
            empty = []
            for key in changed:
                if key in labels:
                    as_floats = not self.storage(key).holds(labels[key])
                    self._put(
                        key,
                        self._define(root, key, places, as_floats),
                        places,
                        as_floats,
                        labels[key],
                    )
                elif key != name and self._move(key, self._define(root, key, places), places):
                    empty.append(key)
            warn_left_out([f"values of {listed(empty)} in the new cells"] * bool(empty))
            as_floats = dtype == "float64" or self.arrays[name].dtype.kind not in "iuf"
            values = self._define(root, name, places, as_floats)
            title, attrs, ancillary = errors_of(name, self._attrs(name), self.arrays)
            values.attrs["ancillary_variables"] = ancillary
            errors = _floats(
                root, title, values, attrs, "f8" if values.dtype.itemsize == 8 else "f4"
            )

            def put(filled: Array, std: Array, index: Index = ()) -> None:
                self._put(name, values, places, as_floats, filled, index)
                _write(errors, index, std)

            yield put
            if self._is_consolidated():
                self.zarr.consolidate_metadata(store)

    def _is_consolidated(self) -> bool:
        if not (file := self.path / "zarr.json").exists():
            return (self.path / ".zmetadata").exists()
        return bool(json.loads(file.read_bytes()).get("consolidated_metadata"))

    def _copy_files(self, path: Path, rewritten: set[str]) -> None:
        """Every group and array as it is stored, less the chunks that will be written anew."""
        folders = {"", *(key for key, _ in self.root.members(max_depth=None))}
        for key in sorted(folders):
            whole = key in self.arrays and key not in rewritten
            folder = self.path / key
            for file in folder.rglob("*") if whole else (folder / name for name in _METADATA):
                if file.is_file():
                    target = path / file.relative_to(self.path)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, target)

    def _define(self, root: Any, key: str, places: Places, as_floats: bool = False) -> Any:
        """The empty array in the copy, in its new shape."""
        new, along = root[key], self._along(key, places)
        shape = tuple(n if at is None else len(at) for n, at in zip(new.shape, along, strict=True))
        check_size(shape, self.most)
        if shape != new.shape:
            new.resize(shape)
        if not as_floats:
            return new
        attrs = {k: v for k, v in new.attrs.items() if k not in (*STORAGE_ATTRIBUTES, "dtype")}
        return _floats(root, key, new, attrs, "f8")

    def _declare_fill(self, key: str, new: Any) -> None:
        fill, known = self._fill(key)
        if not known and "missing_value" not in new.attrs:
            new.attrs["missing_value"] = int(fill)

    def _move(self, key: str, new: Any, places: Places) -> bool:
        """Copy another variable to its new places, and say whether it gains cells."""
        along, fill = self._along(key, places), self._fill(key)[0]
        if gains := any(at is not None and at.min() < 0 for at in along):
            self._declare_fill(key, new)
        for part in _chunks(new, ()):
            new[part] = moved(partial(self._raw, key), self.arrays[key].shape, along, part, fill)
        return gains

    def _put(
        self, key: str, new: Any, places: Places, as_floats: bool, values: Array, index: Index = ()
    ) -> None:
        if not as_floats:
            old, along = self.arrays[key], self._along(key, places)
            before = moved(partial(self.read, key), old.shape, along, index, np.nan)
            raw = moved(partial(self._raw, key), old.shape, along, index, self._fill(key)[0])
            if np.isnan(values).any():
                self._declare_fill(key, new)
            same = (before == values) | (np.isnan(before) & np.isnan(values))
            encoded = self.storage(key).encode(values).view(old.dtype.newbyteorder("="))
            values = np.where(same, raw, encoded)
        _write(new, index, values)


def _floats(root: Any, key: str, like: Any, attrs: dict[str, Any], dtype: str) -> Any:
    """An array on the same dimensions as another, and compressed and chunked like it."""
    dims, third = _dimensions(like), like.metadata.zarr_format == 3
    return root.create_array(
        key,
        shape=like.shape,
        dtype=dtype,
        chunks=like.chunks,
        shards=like.shards,
        compressors=like.compressors or None,
        fill_value=np.nan,
        attributes=attrs if third else attrs | {_DIMENSIONS: list(dims)},
        dimension_names=dims if third else None,
        overwrite=True,
    )


def _chunks(array: Any, index: Index) -> Iterator[tuple[slice, ...]]:
    """The parts of a window that each lie in one file of the store."""
    sides = []
    for part, size, step in itertools.zip_longest(index, array.shape, array.shards or array.chunks):
        start, stop, _ = (part if isinstance(part, slice) else slice(None)).indices(size)
        edges = [start, *range(start - start % step + step, stop, step), stop]
        sides.append(list(itertools.starmap(slice, itertools.pairwise(edges))))
    return itertools.product(*sides)


def _write(array: Any, index: Index, cells: Array) -> None:
    """Zarr writes many files at once, and goes on after one fails. So give it one at a time."""
    parts = list(_chunks(array, index))
    for part in parts:
        pairs = zip(part, parts[0], strict=True)
        array[part] = cells[tuple(slice(s.start - o.start, s.stop - o.start) for s, o in pairs)]


def save_store(path: Path, dataset: Any) -> None:
    """Save a small dataset by way of memory, so that a failure of the disk ends the writing."""
    files: dict[str, Any] = {}
    with ignoring(Warning, _UNSPECIFIED):
        dataset.to_zarr(zarr_libraries()[0].storage.MemoryStore(files), consolidated=True)
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.to_bytes())

"""Parquet files, which are read as tables and written back with their own types."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._field.calendars import as_times
from .._typing import Array
from ._cells import Parser
from ._replacing import through_memory
from ._request import Request, listed, pandas, require
from ._sheet import Sheet, as_text, sheet_of
from ._source import Source, TooLarge, check_size, unpacked_limit
from ._storage import Storage

#: pyarrow's names for writing, where they differ from those that it reports.
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZO": "SNAPPY"}


def _arrow(module: str = "pyarrow") -> Any:
    return require(module, "parquet", "A Parquet file")


def read_parquet(source: Source, request: Request) -> Sheet:
    request.refuse("a Parquet file", "sheet", "delimiter", "encoding")
    pa, pq = _arrow(), _arrow("pyarrow.parquet")
    # Converting a period makes pandas teach Arrow its types.
    pa.array(pandas().period_range("2000", periods=1).array)
    try:
        with source.on_disk() as path, pa.OSFile(str(path)) as stream:
            file = pq.ParquetFile(stream)
            _check_size(file, stream, source.size, request)
            table = file.read()
            codec = file.metadata.row_group(0).column(0).compression if len(table) else ""
        nested = [field.name for field in table.schema if pa.types.is_nested(field.type)]
        frame = table.drop_columns(nested).to_pandas()
    except (pa.ArrowException, OSError, KeyError) as error:
        raise ValueError(
            f"The Parquet file is damaged ({error}). Fetch or save it again."
        ) from error
    if nested:
        request.note(f"These columns hold lists or records, and were not used: {listed(nested)}.")
    sheet = sheet_of(frame, Parser(request.decimal or ".", request.missing, request.date_format))
    # The sheet begins with the frame's index, if that says anything.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    fields = [name for name in table.column_names if name not in (*index, *nested)]
    fields = [*index[: len(sheet.columns) - len(fields)], *fields]
    names = {
        own: name for own, name in zip(sheet.names, fields, strict=True) if isinstance(name, str)
    }
    template = ParquetTemplate(table, names, sheet.names[0], _CODECS.get(codec, codec))
    return replace(sheet, form="parquet", template=template)


def _check_size(file: Any, stream: Any, n_bytes: int, request: Request) -> None:
    """Refuse too many cells, and text that is stored once but stands in every row."""
    pa, about = _arrow(), file.metadata
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    cells = sum(g.column(k).num_values for g in groups for k in range(about.num_columns))
    width = max(about.num_columns, 1)
    check_size((max(about.num_rows, -(-cells // width)), width), request.max_cells, n_bytes)
    # Numbers are bounded by their count, so each cell is allowed the length of a short name.
    limit = unpacked_limit(n_bytes) + 64 * max(cells, request.max_cells or 0)
    columns = [about.schema.column(k) for k in range(about.num_columns)]
    size = sum(g.total_byte_size for g in groups) + about.num_rows * sum(c.length for c in columns)
    texts = [column.path for column in columns if column.physical_type == "BYTE_ARRAY"]
    if texts and size <= limit:
        coded = _arrow("pyarrow.parquet").ParquetFile(stream, read_dictionary=texts)
        for group in range(len(groups)):
            parts = [
                c for column in coded.read_row_group(group, texts).columns for c in column.chunks
            ]
            size += sum(_text_size(pa, part) for part in parts)
    if size > limit:
        raise TooLarge(
            f"The file unpacks to {size // 2**20:,} MiB, which is over the limit of "
            f"{limit // 2**20:,}. Save it without its long texts, or give max_cells={size // 64}."
        )


def _text_size(pa: Any, part: Any) -> int:
    """The bytes that an array's coded texts would take if each were written out."""
    if pa.types.is_struct(part.type):
        return sum(_text_size(pa, child) for child in part.flatten())
    if pa.types.is_nested(part.type):
        return _text_size(pa, part.values)
    if not pa.types.is_dictionary(part.type):
        return 0
    lengths = _arrow("pyarrow.compute").binary_length(part.dictionary).take(part.indices)
    return int(lengths.fill_null(0).to_numpy().sum(dtype=np.int64))


@dataclass
class ParquetTemplate:
    table: Any
    #: The field that holds each column of the sheet. A pandas RangeIndex has none.
    names: dict[str, str]
    #: The name of the sheet's first column.
    first: str
    codec: str

    def save_long(
        self, path: Path, columns: dict[str, Array], rows: Array, value: str, dtype: str
    ) -> None:
        pa, new = _arrow(), rows < 0
        kept = self.table.take(pa.array(rows, mask=new))
        arrays = dict(zip(kept.column_names, kept.columns, strict=True))
        *own, errors, flags = columns
        for name in own:
            field, cells = self.names.get(name), columns[name]
            if name == value:
                (arrays[field],) = _values([cells], [arrays[field].type], dtype)
            elif field is not None and any(cell is not None for cell in cells[new]):
                added = _labels(cells[new], self.table[field])
                both = pa.chunked_array([*self.table[field].cast(added.type).chunks, added])
                arrays[field] = both.take(np.where(new, len(self.table) + new.cumsum() - 1, rows))
        arrays[errors] = pa.array(columns[errors].astype(float), from_pandas=True)
        arrays[flags] = pa.array(columns[flags].astype(np.int8))
        self._save(path, arrays)

    def save_wide(
        self, path: Path, header: list[Any], rows: list[list[Any]], labelled: bool, dtype: str
    ) -> None:
        fields = [self.names.get(as_text(name)) for name in header]
        columns, arrays = np.array(rows, object).T, {}
        if labelled:
            if side := fields[0] or self.names.get(self.first):
                arrays[side] = _labels(columns[0], self.table[side])
            fields, header, columns = fields[1:], header[1:], columns[1:]
        usual = self.table[next(filter(None, fields))].type
        types = [self.table[field].type if field else usual for field in fields]
        names = [field or as_text(name) for field, name in zip(fields, header, strict=True)]
        self._save(
            path, arrays | dict(zip(names, _values(list(columns), types, dtype), strict=True))
        )

    def _save(self, path: Path, arrays: dict[str, Any]) -> None:
        pa, old = _arrow(), self.table.schema
        fields = []
        for name, array in arrays.items():
            field = (
                old.field(name).with_type(array.type)
                if name in old.names
                else pa.field(name, array.type)
            )
            fields.append(field.with_nullable(field.nullable or array.null_count > 0))
        metadata = dict(old.metadata or {})
        if about := old.pandas_metadata:
            # pandas must not turn a column back into a type that it no longer has.
            gone = {f.name for f in old if f.name not in arrays or arrays[f.name].type != f.type}
            index = about["index_columns"]
            about["columns"] = [
                c
                for c in about["columns"]
                if c.get("field_name") not in gone or c["field_name"] in index
            ]
            about["index_columns"] = [at for at in index if isinstance(at, dict) or at in arrays]
            for at in index:
                if isinstance(at, dict):
                    at["stop"] = at["start"] + at["step"] * len(array)
            metadata[b"pandas"] = json.dumps(about).encode()
        table = pa.table(list(arrays.values()), schema=pa.schema(fields, metadata))
        with through_memory(path) as stream:
            _arrow("pyarrow.parquet").write_table(table, stream, compression=self.codec)


def _values(columns: list[Array], types: list[Any], dtype: str) -> list[Any]:
    """Columns of values in the source's types, or as floats where a type cannot hold them."""
    pa, parser = _arrow(), Parser()
    arrays = []
    for cells, kind in zip(columns, types, strict=True):
        if (
            pa.types.is_string(kind)
            or pa.types.is_large_string(kind)
            or pa.types.is_dictionary(kind)
        ):
            cells = np.array([parser.number(as_text(cell).strip()) for cell in cells])
        values = np.where(pandas().isna(cells), np.nan, cells).astype(float)
        absent, stored = np.isnan(values), None
        if pa.types.is_integer(kind):
            stored = Storage(np.dtype(kind.to_pandas_dtype()))
        elif pa.types.is_decimal(kind):
            most = 10.0**kind.precision - 1
            stored = Storage(np.dtype(np.int64), 10.0**-kind.scale, valid=(-most, most))
        if stored is not None and stored.dtype_for(values, dtype) == "source":
            numbers = pa.array(
                stored.encode(values) * (stored.scale if stored.scale != 1 else 1), mask=absent
            )
            arrays.append(numbers.cast(kind, safe=False))
        else:
            single = dtype == "source" and pa.types.is_float32(kind)
            arrays.append(pa.array(values.astype(np.float32 if single else float), mask=absent))
    return arrays


def _labels(cells: Array, like: Any) -> Any:
    """Coordinates in the type of the source's column, or a wider one if that cannot hold them."""
    pa, pd, kind = _arrow(), pandas(), like.type
    if pa.types.is_timestamp(kind) and kind.tz:
        source = like.to_pandas()
        on_wall = np.array_equal(np.asarray(as_times(source)), source.dt.tz_localize(None))
        times = pd.DatetimeIndex(list(cells)).tz_localize(
            kind.tz if on_wall else "UTC",
            ambiguous=np.ones(len(cells), bool),
            nonexistent="shift_forward",
        )
        return pa.array(times).cast(kind)
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pa.array(pd.array([pd.Period(cell, kind.freq) for cell in cells]))
    plain = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_string(plain) or pa.types.is_large_string(plain):
        array = pa.array([as_text(cell) for cell in cells], plain)
    elif pa.types.is_time(plain):
        array = pa.array([pd.Timestamp(as_text(cell)).time() for cell in cells])
    else:
        array = pa.array(
            pd.Series(list(cells), dtype=float if pa.types.is_decimal(plain) else None)
        )
    try:
        array = array.cast(plain)
    except pa.ArrowInvalid:
        return array
    return array.dictionary_encode().cast(kind) if pa.types.is_dictionary(kind) else array

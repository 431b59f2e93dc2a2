"""Parquet that is too large to load, or a folder of it: read by column, or in batches of rows."""

import copy
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._maths.compiled import Ints
from ..formats import needs
from .body import Body
from .parquet import UNNAMED_INDEX, FrameBody
from .text_rows import Sheet

_BUFFER = 2**16  # bytes of each column. Without a buffer, Arrow reads whole row groups
_TOP_ROWS = 200


class ParquetParts:
    """Files with the same columns. A subfolder such as ``year=2020`` adds a column to its files."""

    def __init__(self, path: Path) -> None:
        self._arrow = arrow = needs("pyarrow", "parquet")
        self._parquet = needs("pyarrow.parquet", "parquet")
        self._files, self._keys = _files_in(path) if path.is_dir() else ([path], [{}])
        facts = [self._facts(file, path) for file in self._files]
        self.n_rows = sum(own.num_rows for own in facts)
        schemas = [own.schema.to_arrow_schema() for own in facts]
        for file, schema, keys in zip(self._files, schemas, self._keys, strict=True):
            if odd := {*schema.names, *keys} ^ {*schemas[0].names, *self._keys[0]}:
                raise ValueError(
                    f"only one of {self._files[0].relative_to(path)} and {file.relative_to(path)} "
                    f"has the column {min(odd)!r}"
                )
        try:
            self.schema = arrow.unify_schemas(schemas, promote_options="permissive")
        except (arrow.ArrowTypeError, arrow.ArrowInvalid) as error:
            raise ValueError(f"a column has different types in its files ({error})") from None
        for name in (name for name in self._keys[0] if name not in self.schema.names):
            kind = arrow.array([keys[name] for keys in self._keys]).type
            self.schema = self.schema.append(arrow.field(name, kind))
        index = (self.schema.pandas_metadata or {}).get("index_columns", [])
        stored = [name for name in index if isinstance(name, str)]
        self.names = list(dict.fromkeys([*stored, *self.schema.names]))
        self._range = next(
            (own for own in index if isinstance(own, dict) and not path.is_dir()), None
        )
        if not self.n_rows:
            raise ValueError("it is empty")

    def batches(self, n_rows: int) -> Iterator[Body]:
        before = 0
        for table in self._tables(self.names, n_rows):
            body = FrameBody(
                self.frame_of(table, before), Sheet([], None, []), self.schema, table.column
            )
            body.lines_before, before = before, before + len(table)
            yield body

    def joined(self) -> Body:
        """All rows, in memory."""
        table = self._arrow.concat_tables(self._tables(self.names, self.n_rows))
        return FrameBody(self.frame_of(table, 0), Sheet([], None, []), self.schema, table.column)

    def column(self, name: str) -> Any:
        return self._series(self._arrow.concat_tables(self._tables([name], 2**18)).column(0))

    def top(self) -> Any:
        """A frame of the first rows."""
        tables, found = self._tables(self.names, _TOP_ROWS), list[Any]()
        while sum(map(len, found)) < min(_TOP_ROWS, self.n_rows):
            found.append(next(tables))
        return self.frame_of(self._arrow.concat_tables(found), None)

    def frame_of(self, table: Any, before: int | None) -> Any:
        """An Arrow table as a DataFrame. `before` is the number of rows that precede it.

        A named or non-default RangeIndex saved by pandas becomes a column, unless `before` is None.
        """
        import pandas as pd

        frame = pd.concat(map(self._series, table.columns), axis=1)
        frame.columns = [UNNAMED_INDEX.sub("", name) for name in table.column_names]
        own = self._range
        if own and before is not None and (own["name"], own["start"], own["step"]) != (None, 0, 1):
            labels = own["start"] + own["step"] * (before + frame.index)
            frame.insert(0, own["name"] or "", labels, allow_duplicates=True)
        return frame

    def release(self) -> None:
        """Free the memory that Arrow would keep for the columns that were read."""
        self._arrow.default_memory_pool().release_unused()

    def _facts(self, file: Path, path: Path) -> Any:
        try:
            return self._parquet.read_metadata(file)
        except (self._arrow.ArrowInvalid, OSError) as error:
            name = file.relative_to(path) if path.is_dir() else "it"
            raise ValueError(f"{name} is not a Parquet file, or is cut short ({error})") from None

    def _series(self, column: Any) -> Any:
        """An Arrow column as a Series, with nullable integers, since floats would lose digits."""
        import pandas as pd

        if column.null_count and self._arrow.types.is_integer(column.type):
            name = str(column.type).title().replace("Uint", "UInt")
            return column.to_pandas(types_mapper=lambda _: pd.api.types.pandas_dtype(name))
        return column.to_pandas()

    def _tables(self, names: list[str], n_rows: int) -> Iterator[Any]:
        arrow = self._arrow
        schema = arrow.schema([self.schema.field(name) for name in names])
        for file, keys in zip(self._files, self._keys, strict=True):
            with self._parquet.ParquetFile(file, buffer_size=_BUFFER, pre_buffer=False) as source:
                stored = [name for name in names if name in source.schema_arrow.names]
                wanted = stored or source.schema_arrow.names[:1]
                for batch in source.iter_batches(n_rows, columns=wanted, use_threads=False):
                    columns = [
                        batch.column(name)
                        if name in stored
                        else arrow.repeat(keys[name], len(batch))
                        for name in names
                    ]
                    yield arrow.table(columns, names).cast(schema)


def _files_in(folder: Path) -> tuple[list[Path], list[dict[str, Any]]]:
    """A folder's files in numeric order of their names, and each one's partition keys.

    Names that start with a point or an underscore are metadata files, and hold no rows.
    """
    from urllib.parse import unquote

    found = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    files = [file for file in found if not any(part[0] in "._" for part in file.parts)]
    if not files:
        raise ValueError("the folder holds no Parquet file")
    files.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(file)))
    keys: list[dict[str, Any]] = [
        dict(map(unquote, part.split("=", 1)) for part in file.parts[:-1] if "=" in part)  # type: ignore[misc]
        for file in files
    ]
    for own in keys:
        own.update({name: None for name in own if own[name] == "__HIVE_DEFAULT_PARTITION__"})
    for name in keys[0]:
        named = [own for own in keys if own.get(name) is not None]
        if all(re.fullmatch(r"-?(0|[1-9]\d{0,17})(\.\d+)?", own[name]) for own in named):
            kind = float if any("." in own[name] for own in named) else int
            for own in named:
                own[name] = kind(own[name])
    return [folder / file for file in files], keys


class ColumnBody(FrameBody):
    """A Parquet body that keeps in memory only its first rows and the last column read."""

    is_large = True

    def __init__(self, parts: ParquetParts) -> None:
        super().__init__(parts.top(), Sheet([], None, []), parts.schema, parts.column)
        self._parts, self._last = parts, dict[int, Any]()
        self._kept: Ints | None = None

    def __len__(self) -> int:
        return self._parts.n_rows if self._kept is None else len(self._kept)

    def line(self, row: int) -> int:
        return 1 + int(row if self._kept is None else self._kept[row])

    def stored(self, column: int) -> Any:
        if column not in self._last:
            found = self._parts.column(self._parts.names[column])
            self._last = {column: found if self._kept is None else found.take(self._kept)}
        return self._last[column]

    def forget(self) -> None:
        super().forget()
        self._last = {}
        self._parts.release()

    def only(self, rows: Ints) -> Body:
        other = copy.copy(self)
        other._kept = rows if self._kept is None else self._kept[rows]
        other._cells, other._last = {}, {}
        return other

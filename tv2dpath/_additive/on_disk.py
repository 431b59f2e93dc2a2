"""Columns stored on disk, so that only one of them is in memory at a time."""

import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import pandas as pd


class DiskStore:
    """Objects in a temporary file. The file has no name, so it goes when the process does."""

    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, item: Any) -> int:
        """Store an object, and return the file position to pass to `get`."""
        with self._lock:
            place = self._file.seek(0, 2)
            try:
                pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
                self._file.flush()
            except OSError as error:
                raise OSError(
                    f"cannot keep the rows in {tempfile.gettempdir()} ({error.strerror}): set "
                    "TMPDIR to a folder with more room"
                ) from error
        return place

    def get(self, place: int) -> Any:
        with self._lock:
            self._file.seek(place)
            return pickle.load(self._file)


class DiskFrame:
    """Columns on disk, with as much of a DataFrame's interface as a fit needs.

    Each use of a column reads it again.
    """

    def __init__(self, n_rows: int) -> None:
        self._store, self._n_rows = DiskStore(), n_rows
        self._places: dict[str, int] = {}
        self._change: Callable[[Any, str], Any] = lambda column, _: column

    def changed(self, change: Callable[[Any, str], Any]) -> "DiskFrame":
        """A view of this frame whose columns are ``change(column, name)``."""
        other = copy(self)
        other._change = change
        return other

    @property
    def columns(self) -> Any:
        return pd.Index(self._places)

    @property
    def shape(self) -> tuple[int, int]:
        return self._n_rows, len(self._places)

    @property
    def empty(self) -> bool:
        return not all(self.shape)

    def __len__(self) -> int:
        return self._n_rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __setitem__(self, name: str, values: Any) -> None:
        self._places[name] = self._store.put(pd.Series(values, name=name, copy=False))

    def __getitem__(self, name: str) -> Any:
        column = self._change(self._store.get(self._places[name]), name)
        return pd.Series(column, name=name, copy=False)

    def get(self, name: str) -> Any:
        return self[name] if name in self._places else None

    def pop(self, name: str) -> Any:
        column = self[name]
        del self._places[name]
        return column

    def items(self) -> Iterator[tuple[str, Any]]:
        return ((name, self[name]) for name in self)

    def take(self, rows: Any) -> Any:
        """These rows, as a DataFrame."""
        return pd.DataFrame({name: column.take(rows) for name, column in self.items()}, copy=False)

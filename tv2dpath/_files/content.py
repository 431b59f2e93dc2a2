"""A file's content, a picture or a table, with the metadata to write a similar file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt

from .._input.alignment import Axis, Layout
from .._maths.compiled import Floats, Mask


@dataclass(kw_only=True)
class Content:
    """The base of pictures and tables, so that both are checked and aligned in the same way."""

    notes: list[str] = field(default_factory=list)
    beside: dict[str, Floats] = field(default_factory=dict)
    """The further columns or variables of numbers that were asked for, laid out like the values."""
    others: dict[str, Any] = field(default_factory=dict)
    """The further columns or variables of text, laid out like the values."""
    sidecars: dict[str, bytes] = field(default_factory=dict)
    """The contents of its georeferencing files (projection and world file), by name."""
    origin: Any = None
    """The variable of a NetCDF file that it came from, as a Dataset."""
    coordinates: dict[Any, list[Any] | None] = field(default_factory=dict)
    """That variable's labels, by dimension."""
    part: dict[Any, Any] = field(default_factory=dict)
    """The label of each dimension that was fixed."""
    orders: dict[Any, Any] = field(default_factory=dict)
    """For each dimension that was sorted, the original positions of its labels in the file."""
    calendars: tuple[str | None, ...] = (None, None)
    """The calendars of the rows' and the columns' dates, or None for the standard one."""
    is_series: bool = False
    """Whether the file holds a 1-D array, which is held here as one column."""

    def planes(self) -> list[Floats]:
        raise NotImplementedError

    def like_a_plane(self, values: Floats) -> Floats:
        """The values, with a fitted series reshaped to the row or column that it came from."""
        return values.reshape(self.planes()[0].shape) if 1 in values.shape else values

    def labels(self, axis: int) -> list[Any] | None:
        """The labels of the rows (axis 0) or columns (axis 1), as tuples if they have levels."""
        return [None, None, *self.coordinates.values()][axis - 2]

    def lines(self, axis: int) -> Floats:
        """A matrix of the rows (axis 0) or columns (axis 1), each joined across all planes."""
        planes = [plane.T if axis else plane for plane in self.planes()]
        return planes[0] if len(planes) == 1 else np.hstack(planes)

    @property
    def may_be_sorted_as_text(self) -> bool:
        """Whether the labels may have been sorted alphabetically, as in a pivot table.

        A long table's labels have been put in order already.
        """
        return True

    def layout(self) -> Layout:
        import pandas as pd

        shape = len(planes := self.planes()), *planes[0].shape
        sides = list(self.coordinates.items()) or [(None, None)] * 2
        axes = (
            Axis(length, name, labels and pd.Index(labels), stored=self.orders.get(name))
            for length, (name, labels) in zip(shape[-len(sides) :], sides, strict=True)
        )
        return Layout(tuple(axes), self.part)

    def relabel(self, axis: int, labels: list[Any]) -> None:
        """Put the rows or the columns in this order. A new label gets missing cells."""
        places = {label: place for place, label in enumerate(self.labels(axis) or ())}
        picks = [places.get(label, -1) for label in labels]

        def taken(array: Any, missing: Any) -> Any:
            spare = np.full_like(array.take([0], axis - 2), missing)
            return np.concatenate([array, spare], axis - 2).take(picks, axis - 2)

        self.beside = {name: taken(values, np.nan) for name, values in self.beside.items()}
        self.others = {name: taken(text, "") for name, text in self.others.items()}
        if self.coordinates:
            self.coordinates[list(self.coordinates)[axis - 2]] = labels
        self._rearrange(axis, labels, taken)

    def _rearrange(self, axis: int, labels: list[Any], taken: Callable[[Any, Any], Any]) -> None:
        raise NotImplementedError


@dataclass
class Picture(Content):
    """An image or a stack of images, with its metadata."""

    pixels: npt.NDArray[Any]
    """The upright pixels in the file's own type, indexed by page, row, column and channel."""
    alpha: bool = False
    """Whether the last channel is transparency, which passes through unchanged."""
    maxval: int | None = None
    """The value of white, if the file sets it below its type's largest value."""
    white_is_zero: bool = False
    nodata: float | None = None
    profile: bytes | None = None
    missing: Mask | None = None
    """A mask of the missing pixels, indexed by page, row and column."""
    premultiplied: bool = False
    turned: bool = False
    packed: bool = False
    """Whether `maxval` comes from a count of bits that the output will not have."""
    rgb: bool | None = None
    """Whether three channels are colours, if the file says."""
    dpi: tuple[float, float] | None = None
    stack: tuple[int, ...] = ()
    """The lengths of the axes over which the pages run."""
    tiff: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Metadata that only a TIFF can keep, by name, as arguments for tifffile."""
    dropped: list[str] = field(default_factory=list)
    """The names of the metadata that no output format keeps."""

    def mark_missing(self, codes: list[float]) -> None:
        """Mark a pixel as missing if each of its colours equals one of these codes."""
        if self.pixels.dtype.kind == "f":
            codes = np.array(codes, self.pixels.dtype).tolist()
        coded = np.asarray(np.isin(self.pixels[..., : self.n_colours], codes).all(axis=3))
        if coded.any():
            self.missing = coded if self.missing is None else coded | self.missing

    @property
    def n_colours(self) -> int:
        return int(self.pixels.shape[3]) - self.alpha

    def planes(self) -> list[Floats]:
        """A float64 matrix for each colour of each page, with NaN in the missing pixels."""
        planes = [
            page[..., c].astype(np.float64) for page in self.pixels for c in range(self.n_colours)
        ]
        if self.nodata is not None and not np.isnan(self.nodata):
            for plane in planes:
                plane[plane == np.array(self.nodata).astype(self.pixels.dtype)] = np.nan
        for index, plane in enumerate(planes if self.missing is not None else ()):
            plane[np.asarray(self.missing)[index // self.n_colours]] = np.nan
        return planes

    def _rearrange(self, axis: int, labels: list[Any], taken: Callable[[Any, Any], Any]) -> None:
        self.pixels = taken(self.pixels[..., 0], np.nan)[..., None]

    def with_planes(self, planes: list[Floats]) -> Floats:
        """The pixels as float64, with these planes in place of its own."""
        pixels = self.pixels.astype(np.float64)
        for index, plane in enumerate(planes):
            page, colour = divmod(index, self.n_colours)
            pixels[page, ..., colour] = plane
        return pixels

    def squeezed(self, pixels: npt.NDArray[Any]) -> npt.NDArray[Any]:
        """The pixels, without the page axis or the channel axis if it has length 1."""
        if self.is_series:
            return pixels.ravel()
        return pixels.squeeze(tuple(axis for axis in (0, 3) if pixels.shape[axis] == 1))

    def describe(self) -> str:
        pages, rows, cols, _ = self.pixels.shape
        if self.is_series:
            return f"a series of {rows}, {self.pixels.dtype}"
        colours = {1: "grey", 3: "RGB"}.get(self.n_colours, f"{self.n_colours} channels")
        kind = "1-bit" if self.pixels.dtype == bool else str(self.pixels.dtype)
        parts = [f"{rows} x {cols} image", kind, colours + " with alpha" * self.alpha]
        return ", ".join(parts + [f"{pages} pages"] * (pages > 1))


@dataclass
class Table(Content):
    """A matrix of values, with its labels and the layout that it had in its file."""

    values: Floats
    rows: list[tuple[Any, ...]] | None = None
    """Each row's labels: one for each of `row_names`."""
    cols: list[Any] | None = None
    row_names: tuple[str, ...] = ()
    long_names: tuple[str, str] | None = None
    """For a long table, the names of its column labels and of its values."""
    present: Mask | None = None
    """For a long table, a mask of the (row, column) pairs that occur in the file."""
    grid: dict[str, str] | None = None
    """The header of an ESRI grid."""
    originals: dict[str, Any] = field(default_factory=dict)
    """For each Parquet column that is held as text, its typed values, indexed by that text."""

    def planes(self) -> list[Floats]:
        return [self.values]

    def labels(self, axis: int) -> list[Any] | None:
        if axis == 1 or self.rows is None:
            return self.cols if axis else None
        return [row[0] for row in self.rows] if len(self.row_names) == 1 else list(self.rows)

    @property
    def may_be_sorted_as_text(self) -> bool:
        return not self.long_names

    def layout(self) -> Layout:
        if self.coordinates:
            return super().layout()
        sides = zip(self.to_frame().axes, (self.rows, self.cols), strict=True)
        return Layout(tuple(Axis(len(s), s.name, s if given else None) for s, given in sides))

    def _rearrange(self, axis: int, labels: list[Any], taken: Callable[[Any, Any], Any]) -> None:
        self.values = taken(self.values, np.nan)
        self.present = None if self.present is None else taken(self.present, False)
        if axis == 0:
            self.rows = [(label,) for label in labels]
        else:
            self.cols = labels

    def to_frame(self) -> Any:
        import pandas as pd

        index = columns = None
        names = [name or None for name in self.row_names]
        if self.rows is not None and len(names) == 1:
            index = pd.Index([row[0] for row in self.rows], name=names[0])
        elif self.rows is not None:
            index = pd.MultiIndex.from_tuples(self.rows, names=names)
        if self.cols is not None:
            columns = pd.Index(self.cols, name=self.long_names and (self.long_names[0] or None))
        return pd.DataFrame(self.values, index=index, columns=columns, copy=False)

    def describe(self) -> str:
        rows, cols = self.values.shape
        parts = [f"{rows} x {cols} {'long' if self.long_names else 'wide'} table"]
        if self.grid is not None:
            return f"{rows} x {cols} ESRI grid"
        if self.rows is None:
            parts.append("no row labels")
        else:
            first, last = ("/".join(map(str, self.rows[i])) for i in (0, -1))
            name = "/".join(filter(None, self.row_names))
            parts.append(f"rows {name + ' ' * bool(name)}{first} to {last}")
        if self.cols is None:
            parts.append("no column labels")
        else:
            name = self.long_names[0] if self.long_names else ""
            parts.append(f"columns {name + ' ' * bool(name)}{self.cols[0]} to {self.cols[-1]}")
        return ", ".join(parts)

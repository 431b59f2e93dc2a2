"""Least squares on a set of rectangles, and what changing one of them would gain."""

from functools import cached_property

import numpy as np

from .._maths.compiled import Floats, Ints
from .geometry import Geometry, painted, sums

_DEPENDENT = 1e-9  # a rectangle with less than this share of its weight left adds nothing new
# An edge is tried at every place nearby, and ever more sparsely further off.
_OFFSETS = np.unique(np.rint(np.append(np.arange(24), 24 * 1.15 ** np.arange(60)))).astype(int)
_OFFSETS = np.concatenate([-_OFFSETS[:0:-1], _OFFSETS])


class Regression:
    """Least squares on linearly independent rectangles. A gain is a fall in the sum of squares."""

    def __init__(self, geometry: Geometry, rectangles: Ints, gram: Floats | None = None) -> None:
        self.geometry, self.rectangles = geometry, rectangles
        self._gram = geometry.products(rectangles, rectangles)[0] if gram is None else gram
        ridge = _DEPENDENT**1.5 * np.diag(sums(geometry.mass, rectangles) + _DEPENDENT**2)
        self.inverse = np.linalg.inv(self._gram + ridge)
        correlations = geometry.correlations(rectangles)
        self.values: Floats = self.inverse @ correlations
        self.explained = float(self.values @ correlations)

    def __len__(self) -> int:
        return len(self.rectangles)

    @property
    def losses(self) -> Floats:
        """What dropping each rectangle would cost."""
        return np.asarray(self.values**2 / np.abs(self.inverse.diagonal()))

    @cached_property
    def residuals(self) -> Floats:
        image = painted(self.geometry.shape, self.rectangles, self.values)
        return self.geometry.response - image + self.geometry.base(image)

    def index(self, rectangle: Ints) -> int:
        """The position of a rectangle in this regression, or -1 if it is absent."""
        found = np.flatnonzero((self.rectangles == rectangle).all(axis=1))
        return int(found[0]) if len(found) else -1

    def gains(self, others: Ints) -> Floats:
        """What adding each of these would gain."""
        _, squares, pulls = self._projected(others)
        return np.divide(pulls**2, squares, out=np.zeros(len(others)), where=squares > 0)

    def given(self, others: Ints) -> tuple[Floats, Floats]:
        """The Gram matrix of `others` and their correlations with the response, given this fit."""
        products, squares, pulls = self._projected(others)
        gram = self.geometry.products(others, others)[0] - products @ self.inverse @ products.T
        return gram * np.outer(squares > 0, squares > 0), pulls

    def _projected(self, others: Ints) -> tuple[Floats, Floats, Floats]:
        geometry = self.geometry
        products, squares = geometry.products(others, self.rectangles)
        squares = squares - np.einsum("ij,ij->i", products @ self.inverse, products)
        rounding = _DEPENDENT * (sums(geometry.mass, others) + geometry.mass[-1, -1] / 1000)
        squares[squares <= rounding] = 0.0
        return products, squares, geometry.correlations(others) - products @ self.values

    def with_added(self, rectangle: Ints) -> "Regression":
        rectangles = np.vstack([self.rectangles, rectangle])
        gram = np.empty((len(rectangles), len(rectangles)))
        gram[:-1, :-1] = self._gram
        gram[-1] = gram[:, -1] = self.geometry.products(rectangle[None], rectangles)[0][0]
        return Regression(self.geometry, rectangles, gram)

    def without(self, index: int) -> "Regression":
        kept = np.arange(len(self)) != index
        return Regression(self.geometry, self.rectangles[kept], self._gram[kept][:, kept])

    def profile(self, rectangle: Ints, edge: int) -> tuple[Ints, Floats]:
        """Places for one edge of a further rectangle, in order, and its gain with each."""
        axis = edge // 2
        low, high = (
            (0, rectangle[edge + 1] - 1)
            if edge % 2 == 0
            else (rectangle[edge - 1] + 1, self.geometry.shape[axis])
        )
        known = self.rectangles[:, 2 * axis : 2 * axis + 2].ravel()
        places = np.unique(np.clip(np.append(rectangle[edge] + _OFFSETS, known), low, high))
        moved = np.tile(rectangle, (len(places), 1))
        moved[:, edge] = places
        return places, self.gains(moved)

    def placed(self, rectangle: Ints, least: float) -> Ints:
        """A further rectangle, with its edges moved until no move gains more than `least`."""
        rectangle, edge, idle = rectangle.copy(), 0, 0
        while idle < 4:
            places, gains = self.profile(rectangle, edge)
            idle += 1
            if gains.max() > gains[places == rectangle[edge]][0] * (1 + _DEPENDENT) + least:
                rectangle[edge], idle = places[gains.argmax()], 0
            edge = (edge + 1) % 4
        return rectangle

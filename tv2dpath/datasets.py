"""Noise-free test images with values from 0 to 1, at any size.

`size` is the length of a side, or a pair (rows, columns).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._maths import checks
from ._maths.compiled import Floats, Shape

__all__ = ["IMAGES", "add_noise", "blocks", "camera", "checkerboard", "disk", "portrait", "square"]


def square(size: int | Shape = 200) -> Floats:
    """The paper's image: 1 on the middle half of both sides. It has 4 knots.

    Parameters
    ----------
    size
        The length of a side, or a pair (rows, columns).

    Returns
    -------
    ndarray

    Examples
    --------
    >>> square(4)[1].tolist()
    [0.0, 1.0, 1.0, 0.0]
    """
    return _rectangle(_shape(size), 0.25, 0.75, 0.25, 0.75)


def checkerboard(size: int | Shape = 200, *, tiles: int = 8) -> Floats:
    """A board of `tiles` by `tiles` squares.

    Parameters
    ----------
    size
        The length of a side, or a pair (rows, columns).
    tiles
        The number of squares along a side.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> checkerboard(4, tiles=2)[0].tolist()
    [0.0, 0.0, 1.0, 1.0]
    """
    tiles = checks.whole(tiles, "tiles")
    down, across = (np.arange(side) * tiles // side for side in _shape(size))
    return np.asarray((down[:, None] + across) % 2, dtype=np.float64)


def blocks(size: int | Shape = 200) -> Floats:
    """Five overlapping rectangles of different heights.

    Parameters
    ----------
    size
        The length of a side, or a pair (rows, columns).

    Returns
    -------
    ndarray

    Examples
    --------
    >>> blocks((30, 20)).shape
    (30, 20)
    """
    pieces = (
        (0.45, 0.10, 0.55, 0.08, 0.45),
        (0.30, 0.35, 0.85, 0.30, 0.70),
        (0.80, 0.12, 0.28, 0.60, 0.92),
        (0.70, 0.62, 0.92, 0.55, 0.88),
        (0.55, 0.70, 0.90, 0.06, 0.20),
    )
    shape = _shape(size)
    return np.asarray(np.sum([height * _rectangle(shape, *edges) for height, *edges in pieces], 0))


def disk(size: int | Shape = 200) -> Floats:
    """A disk, whose curved edge takes many knots.

    Parameters
    ----------
    size
        The length of a side, or a pair (rows, columns).

    Returns
    -------
    ndarray

    Examples
    --------
    >>> disk(5)[2].tolist()
    [0.0, 1.0, 1.0, 1.0, 0.0]
    """
    down, across = ((np.arange(side) + 0.5) / side - 0.5 for side in _shape(size))
    return np.asarray(np.hypot(down[:, None], across) < 0.3, dtype=np.float64)


def portrait(size: int | Shape = 256) -> Floats:
    """The US Navy's photograph of Grace Hopper (public domain), which Matplotlib ships.

    Parameters
    ----------
    size
        The length of a side, or a pair (rows, columns).

    Returns
    -------
    ndarray

    Examples
    --------
    >>> portrait(64).shape
    (64, 64)
    """
    from matplotlib.cbook import get_sample_data
    from PIL import Image

    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as photo:
        return _resized(np.asarray(photo.convert("L"))[:512] / 255, _shape(size))


def camera(size: int | Shape = 512) -> Floats:
    """scikit-image's `camera` (Lav Varshney, CC0), block-averaged. Needs scikit-image.

    Parameters
    ----------
    size
        The length of a side, or a pair (rows, columns).

    Returns
    -------
    ndarray

    Examples
    --------
    >>> camera(64).shape
    (64, 64)
    """
    try:
        from skimage import data
    except ImportError as error:
        raise ImportError(
            "the camera image needs scikit-image: pip install scikit-image"
        ) from error
    return _resized(data.camera() / 255, _shape(size))


def add_noise(image: Any, sigma: float = 1.0, *, random_state: Any = 0) -> Floats:
    """The image plus independent Gaussian noise.

    Parameters
    ----------
    image
        An array of any shape.
    sigma
        The noise's standard deviation.
    random_state
        A seed or a NumPy generator.

    Returns
    -------
    ndarray
        A new array.

    Examples
    --------
    >>> round(float(add_noise(np.zeros(10_000), 0.5).std()), 1)
    0.5
    """
    clean, sigma = checks.real_array(image, "image"), checks.non_negative(sigma, "sigma")
    return clean + sigma * np.random.default_rng(random_state).standard_normal(clean.shape)


IMAGES: dict[str, Callable[[int], Floats]] = {
    image.__name__: image for image in (square, checkerboard, blocks, disk, portrait, camera)
}


def _shape(size: Any) -> Shape:
    return checks.image_shape((size, size) if np.ndim(size) == 0 else size)


def _rectangle(shape: Shape, top: float, bottom: float, left: float, right: float) -> Floats:
    image = np.zeros(shape)
    rows = slice(round(top * shape[0]), round(bottom * shape[0]))
    image[rows, round(left * shape[1]) : round(right * shape[1])] = 1.0
    return image


def _resized(image: Floats, shape: Shape) -> Floats:
    """The image resized, with each new cell the mean of the area that it covers."""
    for side in shape:
        old = np.arange(len(image))
        edges = np.linspace(0, len(image), side + 1)[:, None]
        overlap = np.maximum(np.minimum(edges[1:], old + 1) - np.maximum(edges[:-1], old), 0)
        image = (overlap @ image).T * (side / len(image))
    return np.ascontiguousarray(image)

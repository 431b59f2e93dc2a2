"""Writing TIFF files, with as much of their metadata as can be written."""

from dataclasses import replace
from typing import Any, BinaryIO

import numpy.typing as npt

from ..content import Picture
from .tiff import INCH, NODATA


def write_tiff(
    stream: BinaryIO, picture: Picture, stored: npt.NDArray[Any], holes: Any
) -> list[str]:
    """Write a TIFF. `holes` marks, by page, the missing cells that need a mask page.

    Metadata that cannot be written are left out, and named in the notes that are returned.
    """

    def works(names: list[str]) -> bool:
        stream.seek(0)
        stream.truncate()
        try:
            _write(
                stream, replace(picture, tiff={n: picture.tiff[n] for n in names}), stored, holes
            )
        except Exception as error:  # tifffile, struct and NumPy raise different types
            if not names or isinstance(error, OSError | MemoryError):
                raise
            return False
        return True

    if works(every := list(picture.tiff)):
        return []
    if not works(kept := [name for name in every if works([name])]):
        works(kept := [])
    return [f"{name} could not be written" for name in every if name not in kept]


def _write(stream: BinaryIO, picture: Picture, stored: npt.NDArray[Any], holes: Any) -> None:
    import tifffile

    colour = picture.n_colours == 3 if picture.rgb is None else picture.rgb
    extra = ["unspecified"] * (picture.n_colours - (3 if colour else 1))
    extra += ["assocalpha" if picture.premultiplied else "unassalpha"] * picture.alpha
    options: dict[str, Any] = {"metadata": None, "extratags": []}
    if picture.dpi:
        options |= {"resolution": picture.dpi, "resolutionunit": INCH}
    for part in picture.tiff.values():
        options |= part | {"extratags": options["extratags"] + part.get("extratags", [])}
    if picture.nodata is not None:
        options["extratags"].append((NODATA, "s", 0, f"{picture.nodata:.17g}"))
    pixels = picture.squeezed(stored)
    if options["metadata"] is not None and picture.stack:
        pixels = pixels.reshape(*picture.stack, *pixels.shape[1:])
    kind = {name: options.pop(name, False) for name in ("imagej", "ome")}
    # tifffile writes ImageJ's description as ASCII, so other letters are put in afterwards.
    facts = options["metadata"].items() if kind["imagej"] else ()
    letters = {
        c: f"\\u{ord(c):04X}" for _, v in facts if isinstance(v, str) for c in v if not c.isascii()
    }
    if letters:
        escapes = str.maketrans(letters)
        options["metadata"] = {
            k: v.translate(escapes) if isinstance(v, str) and k != "Info" else v for k, v in facts
        }
    with tifffile.TiffWriter(stream, bigtiff=pixels.nbytes > 2**32 - 2**25, **kind) as writer:
        writer.write(
            pixels,
            photometric="rgb"
            if colour
            else "miniswhite"
            if picture.white_is_zero
            else "minisblack",
            planarconfig="contig" if stored.shape[3] > 1 else None,
            extrasamples=extra or None,
            iccprofile=picture.profile,
            **options,
        )
        for page in () if holes is None else holes:
            writer.write(~page, photometric="mask", subfiletype=4, metadata=None)
    if letters:
        stream.seek(0)
        with tifffile.TiffFile(stream) as written:
            text = (tag := written.pages.first.tags["ImageDescription"]).value
            for letter, escape in letters.items():
                text = text.replace(escape, letter)
            tag.overwrite(text.encode())

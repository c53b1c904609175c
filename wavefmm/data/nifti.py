"""NIfTI volumes in, and results out in the same space."""

import gzip
import os
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, listing
from ..support.atomic import replacing, writable
from ..support.limits import require_memory
from .optional import comes_from, optional

SUFFIXES = (".nii", ".nii.gz")
_MILLIMETRES = 1e-3


@dataclass(frozen=True, eq=False)
class Space:
    """Where the voxels are. ``code`` is NIfTI's number for the frame, such as the scanner's or MNI."""

    affine: np.ndarray
    code: int
    unit: str

    @classmethod
    def of(cls, image: Any) -> "Space":
        header = optional("nibabel", "nifti").Nifti1Header.from_header(image.header)
        affine = image.header.get_best_affine() if image.affine is None else image.affine
        code = int(header["sform_code"]) or int(header["qform_code"])
        return cls(np.array(affine, dtype=float), code, header.get_xyzt_units()[0])

    def require_same(self, other: "Space | None", what: str) -> None:
        if other is not None and not np.allclose(self.affine, other.affine, rtol=0, atol=_MILLIMETRES):
            raise InputError(
                f"{what} has another affine than the first volume, so their voxels are at different places. "
                "Resample them to one space."
            )


def is_volume(value: Any) -> bool:
    """Whether this is an image of nibabel's, or the path of one."""
    if isinstance(value, str | os.PathLike):
        return str(value).lower().endswith(SUFFIXES)
    return comes_from(value, "nibabel") and hasattr(value, "affine")


def read_volumes(sources: Any) -> tuple[np.ndarray, Space]:
    """Return (volumes, i, j, k) values of one 4D image, or of several images."""
    sources = [sources] if is_volume(sources) else list(sources)
    images = [_opened(source) for source in sources]
    shapes = dict.fromkeys(image.shape[:3] for image in images)
    space = Space.of(images[0])
    if len(shapes) > 1 or any(image.ndim not in (3, 4) for image in images):
        found = listing(dict.fromkeys(image.shape for image in images), 3)
        raise InputError(f"The images have the shapes {found}. Give volumes of one shape.")
    if len(images) > 1 and any(image.shape[3:] > (1,) for image in images):
        raise InputError("One of several images holds several volumes. Give one volume for each row.")
    size = sum(np.prod(image.shape, dtype=float) for image in images)
    require_memory(3 * 8 * size, "Reading the volumes", "Save them as one NPY array, and use store=.")
    parts = []
    for number, image in enumerate(images):
        name = image.get_filename() or f"Volume {number + 1}"
        space.require_same(Space.of(image), name)
        try:
            values = image.get_fdata(caching="unchanged")
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} cannot be read ({error}). It may be damaged: save it again.") from error
        parts.append(np.moveaxis(values.reshape(*values.shape[:3], -1), -1, 0))
    return np.concatenate(parts), space


def write_volumes(values: Any, shape: tuple[int, ...], space: Space | None, path: Any) -> Any:
    """Return an image of one volume, or of several along the first axis; and save it if there is a path."""
    if space is None:
        raise InputError("This fit was not made from NIfTI images, so it has no space to write results in.")
    values = np.asarray(values)
    if values.dtype.kind not in "fiub" or shape not in (values.shape, values.shape[1:]):
        raise InputError(
            f"Give numbers in the shape {shape} of one volume, such as fit.effect(name).mean(), or a list of "
            f"such arrays. These have the shape {values.shape}."
        )
    values = np.moveaxis(values, 0, -1) if values.ndim > 3 else values
    image = optional("nibabel", "nifti").Nifti1Image(values.astype(np.float32), space.affine)
    image.set_sform(space.affine, space.code or "aligned")
    image.header.set_xyzt_units(space.unit)
    if path is not None:
        if not is_volume(target := writable(path)):
            raise InputError(f"The name {target.name!r} must end in .nii or .nii.gz.")
        with replacing(target) as file:
            file.write(
                gzip.compress(image.to_bytes()) if target.suffix.lower() == ".gz" else image.to_bytes()
            )
    return image


def _opened(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        return source
    nibabel = optional("nibabel", "nifti")
    try:
        return nibabel.load(os.path.expanduser(source))
    except (OSError, EOFError, nibabel.filebasedimages.ImageFileError) as error:
        raise InputError(f"{source} cannot be opened as NIfTI ({error}). Check the path.") from error

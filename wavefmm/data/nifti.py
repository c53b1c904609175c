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
#: The format of each kind of surface, and how to get its (maps, vertices) array.
_SURFACES = {"Cifti2Image": ("CIFTI", "get_fdata()"), "GiftiImage": ("GIFTI", "agg_data()")}
_MILLIMETRES = 1e-3


@dataclass(frozen=True, eq=False)
class Space:
    """Where the voxels are. ``code`` is NIfTI's number for the frame, such as the scanner's or MNI.

    A header may place them a second time, by its ``qform``, in the frame ``qform_code``.
    """

    affine: np.ndarray
    code: int
    unit: str
    qform: np.ndarray | None = None
    qform_code: int = 0

    @classmethod
    def of(cls, image: Any) -> "Space":
        header = optional("nibabel", "nifti").Nifti1Header.from_header(image.header)
        affine = image.header.get_best_affine() if image.affine is None else image.affine
        code = int(header["sform_code"]) or int(header["qform_code"])
        qform, qform_code = header.get_qform(coded=True)
        return cls(np.array(affine, dtype=float), code, header.get_xyzt_units()[0], qform, int(qform_code))

    def is_same(self, other: "Space") -> bool:
        return bool(np.allclose(self.affine, other.affine, rtol=0, atol=_MILLIMETRES))

    def oriented(self, volumes: np.ndarray, other: "Space", what: str) -> np.ndarray:
        """Return (volumes, i, j, k) values of the ``other`` space, flipped and turned into this one."""
        if self.is_same(other):
            return volumes
        # Each column says along which of these axes one of the other's runs, and in which direction.
        steps = np.rint(np.linalg.pinv(self.affine[:3, :3]) @ other.affine[:3, :3])
        if np.array_equal(steps @ steps.T, np.eye(3)):
            backwards = steps.sum(axis=0) < 0
            to_these = np.eye(4)
            to_these[:3, :3] = steps
            to_these[:3, 3] = np.abs(steps) @ np.where(backwards, np.array(volumes.shape[1:]) - 1, 0)
            if np.allclose(self.affine @ to_these, other.affine, rtol=0, atol=_MILLIMETRES):
                flipped = np.flip(volumes, tuple(np.flatnonzero(backwards) + 1))
                return flipped.transpose(0, *(np.abs(steps).argmax(axis=1) + 1))
        self.require_same(other, what)
        return volumes

    def require_same(self, other: "Space | None", what: str) -> None:
        if other is not None and not self.is_same(other):
            raise InputError(
                f"{what} has another affine than the first volume, so their voxels are at different places. "
                "Resample them to one space."
            )


def is_volume(value: Any) -> bool:
    """Whether this is an image of nibabel's, or the path of one."""
    if isinstance(value, str | os.PathLike):
        return str(value).lower().endswith((*SUFFIXES, ".gii"))
    return comes_from(value, "nibabel") and (hasattr(value, "affine") or type(value).__name__ in _SURFACES)


def read_volumes(sources: Any) -> tuple[np.ndarray, Space]:
    """Return (volumes, i, j, k) values of one 4D image, or of several images."""
    sources = [sources] if is_volume(sources) else list(sources)
    images = [_on_a_grid(_opened(source)) for source in sources]
    space = Space.of(images[0])
    shapes = listing(dict.fromkeys(image.shape for image in images), 3)
    unlike = InputError(f"The images have the shapes {shapes}. Give volumes of one shape.")
    sides = {tuple(sorted(image.shape[:3])) for image in images}  # which another orientation keeps
    if len(sides) > 1 or any(image.ndim not in (3, 4) for image in images):
        raise unlike
    if len(images) > 1 and any(image.shape[3:] > (1,) for image in images):
        raise InputError("One of several images holds several volumes. Give one volume for each row.")
    size = sum(np.prod(image.shape, dtype=float) for image in images)
    require_memory(3 * 8 * size, "Reading the volumes", "Save them as one NPY array, and use store=.")
    parts = []
    for number, image in enumerate(images):
        name = image.get_filename() or f"Volume {number + 1}"
        try:
            values = image.get_fdata(caching="unchanged")
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} cannot be read ({error}). It may be damaged: save it again.") from error
        volumes = np.moveaxis(values.reshape(*values.shape[:3], -1), -1, 0)
        parts.append(space.oriented(volumes, Space.of(image), name))
        if parts[-1].shape[1:] != parts[0].shape[1:]:
            raise unlike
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
    if space.qform is not None:
        image.set_qform(space.qform, space.qform_code)
    image.header.set_xyzt_units(space.unit)
    if path is not None:
        if not (target := writable(path)).name.lower().endswith(SUFFIXES):
            raise InputError(f"The name {target.name!r} must end in .nii or .nii.gz.")
        with replacing(target) as file:
            file.write(
                gzip.compress(image.to_bytes()) if target.suffix.lower() == ".gz" else image.to_bytes()
            )
    return image


def _on_a_grid(image: Any) -> Any:
    """Return the image, unless it is a surface, whose neighbouring vertices are not neighbours in order."""
    if type(image).__name__ in _SURFACES:
        kind, method = _SURFACES[type(image).__name__]
        raise InputError(
            f"This is a {kind} surface, whose vertices lie on no grid. To fit each vertex without smoothing, "
            f"stack nibabel's {method} into an array of (subjects, vertices), and use transform='identity'."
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

"""Between nibabel's and nilearn's images in memory, and the files that the stages work on."""

import os
from collections.abc import Mapping
from glob import has_magic
from pathlib import Path
from typing import Any, Literal

import nibabel
import numpy as np
from nibabel.filebasedimages import FileBasedImage
from nibabel.spatialimages import SpatialImage
from nilearn.surface import SurfaceImage

from fcpca import io
from fcpca.errors import InputError, listing
from fcpca.io.files import split_name
from fcpca.io.layouts import globs
from fcpca.io.layouts.bids import Run

Kind = Literal["nifti", "cifti", "surface"]
SIDES = ("left", "right")


def as_runs(images: Any, folder: Path, most: int | None = None) -> list[Run]:
    """A run for each of the first `most` images. Those that are in memory are saved in `folder`."""
    if _is_glob(images) or (isinstance(images, Mapping) and all(map(_is_glob, images.values()))):
        is_paired = isinstance(images, Mapping)
        patterns = {side: [str(own)] for side, own in images.items()} if is_paired else None
        return globs.find_by_pattern(Path.cwd(), "maps", patterns or [str(images)], {})[:most]
    if isinstance(images, Mapping):
        columns = [_as_list(own) for own in images.values()]
        if len(set(map(len, columns))) > 1:
            raise InputError("The left and right hemispheres need as many images as each other.")
        images = [dict(zip(images, row, strict=True)) for row in zip(*columns, strict=True)]
    wanted = _as_list(images)[:most]
    runs = [_as_run(image, folder / f"image {n}") for n, image in enumerate(wanted)]
    if not runs:
        raise InputError("There are no images. Check the list, or the glob that made it.")
    return runs


def _is_glob(item: object) -> bool:
    is_path = isinstance(item, str | os.PathLike)
    return is_path and has_magic(str(item)) and not os.path.lexists(str(item))


def _as_list(images: Any) -> list[Any]:
    is_one = isinstance(images, str | FileBasedImage | SurfaceImage)
    return [images] if is_one or not hasattr(images, "__iter__") else list(images)


def _as_run(image: Any, stem: Path) -> Run:
    if isinstance(image, SurfaceImage):
        image = {side: _as_gifti(values) for side, values in image.data.parts.items()}
    elif isinstance(image, tuple | list) and len(image) == len(SIDES):
        image = dict(zip(SIDES, image, strict=True))
    if not isinstance(image, Mapping):
        return Run(stem.name, "", (_saved(image, stem),))
    if not image or not image.keys() <= set(SIDES):
        raise InputError(f"{stem.name}: its keys must be left and right, not {listing(image)}.")
    files = [_saved(own, stem.with_name(f"{stem.name} {side}")) for side, own in image.items()]
    return Run(stem.name, "", tuple(files), tuple(image))


def _as_gifti(values: np.ndarray) -> nibabel.GiftiImage:
    maps = np.atleast_2d(values.T).astype(np.float32)
    return nibabel.GiftiImage(darrays=list(map(nibabel.gifti.GiftiDataArray, maps)))


def _saved(image: Any, stem: Path) -> Path:
    """An image is saved even if it came from a file, since it may have been changed."""
    if isinstance(image, str | os.PathLike):
        return Path(image).expanduser().absolute()
    if isinstance(image, nibabel.GiftiImage):
        extension = ".func.gii"
    elif isinstance(image, nibabel.Cifti2Image):
        is_parcellated = isinstance(image.header.get_axis(1), nibabel.cifti2.ParcelsAxis)
        extension = ".pscalar.nii" if is_parcellated else ".dscalar.nii"
    elif isinstance(image, SpatialImage):
        values = image.get_fdata(caching="unchanged")
        image, extension = nibabel.Nifti2Image(values, image.affine, _placed(image)), ".nii"
        image.set_data_dtype(values.dtype)
    else:
        raise InputError(
            f"{stem.name} is a {type(image).__name__}. Give paths, nibabel images, nilearn "
            "SurfaceImages, or (left, right) pairs."
        )
    image.to_filename(path := Path(f"{stem}{extension}"))
    return path


def _placed(image: SpatialImage) -> nibabel.Nifti2Header:
    """A header that names the image's space as its own does."""
    header = nibabel.Nifti2Header()
    code = image.header["sform_code"] if isinstance(image.header, nibabel.Nifti1Header) else 0
    header.set_sform(image.affine, int(code) or "aligned")
    return header


def kind_of(path: Path) -> Kind | None:
    """Of a file of data. A table's results have the kind of its atlas."""
    if io.is_parcellated(path):
        return None
    extension = split_name(path)[1]
    if extension.endswith(".gii"):
        return "surface"
    return "cifti" if extension.startswith(".d") and extension.endswith(".nii") else "nifti"


def kinds_in(folder: Path, stem: str) -> list[Kind]:
    """In which a FieldWriter has written these maps."""
    endings: dict[Kind, list[str]] = {
        "nifti": ["nii.gz"],
        "surface": ["func.gii", "L.func.gii", "R.func.gii"],
        "cifti": ["dscalar.nii"],
    }
    return [
        kind for kind, own in endings.items() if any((folder / f"{stem}.{e}").exists() for e in own)
    ]


def read_image(folder: Path, stem: str, kind: Kind, meshes: Path, index: int | slice) -> Any:
    """Those maps of a FieldWriter's files that `index` picks, in memory.

    `meshes` is the folder with the surfaces.
    """
    if kind not in (known := kinds_in(folder, stem)):
        raise InputError(f"There is no {kind} image of {stem}. Choose from: {listing(known)}.")
    if kind == "nifti":
        image = nibabel.load(folder / f"{stem}.nii.gz")
        values = np.asarray(image.dataobj)
        picked = values[..., index] if values.ndim == 4 else values
        return nibabel.Nifti1Image(picked, image.affine, image.header)
    if kind == "cifti":
        image = nibabel.load(folder / f"{stem}.dscalar.nii", mmap=False)
        rows = np.atleast_1d(np.arange(image.shape[0])[index])
        axes = image.header.get_axis(0)[rows], image.header.get_axis(1)
        return nibabel.Cifti2Image(np.asarray(image.dataobj)[rows], axes, image.nifti_header)
    return _surface_image(folder, stem, meshes, index)


def _surface_image(folder: Path, stem: str, meshes: Path, index: int | slice) -> SurfaceImage:
    """nilearn knows only hemispheres, so any other surface counts as a left one."""
    surfaces, data = {}, {}
    for letter in ("", ".L", ".R"):
        if (path := folder / f"{stem}{letter}.func.gii").exists():
            image = io.gifti.load(path)
            side = io.gifti.hemisphere(image, path) or "left"
            data[side] = io.gifti.vertex_data(image, path)[index].T
            surfaces[side] = meshes / f"mesh{letter}.surf.gii"
    return SurfaceImage(surfaces, data)

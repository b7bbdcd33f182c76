"""Images to maps at a mesh's nodes and back, as a scikit-learn transformer."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fcpca import domains, io
from fcpca.api.images import Kind, as_runs, kind_of, kinds_in, read_image
from fcpca.errors import InputError, by_unit, warn
from fcpca.stages.mesh import make_domain
from fcpca.stages.sample import Rules, check_gaps, sample_run
from fcpca.study.config.load import parse_config
from fcpca.study.config.main import MainConfig
from fcpca.study.runs import FirstScan
from fcpca.study.spaces import check_spaces, space_of


class MeshMasker(TransformerMixin, BaseEstimator):
    """Takes images to maps at the nodes of a mesh, and maps back to images.

    The numbers are those of `data.maps` in a study. A zero or a NaN in an image is missing data.

    Parameters
    ----------
    mesh
        A template's name, such as "mni152"; a mesh file or [left, right] surfaces; or a dict with
        a config's `mesh` section.
    **keys
        Further keys of that section, such as `spacing=5` or `atlas="atlas.nii.gz"`.

    Attributes
    ----------
    mesh_
        The mesh, in world mm, as `SmoothPCA` takes it.
    """

    def __init__(self, mesh: Any = None, **keys: Any) -> None:
        self.mesh = mesh
        self._keys = keys

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """`mesh`, and the further keys."""
        return {"mesh": self.mesh, **self._keys}

    def set_params(self, **params: Any) -> Self:
        """Set `mesh`, or any key of its section."""
        self.mesh = params.pop("mesh", self.mesh)
        self._keys = self._keys | params
        return self

    def fit(self, images: Any = None, y: object = None) -> Self:
        """Make the mesh. `images` are as for `transform`, and only "grayordinates" needs them."""
        self._config = parse_config(MainConfig, {"mesh": self._section()})
        assert self._config.mesh
        self._kind: Kind | None = None
        self._grid = first = None
        with _scratch() as folder:
            if images is not None:
                (run,) = as_runs(images, folder, most=1)
                self._kind = kind_of(run.files[0])
                first = self._kind and FirstScan(run, io.open_scan(run.files, run.sides, True))
            elif self._config.mesh.template == "grayordinates":
                raise InputError("The grayordinates are those of the data. Give fit the images.")
            self._domain = make_domain(self._config.mesh, first)
            if first and isinstance(first.scan, io.VolumeScan):
                self._grid = first.scan.grid
        self.mesh_ = self._domain.mesh
        return self

    def fit_transform(self, images: Any, y: object = None) -> np.ndarray:
        """`fit`, and then `transform`."""
        images = list(images) if isinstance(images, Iterator) else images
        return self.fit(images).transform(images)

    def transform(self, images: Any) -> np.ndarray:
        """(maps, nodes) float32, NaN where a map has no data. Each frame of an image is a map.

        `images` is a glob, or one or more paths, nibabel images or nilearn SurfaceImages. Give
        hemispheres as (left, right) pairs in a list, or as {"left": …, "right": …}.
        """
        check_is_fitted(self)
        with _scratch() as folder:
            runs = as_runs(images, folder)
            check_spaces(self._config, runs, space_of(self._config.mesh))
            sampled = [(run, sample_run(self._domain, run, Rules(holds_maps=True))) for run in runs]
        maps = np.vstack([samples.series[:, :] for _, samples in sampled])
        check_gaps(((run, own.record) for run, own in sampled), np.isfinite(maps).any(axis=0))
        for message in by_unit({run.files[0].name: own.warnings for run, own in sampled}):
            warn(message)
        if self._kind is None and self._grid is None:  # it was fitted without images
            self._kind, self._grid = kind_of(runs[0].files[0]), sampled[0][1].record.grid
        return maps

    def inverse_transform(self, maps: ArrayLike, kind: Kind | None = None) -> Any:
        """An image of (maps, nodes) or (nodes,) values, with NaN off the mesh.

        It is of the fitted images' kind, and on the first one's grid: a Nifti1Image, a Cifti2Image,
        or for GIFTI a nilearn SurfaceImage. `kind` asks for "nifti", "cifti" or "surface" instead.
        """
        check_is_fitted(self)
        values, nodes = np.asarray(maps, dtype=float), len(self._domain.points)
        if values.ndim not in (1, 2) or values.shape[-1] != nodes:
            raise InputError(f"maps must have the shape (maps, {nodes}), not {values.shape}.")
        if self._domain.is_volume and not (self._grid or self._domain.parcels or kind):
            raise InputError("The image takes the grid of the data. Give fit an image first.")
        named = {str(number): row for number, row in enumerate(np.atleast_2d(values), 1)}
        with _scratch() as folder:
            writer = domains.FieldWriter(self._domain, folder, self._grid)
            writer.write_outlines()
            writer.write_surfaces("maps", named, "maps")
            writer.write_volumes("maps", values)
            known = kinds_in(folder, "maps")
            kind = kind or (self._kind if self._kind in known else known[0])
            return read_image(folder, "maps", kind, folder, 0 if values.ndim == 1 else np.s_[:])

    def _section(self) -> dict[str, Any]:
        if self.mesh is None or isinstance(self.mesh, Mapping):
            return dict(self.mesh or {}) | self._keys
        if not isinstance(self.mesh, str | os.PathLike | Sequence):
            raise InputError(f"mesh must be a template's name or a file, not {self.mesh!r:.60}.")
        is_name = isinstance(self.mesh, str) and "." not in self.mesh
        return {"template" if is_name else "file": self.mesh} | self._keys


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="fcpca-") as folder:
        yield Path(folder)

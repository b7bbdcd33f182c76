"""An output folder of any release, as DataFrames, images and figures."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fcpca.api.images import Kind, kind_of, kinds_in, read_image
from fcpca.engine.outputs import FORMAT_VERSION, PROVENANCE
from fcpca.errors import InputError, listing, suggestion
from fcpca.io.files import natural_order, read_json
from fcpca.io.layouts.bids import IDENTITY
from fcpca.io.tables import GUARD
from fcpca.report.page import PRINT_DPI

TEXT_COLUMNS = ("unit", *IDENTITY.values(), "seed", "scores", "variable", "group", "reference")
NOT_RESULTS = ("work", "figures")


def load(out: str | os.PathLike[str]) -> "Results":
    """Open the output folder that any command of any release wrote. Nothing is computed."""
    folder = Path(out).expanduser().absolute()
    described = [*folder.glob(PROVENANCE), *folder.glob(f"*/{PROVENANCE}")]
    if not described:
        raise InputError(f"{folder}: it holds no results. Give the folder that followed -o.")
    if any(read_json(path).get("format_version", 1) > FORMAT_VERSION for path in described):
        raise InputError(f"{folder}: a later release wrote it. Upgrade fcpca.")
    return Results(folder)


class Results(Mapping[str, "Results"]):
    """A folder of results, as `load` and `run` give it.

    Its tables are attributes: `results.units` is units.tsv as a DataFrame. Its subfolders are
    items, and attributes too: `results["pcc"].scores`, or `results.compare.tests`. Iterating gives
    the names of the seeds.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, name: str) -> "Results":
        if name not in self._folders:
            raise KeyError(f"{self.folder} has no '{name}'. {suggestion(name, self._folders)}")
        return Results(self.folder / name)

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._folders if not (self.folder / name / PROVENANCE).exists())

    def __len__(self) -> int:
        return len([*iter(self)])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Results) and other.folder == self.folder

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "folder":  # as while it is unpickled
            raise AttributeError(name)
        if name in self._tables:
            return _frame(self.folder / f"{name}.tsv")
        if name in self._folders:
            return self[name]
        known = [*self._tables, *self._folders]
        raise AttributeError(f"{self.folder} has no '{name}'. {suggestion(name, known)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables, *self._folders]

    def __repr__(self) -> str:
        return f"<fcpca results in {self.folder}: {listing([*self._folders, *self._tables], 30)}>"

    @property
    def maps(self) -> np.ndarray:
        """A seed's (units, nodes) maps, in the order of its `scores`; memory-mapped."""
        if not (path := self.folder / "maps.npy").exists():
            raise InputError(f"{self.folder} has no maps. Choose a seed from: {listing(self)}.")
        return np.load(path, mmap_mode="r")

    @property
    def components_img(self) -> Any:
        """A seed's components as one image, without the mean."""
        return self.image("components")

    @property
    def mean_img(self) -> Any:
        """A seed's mean map as an image."""
        return self.image("mean")

    def image(self, name: str, kind: Kind | None = None) -> Any:
        """The maps in the files of this name, or one component, such as "pc1".

        It is of the data's kind: a Nifti1Image, a Cifti2Image, or for GIFTI a nilearn SurfaceImage.
        `kind` asks for "nifti", "cifti" or "surface" instead.
        """
        components = self._components
        stem = "components" if components and name in ("mean", *components) else name
        if not (known := kinds_in(self.folder, stem)):
            raise InputError(f"{self.folder} has no image '{name}'. {self._offer(name)}")
        kind = kind or (self._kind if self._kind in known else known[0])
        index: int | slice = np.s_[:]
        if components and stem == "components":
            first = int(kind != "nifti")  # the other formats hold the mean before the components
            if name == "mean":
                stem, index = stem if first else name, 0
            else:
                index = first + components.index(name) if name in components else np.s_[first:]
        return read_image(self.folder, stem, kind, self._holding("mesh.vtu"), index)

    def plot(self, name: str) -> Figure:
        """The report's figure of this name, such as "pc1". Without a report, nilearn draws it."""
        from matplotlib import pyplot

        if not (path := self.folder / "figures" / f"{name}.png").exists():
            return self._plot_with_nilearn(name)
        picture = pyplot.imread(path)
        height, width = np.divide(picture.shape[:2], PRINT_DPI)
        figure = pyplot.figure(figsize=(width, height), dpi=PRINT_DPI / 2)
        figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(picture)
        return figure

    def _plot_with_nilearn(self, name: str) -> Figure:
        from nilearn import image, plotting

        if name not in ("mean", *self._components):
            figures = sorted(path.stem for path in self.folder.glob("figures/*.png"))
            advice = f"Choose from: {listing(figures, 30)}."
            if not figures:
                advice = "Draw them with fcpca.run, or look in the folder above."
            raise InputError(f"{self.folder} has no figure '{name}'. {advice}")
        if "nifti" in kinds_in(self.folder, "components"):
            volume = image.math_img("np.nan_to_num(a)", a=self.image(name, "nifti"))
            return plotting.plot_stat_map(volume, title=name).frame_axes.figure
        surface = self.image(name, "surface")
        side = next(iter(surface.data.parts))
        return plotting.plot_surf_stat_map(stat_map=surface, hemi=side, title=f"{name}, {side}")

    def _offer(self, name: str) -> str:
        images = [path.stem for path in self.folder.glob("*.vtu") if path.stem != "mesh"]
        return suggestion(name, [*self._components, *images])

    def _holding(self, name: str) -> Path:
        """The nearest folder with this file of the study's."""
        above = [self.folder, *self.folder.parents[:2]]
        places = [*above, *(folder / "scan" for folder in above)]
        return next((folder for folder in places if (folder / name).exists()), self.folder)

    @property
    def _kind(self) -> Kind | None:
        units = self._holding("units.tsv") / "units.tsv"
        return kind_of(Path(_frame(units)["source"][0])) if units.exists() else None

    @property
    def _components(self) -> list[str]:
        path = self.folder / "components.json"
        return read_json(path).get("Components", []) if path.exists() else []

    @property
    def _tables(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.tsv"))

    @property
    def _folders(self) -> list[str]:
        names = (path.name for path in self.folder.iterdir() if path.is_dir())
        return sorted((n for n in names if n[0] != "." and n not in NOT_RESULTS), key=natural_order)


def _frame(path: Path) -> pd.DataFrame:
    """Ids stay text, so that subject 01 is not the number 1."""
    text = dict.fromkeys(TEXT_COLUMNS, str)
    frame = pd.read_csv(path, sep="\t", dtype=text, na_values="n/a", keep_default_na=False)
    return frame.replace(GUARD, "", regex=True)

"""The space that a file is in, whose it is if it is a person's own, and whether two agree."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from fcpca.errors import InputError, warn
from fcpca.io.layouts import hcp
from fcpca.io.layouts.bids import parse_entities
from fcpca.io.layouts.inheritance import visible_names

ADULT_MNI = re.compile(r"MNI(152.*|305|Colin27|Sym.*|Asym.*)?|IXI549Space|ICBM.*", re.IGNORECASE)
OTHER_BRAINS = {
    "infants or children": r".*(infant|pediatric|neonat|fetal).*|dhcp.*|NIHPD.*|Haskins.*",
    "rodents": r".*mouse.*|Fischer344|WHS|SIGMA.*|DSURQE|Allen.*|ABAv\d|CCFv\d|rat\d*",
    "other primates": r".*(macaque|marmoset).*|NMT.*|D99|Yerkes.*|MEBRAINS|VALiDATe29|MBM.*|INIA19",
}
TEMPLATES = {"mni152": "MNI", "fsaverage5": "fsaverage5", "fsLR": "fsLR", "grayordinates": "fsLR"}
SURFACES = {
    10242: "fsaverage5",
    40962: "fsaverage6",
    163842: "fsaverage",
    32492: "fsLR",
    59292: "fsLR",
}
# Standard surfaces that share those vertex counts, with the vertices in other places.
OTHER_SURFACES = re.compile(r"onavg.*|dhcp.*|fsaverage_?sym|civet|Yerkes.*", re.IGNORECASE)
OWN_SPACES = ("T1w", "T2w", "anat", "func", "bold", "boldref", "orig", "native", "fsnative")
FREESURFER_FOLDERS = ("surf", "mri", "label")
ANATOMICAL_REFERENCE = re.compile(r"desc-preproc_T[12]w\.nii|_(white|smoothwm)\.surf\.gii")


@dataclass(frozen=True)
class Space:
    """As far as a path tells. What is unknown is empty."""

    name: str = ""
    subject: str = ""  # whose head the file shows, in whichever space
    session: str = ""  # whose anatomy, if the person has one for each session

    @classmethod
    def of(cls, path: Path, subject: str = "") -> "Space":
        """A person's anatomy without a space in its name is in their own."""
        entities, folder = parse_entities(path), path.parent
        name, session = named_space(entities), entities.get("ses", "")
        subject = entities.get("sub", subject)
        if folder.name in FREESURFER_FOLDERS and "sub" in (own := parse_entities(folder.parent)):
            return cls(name or "T1w", own["sub"], own.get("ses", ""))
        if owner := hcp.OWN_SPACE.search(path.as_posix()):
            return cls(name or "T1w", owner[1])
        if not name and "_desc-preproc_bold.nii" in path.name:  # BIDS names no run's own space
            name = "boldref"
        if subject and folder.name == "anat":
            return cls(name or "T1w", subject, session)
        is_sessionwise = session and _has_anatomy(folder.parent)
        return cls(name, subject, session if is_sessionwise else "")

    @property
    def is_own(self) -> bool:
        """Whether it is one person's, and not a template."""
        return self.name in OWN_SPACES

    def __str__(self) -> str:
        owner = "_".join(f"{k}-{v}" for k, v in (("sub", self.subject), ("ses", self.session)) if v)
        return (
            f"the {self.name} space of {owner}" if self.is_own and owner else f"{self.name} space"
        )


@lru_cache(maxsize=64)
def _has_anatomy(session: Path) -> bool:
    return any(map(ANATOMICAL_REFERENCE.search, visible_names(session / "anat")))


def is_adult_mni(space: str) -> bool:
    """Whether our volume templates suit this space, to a millimetre or two."""
    return ADULT_MNI.fullmatch(space) is not None


def other_brain(space: str) -> str | None:
    """Whose template this is, such as "rodents", if it is not an adult human's."""
    found = (whose for whose, names in OTHER_BRAINS.items() if re.fullmatch(names, space, re.I))
    return next(found, None)


def named_space(entities: dict[str, str]) -> str:
    """A file's space or template, with fsaverage's densities under FreeSurfer's names."""
    space = entities.get("space") or entities.get("tpl", "")
    if space == "fsaverage":
        return {"10k": "fsaverage5", "41k": "fsaverage6"}.get(entities.get("den", ""), space)
    return space


def is_surface(space: str) -> bool:
    """Whether the name is that of a numbering of vertices, not of coordinates."""
    return space in (*SURFACES.values(), "fsnative") or bool(OTHER_SURFACES.fullmatch(space))


def volume_suits(space: str, mesh_space: str | None) -> bool:
    """Whether a volume is in the mesh's space. "MNI" and our surfaces take any adult MNI space."""
    if mesh_space in ("MNI", *SURFACES.values()):
        return is_adult_mni(space)
    return space == mesh_space or {space, mesh_space} <= {"T1w", "T2w", "anat", "fsnative"}


def check_space(
    found: Space,
    on_surface: bool,
    mesh: Space,
    what: str = "The data are",
    against: str = "the mesh",
) -> None:
    """Refuse a file that is named for a space that is not the mesh's, or warn if unsure.

    `what` starts a message about the file, and `against` names the owner of the other space.
    """
    _check_owner(found, mesh, what, against)
    space = found.name
    if not space or not mesh.name or (is_surface(space) and not is_surface(mesh.name)):
        return
    if on_surface or is_surface(space):
        if is_surface(space) and space != mesh.name:
            raise InputError(
                f"{what} on the surface {space}, and the mesh is {mesh.name}: a different "
                f"surface, even where the vertex counts agree. Give {space}'s own as mesh.file."
            )
    elif not volume_suits(space, mesh.name):
        if (whose := other_brain(space)) and volume_suits("MNI", mesh.name):
            raise InputError(
                f"{what} in {space}, a template of {whose}, and the mesh is of an adult "
                "human. Give that template's grey matter or brain mask as mesh.image."
            )
        if not (is_adult_mni(space) and is_adult_mni(mesh.name)):
            advice = "Bring them into one space"
            if mesh.name == "T1w" and against == "the mesh":
                advice = "For one person's white and pial, set mesh.transform"
            warn(f"{what} in {space} space, and {against} seems to be in {mesh.name}. {advice}.")


def _check_owner(found: Space, mesh: Space, what: str, against: str) -> None:
    if not (found.subject and mesh.subject):
        return
    is_other = found.subject.lstrip("0") != mesh.subject.lstrip("0")
    is_later = found.session and mesh.session and found.session != mesh.session
    if found.is_own and (is_other or (is_later and mesh.is_own)):
        keys = f"subject: {mesh.subject}" if is_other else f"session: {mesh.session}"
        whose = "another person's" if is_other else "another session's"
        raise InputError(
            f"{what} in {found}, and {against} is {whose}. Use that one's files alone "
            f"(data.{keys}), or a template's space for all."
        )
    if is_other:
        warn(
            f"{what} of another person: {against} belongs to sub-{mesh.subject}. Set "
            "data.subject, unless that is what you mean."
        )

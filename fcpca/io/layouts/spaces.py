"""Names of spaces, mostly TemplateFlow's, and which of them suit a mesh."""

import re

from fcpca.errors import InputError, warn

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
    return space == mesh_space


def check_space(entities: dict[str, str], on_surface: bool, mesh_space: str | None) -> None:
    """Refuse data that are named for a space that is not the mesh's, or warn if unsure."""
    space = named_space(entities)
    if not space or not mesh_space or (is_surface(space) and not is_surface(mesh_space)):
        return
    if on_surface or is_surface(space):
        if is_surface(space) and space != mesh_space:
            raise InputError(
                f"The data are on the surface {space}, and the mesh is {mesh_space}: a different "
                f"surface, even where the vertex counts agree. Give {space}'s own as mesh.file."
            )
    elif not volume_suits(space, mesh_space):
        if (whose := other_brain(space)) and volume_suits("MNI", mesh_space):
            raise InputError(
                f"The data are in {space}, a template of {whose}, and the mesh is of an adult "
                "human. Give that template's grey matter or brain mask as mesh.image."
            )
        if not (is_adult_mni(space) and is_adult_mni(mesh_space)):
            message = f"The mesh seems to be in {mesh_space} space, and the data are in {space}."
            if mesh_space == "T1w":
                message += " For one person's white and pial, set mesh.transform."
            warn(message)

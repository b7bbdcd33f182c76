"""Label lists as atlases publish them, and FreeSurfer's annotations and labels."""

import json

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcpca import InputError
from fcpca.io.atlases import read_atlas, read_map
from fcpca.io.label_lists.read import read_labels
from tests.support.meshes import sphere

pytestmark = pytest.mark.filterwarnings("error::fcpca.errors.InputWarning")

REGIONS = {1: "Frontal Pole", 2: "Insula", 3: "Area 44", 4: "Heschl's Gyrus (H1 and H2)"}
# What stands above the regions, the text of each, and what stands below.
LAYOUTS = {
    "BIDS": ("index\tname\tcolor\n", "{n}\t{name}\t#ff000{n}\n", ""),
    "name first": ("Atlas of mine\nName;Code;Index\n", "{name};7{n};{n}\n", ""),
    "no heading": ("", "{name},{n}\n", ""),
    "centroids": ("ROI Label,ROI Name,R,A,S\n", "{n},{name},-2{n},1{n},3\n", ""),
    "names and places": ("name,x,y,z\n", "{name},1{n},2{n},{m}\n", ""),
    "names and networks": ("region\tnetwork\n", "{name}\tvisual\n", ""),
    "names alone": ("", "{name}\n", ""),
    "after the background": ("Background\n", "{name}\n", ""),
    "under a heading": ("Labels\n", '"{name}"\n', ""),
    "on one line": ("Unknown", ", {name}", "\n"),
    "number and name": ("", "{n} {name}\n", ""),
    "AAL": ("", "{n} {name} 200{n}\n", "\n"),
    "number last": ("", "{name}\tF{n}\t{n}\n", ""),
    "Workbench": ("", "{name}\n{n} 120 18 13{n} 255\n", ""),
    "FreeSurfer": ("#No. Label Name: R G B A\n0 Unknown 0 0 0 0\n", "{n}  {name} 9 {n} 9 0\n", ""),
    "FSLeyes": ("", "{n} 0.47 0.07 0.5{n} {name}\n", ""),
    "ITK-SNAP": ('# IDX\n 0 0 0 0 0 0 0 "Clear Label"\n', ' {n} 255 {n} 0 1 1 1 "{name}"\n', ""),
    "AFNI": ('<VALUE_LABEL_DTABLE ni_dimen="4">\n', ' "{n}" "{name}"\n', "</VALUE_LABEL_DTABLE>"),
    "FSL": (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<atlas><header><name>A</name>'
        "<type>Label</type></header><data>",
        '<label index="{n}" x="3" y="3" z="3">{name}</label>\n',
        "</data></atlas>",
    ),
    "FSL, probabilistic": (
        "<atlas><header><type>Probabalistic</type></header><data>",
        '<label index="{m}" x="3" y="3" z="3">{name}</label>\n',
        "</data></atlas>",
    ),
    "SPM": ("<atlas>", "<label><index>{n}</index><name>{name}</name></label>", "</atlas>"),
    "Neuromorphometrics": ("<L>", "<Label><Name>{name}</Name><Number>{n}</Number></Label>", "</L>"),
    "BrainSuite": ("<labelset>", '<label id="{n}" tag="t" fullname="{name}"/>', "</labelset>"),
}


def names_in(tmp_path, text, values=(0, 1, 2, 3, 4), encoding="utf-8"):
    (tmp_path / "labels.txt").write_bytes(text.encode(encoding))
    return {n: names[0] for n, names in read_labels(tmp_path / "labels.txt", values).items() if n}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_each_published_layout_gives_each_name_its_region(tmp_path, layout, encoding, newline):
    above, line, below = LAYOUTS[layout]
    text = above + "".join(line.format(n=n, m=n - 1, name=v) for n, v in REGIONS.items()) + below
    assert names_in(tmp_path, text.replace("\n", newline), encoding=encoding) == REGIONS


@pytest.mark.parametrize(
    "content",
    [
        REGIONS,
        list(REGIONS.values()),
        {name: n for n, name in REGIONS.items()},
        [{"id": n, "name": name} for n, name in REGIONS.items()],
        {"MetaData": {}, "rois": {n: {"label": name, "size": 9} for n, name in REGIONS.items()}},
        {"I": [4, 3, 2, 1], "labels": list(REGIONS.values())[::-1]},
    ],
)
def test_json(tmp_path, content):
    assert names_in(tmp_path, json.dumps(content)) == REGIONS


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        ("1 a 2001\n2 b 2002\n", [2001, 2002], {2001: "a", 2002: "b"}),
        ("1 a 2\n2 b 1\n", [1, 2], {1: "a", 2: "b"}),
        ("a 7\nb 9\n", [7, 9], {7: "a", 9: "b"}),
        ("1 Network 1\n2 Network 2\n", [1, 2], {1: "Network 1", 2: "Network 2"}),
        ("Network 1\nNetwork 2\n", [1, 2], {1: "Network 1", 2: "Network 2"}),
        ("id name\n7 a\n9 b\n", [7, 9], {7: "a", 9: "b"}),
        ("a\nb\nc\n", [2, 3], {1: "a", 2: "b", 3: "c"}),
        ("0 a\n1 b\n2 c\n", [0, 1, 2], {1: "b", 2: "c"}),
    ],
)
def test_the_atlas_tells_which_numbers_are_meant(tmp_path, text, values, expected):
    assert names_in(tmp_path, text, values) == expected


@pytest.mark.parametrize(
    ("text", "values", "expected", "words"),
    [
        ("0\ta\n1\tb\n", [0, 1, 2], {1: "a", 2: "b"}, "shifted by one"),
        ("1\tBackground\n2\ta\n3\tb\n", [0, 1, 2], {1: "a", 2: "b"}, "shifted by one"),
        ("a\nb\n", [11, 50], {11: "a", 50: "b"}, "rising order"),
        ("1 a\n2 b\n3 c\n4 d\n", [1, 2], dict(enumerate("abcd", 1)), "version of the atlas"),
    ],
)
def test_a_list_that_counts_otherwise_draws_a_warning(tmp_path, text, values, expected, words):
    with pytest.warns(UserWarning, match=words):
        assert names_in(tmp_path, text, values) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a\nb\nc\nd\ne\n", "5 names without numbers"),
        ("1\ta\n1\tb\n", "whole and distinct"),
        ("\0\1\2\3" * 192, "not text"),
        ("<atlas></atlas>", "names no regions"),
    ],
)
def test_a_list_that_cannot_fit_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=f"labels.txt.*{words}"):
        names_in(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "number", "region"),
    [
        ("aal", 3, "Frontal_Sup_L"),
        ("AICHAmc", 2, "G_Frontal_Sup-2"),
        ("JHU-WhiteMatter-labels-2mm", 1, "Middle_cerebellar_peduncle"),
    ],
)
def test_mricrons_atlases(aal, name, number, region):
    atlas = read_atlas(aal.with_name(f"{name}.nii.gz"), aal.with_name(f"{name}.nii.txt"))
    assert atlas.names[number] == [region]


def integers(*values):
    return np.array(values, ">i4").tobytes()


def counted(text):
    return integers(len(text) + 1) + text.encode() + b"\0"


@settings(max_examples=30)
@given(st.lists(st.integers(0, 3000), min_size=1, max_size=5, unique=True), st.booleans())
def test_an_annotation_goes_by_the_indices_of_its_colour_table(tmp_path, indices, is_old):
    indices = list(range(len(indices))) if is_old else indices
    rng = np.random.default_rng(0)
    truth, order = rng.choice([-1, *indices], 40), rng.permutation(40)
    content = integers(40, *np.c_[order, truth[order] + 1].ravel(), 1)
    if is_old:
        content += integers(len(indices)) + counted("table")
    else:
        content += integers(-2, max(indices) + 1) + counted("table") + integers(len(indices))
    for index in indices:
        content += b"" if is_old else integers(index)
        content += counted(f"area{index}") + integers((index + 1) % 256, (index + 1) // 256, 0, 0)
    (tmp_path / "rh.a.annot").write_bytes(content)
    atlas = read_atlas(tmp_path / "rh.a.annot")
    np.testing.assert_array_equal(atlas.values["right"], np.where(truth < 0, np.nan, truth))
    assert atlas.names == {index: [f"area{index}"] for index in indices}
    (tmp_path / "rh.a.annot").write_bytes(content[: rng.integers(1, len(content))])
    with pytest.raises(InputError, match=r"rh\.a\.annot"):
        read_atlas(tmp_path / "rh.a.annot")


def test_a_published_annotation_reads_as_in_nibabel(data):
    path = data / "atlases/lh.aparc_mics.annot"
    rows, _, names = nib.freesurfer.read_annot(path)
    atlas = read_atlas(path)
    np.testing.assert_array_equal(atlas.values["left"][rows >= 0], rows[rows >= 0])
    assert [name.decode() for name in names] == [known[0] for known in atlas.names.values()]


def test_a_label_is_its_listed_vertices_and_only_on_its_own_surface(tmp_path):
    points, path = sphere(400, 60, (0, 0, 0)).points, tmp_path / "rh.pole.label"
    listed = np.flatnonzero(points[:, 1] > 55)[::-1]
    rows = "".join(f"{n} {x:.3f} {y:.3f} {z:.3f} 0.0\n" for n in listed for x, y, z in [points[n]])
    path.write_text(f"#!ascii label , from subject a vox2ras=TkReg\n{len(listed)}\n{rows}")
    parts, both = {"left": len(points), "right": len(points)}, np.vstack([points, points])
    inside = read_atlas(path).at_vertices(both, parts, None) > 0
    assert set(np.flatnonzero(inside)) == set(len(points) + listed)
    with pytest.warns(UserWarning, match="another surface"):
        read_atlas(path).at_vertices(np.random.default_rng(0).permutation(both), parts, None)
    with pytest.raises(InputError, match="where the mesh has 9"):
        read_atlas(path).at_vertices(points[:9], {"right": 9}, None)
    path.write_text("#!ascii label\n1\n-1 1 2 3 0\n")
    with pytest.raises(InputError, match="mri_label2vol"):
        read_atlas(path)


def test_one_volume_of_several_keeps_its_small_weights(tmp_path):
    maps = np.random.default_rng(0).uniform(0, 1e-4, (3, 4, 5, 3))
    nib.Nifti1Image(maps, np.eye(4)).to_filename(path := tmp_path / "networks.nii.gz")
    np.testing.assert_array_equal(read_map(path, 1).values[None], maps[..., 1].ravel("F"))
    for volume, words in ((None, "3 maps"), (3, "0 to 2")):
        with pytest.raises(InputError, match=words):
            read_atlas(path, volume=volume)

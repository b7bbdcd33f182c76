import xml.etree.ElementTree as ET
from io import BytesIO

import nibabel as nib
import numpy as np
import pypdfium2 as pdfium
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image
from playwright.sync_api import sync_playwright

import fcpca
from benchmarks.shapes import box
from fcpca import domains, io
from fcpca.domains.voxels import Voxels
from fcpca.fem.repair import repair
from fcpca.imaging.grid import Grid
from fcpca.report import BrainPainter, Page, Style, charts
from fcpca.report.bitmap import Bitmap
from fcpca.report.colours import Scale
from fcpca.report.outside import outside_views, shells_of
from fcpca.report.png import png_bytes
from fcpca.report.slices import Slicer

GRID = Grid((10, 10, 10), nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [9, -9, -9]))


def solid(low=-20.0, high=20.0, size=5):
    mesh = repair(box((size,) * 3, low, high)).mesh
    return domains.domain_of(io.BrainMesh(mesh, np.arange(size**3), {}, None, []))


def views_of(domain, in_mni):
    return outside_views(domain, shells_of(domain, in_mni), None)


def thalamus():
    return Voxels.of("thalamus_left", GRID, np.arange(GRID.size))


def panels(figure):
    """Each view's title, letters and picture."""
    sheet = figure.axes[0]
    for image in sheet.findobj(Bitmap):
        left, low, right, _ = image.box.extents
        own = [text for text in sheet.texts if left <= text.get_position()[0] <= right]
        above = sorted(
            (t for t in own if t.get_position()[1] > low), key=lambda t: t.get_position()[1]
        )
        first, last, title = (text.get_text() for text in above[:3])
        yield title, first + last, image.colours.astype(int)


def redness(picture):
    return picture[..., 0] - picture[..., 2]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["solid", "cortex and voxels"])
def test_left_and_front_are_where_they_are_marked(kind):
    parts = [*domains.fsaverage5_domain().structures, thalamus()]
    domain = solid() if kind == "solid" else domains.Domain(parts)
    views = ("lateral", "medial", "dorsal", "ventral", "anterior", "posterior")
    painter = BrainPainter(domain, Style(views, slices=((0, 1), (1, 1), (2, 1))))
    checked = []
    for axis, ends in [(0, "LR"), (1, "PA")]:
        for title, letters, picture in panels(painter.map_figure(domain.points[:, axis], "")):
            if letters in (ends, ends[::-1]):
                left, right = (half.mean() for half in np.array_split(redness(picture), 2, axis=1))
                assert (left < right) == (letters == ends), title
                checked.append(title)
    assert len(set(checked)) == 11


@pytest.mark.slow
def test_each_view_of_the_cortex_shows_the_side_and_face_that_it_names():
    domain = domains.fslr_domain()
    views = views_of(domain, False)
    across = {view.title: np.nanmedian(view.values(domain.points[:, 0])) for view in views}
    assert across["left lateral"] < -35 < across["left medial"] < 0
    assert across["right lateral"] > 35 > across["right medial"] > 0
    lateral, medial = (np.isnan(view.values(domain.points[:, 0])).mean() for view in views[:2])
    assert lateral < 0.01 and 0.1 < medial < 0.35  # the medial wall has no values

    # On the lateral face, the sulci lie nearer the midline than the gyri around them.
    view, grey = views[0], views[0].plain
    outwards = -view.values(domain.points[:, 0])
    assert np.nanmean(outwards[grey > grey.mean()]) > np.nanmean(outwards[grey < grey.mean()]) + 3


@pytest.mark.slow
def test_a_volume_in_mni_space_is_shown_on_the_cortex_only_if_it_covers_it():
    whole, cortex = solid(-110.0, 110.0, 9), domains.fslr_domain()
    slope = np.array([1, 2, -3])
    pairs = zip(views_of(whole, True), views_of(cortex, True), strict=True)
    for shown, own in pairs:
        gaps = shown.values(whole.points @ slope) - own.values(cortex.points @ slope)
        assert np.nanmedian(np.abs(gaps)) < 0.5  # of a range of 700, from averaging over seams
    small = solid()
    assert not np.isnan(views_of(small, True)[0].values(small.points[:, 0])).any()


@pytest.mark.parametrize("domain", [solid(), domains.Domain([thalamus()])], ids=["solid", "voxels"])
def test_a_slice_lies_where_its_title_says(domain):
    slicer = Slicer(domain, None)
    for axis, place in [*slicer.spread_cuts(all_axes=True), (1, -3)]:
        view = slicer((axis, place))
        assert float(view.title[4:].replace("−", "-")) == place and view.title[0] == "xyz"[axis]
        assert np.abs(view.values(domain.points[:, axis]) - place).max() <= 1


def test_slices_find_a_single_significant_voxel():
    domain = domains.Domain([thalamus()])
    painter, p_fwe = BrainPainter(domain), np.ones(GRID.size)
    assert not any(
        redness(p).any() for *_, p in panels(painter.significance_figure(p_fwe, p_fwe, ""))
    )
    p_fwe[[3, 777]] = 0.05, np.nan
    ((title, _, picture),) = panels(
        painter.significance_figure(np.full(GRID.size, 4.0), p_fwe, "t")
    )
    assert title == "z = −9"
    whole = painter.map_figure(np.ones(GRID.size), "effect", peaks=1.0 * (p_fwe <= 0.05))
    assert [own for own, *_ in panels(whole)] == [title]
    # The picture spans 18 mm and its margins; a voxel is 2 mm wide.
    assert (redness(picture) > 0).sum() == pytest.approx((360 * 2 / 18) ** 2, rel=0.06)


def test_a_weak_effect_gets_a_slice_beside_a_wide_and_strong_one():
    domain = domains.Domain([thalamus()])
    heights = domain.points[:, 2]
    weights = np.where(heights < 6, 20 - heights, heights == 9)
    cuts = Slicer(domain, None).cuts_through(weights)
    assert (cuts[0], cuts[-1]) == ((2, -9), (2, 9))


@pytest.mark.parametrize("threshold", [5.0, "60%"])
def test_a_threshold_hides_small_values_of_the_main_maps_only(threshold):
    domain = domains.Domain([thalamus()])
    painter = BrainPainter(domain, Style(slices=((2, 1),), threshold=threshold))
    values = domain.points[:, 0]
    values = np.where(np.abs(values) == 5, values / 5, values)  # sizes 1, 3, 1, 7 and 9
    coloured = [
        (redness(next(panels(painter.map_figure(values, "", thresholded=on)))[2]) != 0).sum()
        for on in (False, True)
    ]
    assert coloured[1] / coloured[0] == pytest.approx(0.4, abs=0.02)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1e-6, 1e6), st.sampled_from(["RdBu_r", "viridis", "PiYG"]))
def test_a_value_has_the_colour_that_the_bar_shows_for_it(size, name):
    values = size * np.linspace(-1, 1, 41)
    scale = Scale.of(values, name)
    expected = colormaps[name]((values / scale.high + 1) / 2)[:, :3]
    np.testing.assert_allclose(scale(values), expected, atol=0.03)
    assert Scale.of(np.abs(values), name).low == 0


def test_outliers_are_named_and_ordinary_scores_are_not():
    scores = np.random.default_rng(0).normal(size=(40, 2))
    names = [f"sub-{number:02}_task-rest" for number in range(40)]

    def named(figure):
        return [text.get_text() for legend in figure.legends for text in legend.texts]

    assert named(charts.scores_by_unit(scores, names)) == []
    scores[7, 1], names[7] = 9, "$7$_task-rest"
    assert named(charts.scores_by_unit(scores, names)) == [r"a: \$7\$"]
    assert named(charts.scores_in_pairs(scores, None, names)) == [r"a: \$7\$"]
    assert not len(charts.outliers(np.random.default_rng(1).normal(size=(10_000, 1))))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["svg", "pdf"])
def test_the_vector_file_has_real_text_and_the_same_bytes_each_time(tmp_path, kind):
    domain = domains.Domain([thalamus()])
    painter = BrainPainter(domain, Style(slices=((2, 1),)))
    page = Page("", tmp_path, [], Style(vector_format=kind))
    page.section("")
    for name in "ab":
        page.figure(lambda: painter.map_figure(domain.points[:, 0], "<z> & $1$"), "", f"{name}.png")
    content = (tmp_path / f"a.{kind}").read_bytes()
    assert content == (tmp_path / f"b.{kind}").read_bytes()
    if kind == "svg":
        texts = {text.text for text in ET.fromstring(content).iterfind(".//{*}text")}
        assert {"<z> & $1$", "L", "R", "z = 1", "−9"} <= texts
    else:
        assert b"/FontFile2" in content and b"/ToUnicode" in content and b"/Type3" not in content


@pytest.mark.slow
def test_the_template_mesh_leaves_no_pinholes_in_the_cortex():
    domain = fcpca.MeshMasker("mni152", spacing=6).fit()._domain
    for view in views_of(domain, True)[::3]:  # the lateral ones
        assert np.isnan(view.values(np.ones(len(domain.points)))).mean() < 1e-3


def test_a_legend_keeps_a_label_that_starts_with_an_underscore():
    _, (ax,) = charts.panels(1, 1)
    ax.plot([0, 1], label=charts.literal("_drug"))
    assert ax.legend().get_texts()[0].get_text().endswith("_drug")


def test_a_lines_band_covers_the_truth_though_people_repeat():
    random, people, covered = np.random.default_rng(0), np.arange(120) // 4, []
    _, (ax,) = charts.panels(1, 1)
    for _ in range(200):
        x, y = random.normal(size=(2, 30))[:, people] + random.normal(0, 0.1, (2, 120))
        charts.draw_line(ax, x, y, people)
        band = ax.collections[-1].get_paths()[0].vertices
        low, high = np.percentile(band[band[:, 0] == x.max(), 1], [0, 100])
        covered.append(low < 0 < high)
    assert 0.88 < np.mean(covered) < 0.99


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_a_bitmap_lies_where_matplotlibs_image_would(kind, chromium, tmp_path):
    colours = np.kron(np.random.default_rng(0).integers(0, 256, (3, 4, 3)), np.ones((40, 40, 1)))
    colours, shots = colours.astype(np.uint8), []
    for is_ours in (True, False):
        figure = Figure(figsize=(4, 3))
        sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, 4), ylim=(0, 3))
        if is_ours:
            sheet.add_artist(Bitmap(colours, Bbox([[0.5, 0.3], [3, 2]])))
        else:
            place = {"extent": (0.5, 3, 0.3, 2), "aspect": "auto", "origin": "lower"}
            sheet.imshow(colours, interpolation="none", **place)
        figure.savefig(path := tmp_path / f"{is_ours}.{kind}", dpi=96)
        shots.append(as_seen(path, chromium))
    assert shots[0].std() > 30 and np.abs(shots[0] - shots[1]).mean() < 1.5


def as_seen(path, chromium):
    if path.suffix == ".pdf":
        return pdfium.PdfDocument(path)[0].render().to_numpy().astype(int)
    if path.suffix == ".svg":
        with sync_playwright() as tool, tool.chromium.launch(executable_path=chromium) as browser:
            page = browser.new_page(viewport={"width": 384, "height": 288})
            page.goto(path.as_uri())
            page.screenshot(path=(path := path.with_suffix(".png")))
    return np.asarray(Image.open(path), dtype=int)


def test_pillow_reads_our_png():
    colours = np.random.default_rng(0).integers(0, 256, (5, 7, 3), dtype=np.uint8)
    image = Image.open(BytesIO(png_bytes(colours[::-1], dpi=300)))
    np.testing.assert_array_equal(image, colours[::-1])
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)

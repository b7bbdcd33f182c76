import re

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

from fcpca.analyses.config import load_config
from fcpca.report.bitmap import Bitmap
from fcpca.report.page import Page
from fcpca.report.sections import UNIT_COLUMNS, add_units
from tests.support.derivatives import Derivatives
from tests.support.toy import VOXELS, ToyStudy, read_scores, save, snapshot

SCRIPT_NAME = "<img src=x onerror=alert(1)> & $x_$"


@pytest.mark.exhaustive
def test_the_page_in_a_browser(toy, chromium):
    save(toy.folder / "atlas.nii", 1 + (VOXELS[..., 0] > 0))
    (toy.folder / "atlas.txt").write_text("1 West</script>\n2 East\n")
    toy.config["seeds"] = {SCRIPT_NAME: {"atlas": "atlas.nii", "labels": "atlas.txt", "region": 1}}
    toy.config |= {
        "exclude": {"units": "run2_bold"},
        "denoise": {"low_pass": 0.1},
        "fpca": {"components": 2},
    }
    log = toy.run("run")

    trouble = []
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happening: trouble.append(happening))
        page.on(
            "request",
            lambda request: request.url.startswith(("data:", "file:")) or trouble.append(request),
        )
        page.goto((toy.out / "report.html").as_uri())
        text = page.inner_text("body")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        canvas = page.locator("canvas")

        def picture():
            page.evaluate(
                "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
            )
            return canvas.evaluate("canvas => canvas.toDataURL()")

        pictures = [picture()]
        canvas.drag_to(
            canvas, source_position={"x": 300, "y": 300}, target_position={"x": 420, "y": 330}
        )
        pictures.append(picture())
        page.click("button[value=top]")
        pictures.append(picture())
        page.select_option("select.map", index=1)
        pictures.append(picture())
        page.fill(".threshold", "0.5")
        pictures.append(picture())
        beside = page.locator(".verdicts img")
        assert beside.count() == 2
        page.evaluate("scrollTo(0, 0)")
        assert sum(map(beside.last.bounding_box().get, ("y", "height"))) < 720
    assert (trouble, len(set(pictures))) == ([], 5)

    warnings = re.findall(r"^warning: (.*)", log, re.MULTILINE)
    assert warnings
    for words in [
        *warnings,
        f"Seed {SCRIPT_NAME}",
        "listed in exclude.units",
        "0.008–0.1 Hz",
        "4-fold cross-validation",
        "Arnone",
    ]:
        assert words in text
    assert "West</script>" in text or "East" in text
    with Image.open(toy.out / SCRIPT_NAME / "figures/pc2.png") as figure:
        assert figure.width > 2000


@pytest.fixture
def drawn(monkeypatch, no_figures):
    """Each figure's drawing function by its file, with nothing drawn."""
    figures = {}

    def keep(page, draw, caption, file=None, width=None):
        figures[file] = draw

    monkeypatch.setattr("fcpca.report.page.Page.figure", keep)
    return figures


def test_a_mode_is_drawn_as_the_change_for_one_standard_deviation(toy, drawn):
    toy.config["fpca"] = {"components": 1, "smoothing": 1e-6}
    toy.run("run")
    maps, scores = np.load(toy.out / "a/maps.npy"), read_scores(toy.out / "a/scores.tsv")[:, 0]
    slope, mean = np.polyfit(scores / scores.std(ddof=1), maps, 1)
    values, label = drawn["a/figures/pc1.png"].args[:2]
    np.testing.assert_allclose(values, slope, atol=1e-4)
    assert label == "pc1: Fisher z per SD of the score"
    ends = drawn["a/figures/pc1_range.png"].args[0]
    np.testing.assert_allclose(ends["pc1: mean − 2 SD"], mean - 2 * slope, atol=1e-3)
    np.testing.assert_allclose(ends["pc1: mean + 2 SD"], mean + 2 * slope, atol=1e-3)


def test_the_page_opens_with_verdicts_and_ends_with_references(toy, no_figures):
    (toy.data / "dataset_description.json").write_text('{"Name": "Simulated <b>"}')
    toy.run("run")
    page = (toy.out / "report.html").read_text()
    assert "<h1>Simulated &lt;b&gt;: Smooth principal components <mark>simulated data" in page
    assert re.findall("<h2>(.*)</h2>", page)[0] == "Verdicts"
    assert len(re.findall(r"<strong>a pc\d \([^<]+\.</strong> \w", page)) == 2
    assert "https://doi.org/10.1111/insr.12444" in page
    keys = re.findall(r"@\w+\{(\w+)", (toy.out / "references.bib").read_text())
    assert keys == ["arnone2023", "sangalli2021"]


@pytest.mark.slow
def test_a_study_with_motion_gets_a_qcfc_figure(tmp_path, drawn):
    study = Derivatives(tmp_path)
    for number in range(1, 6):
        study.add(f"sub-0{number}_task-rest", number)
    study.run("run")
    motion = [float(unit["mean_fd"]) for unit in study.units()]
    expected = np.corrcoef(motion, np.load(study.out / "a/maps.npy").T)[0, 1:]
    draw = drawn["a/figures/qcfc.png"]
    np.testing.assert_allclose(draw.args[0].correlations, expected, atol=1e-3)
    assert draw().axes[1].get_xlabel() == "QC-FC (r)"
    assert "confounds regressed out were 24 motion" in (study.out / "report.html").read_text()


def test_a_new_look_repeats_no_computation(toy, drawn):
    toy.run("run")
    stages = ("mesh", "connect", "maps", "fit", "export", "plain")
    before = {stage: toy.entries(stage) for stage in stages}
    save(toy.folder / "t1.nii", 30 + VOXELS[..., 0])
    toy.config["report"] = {
        "views": "Dorsal",
        "slices": {"z": 2, "x": [-4]},
        "threshold": "0,01",
        "colormap": "piyg",
        "background": "t1.nii",
    }
    toy.run("run")
    assert all(before.values()) and before == {stage: toy.entries(stage) for stage in stages}
    figure = drawn["a/figures/pc1.png"]()
    texts = [text.get_text() for ax in figure.axes for text in ax.texts]
    assert [text for text in texts if len(text) > 1] == [
        "dorsal",
        "x = −4",
        "z = 2",
        "pc1: Fisher z per SD of the score",
        "|value| < 0.01 is hidden",
    ]
    margin = figure.findobj(Bitmap)[2].colours[10, :, 0]  # this T1 brightens to the right
    assert margin[20] < margin[len(margin) // 2] < margin[-20]
    resolved, given = (load_config(p) for p in (toy.out / "config.yaml", toy.folder / "study.yaml"))
    assert resolved.report == given.report


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"views": ["top"]}, "dorsal"),
        ({"threshold": "100%"}, "a percentile"),
        ({"threshold": -1}, "0 or more"),
        ({"threshold": "nan"}, "0 or more"),
        ({"colormap": "virids"}, "'viridis'"),
        ({"slices": {"w": 1}}, "unknown key"),
        ({"background": "missing.nii"}, "missing.nii"),
    ],
)
def test_a_bad_look_is_refused_before_any_work(toy, setting, words):
    toy.config["report"] = setting
    assert words in toy.refusal("run")
    assert not toy.entries("mesh")


def test_a_page_of_ten_thousand_units_stays_small(tmp_path):
    rows = [
        dict.fromkeys(UNIT_COLUMNS, 1.0) | {"unit": f"sub-{n}", "reason": "moved" * (n == 9999)}
        for n in range(10_000)
    ]
    page = Page("", tmp_path, [f"sub-{n}: few frames" for n in range(10_000)])
    add_units(page, rows)
    page.write()
    html = (tmp_path / "report.html").read_text()
    assert len(html) < 200_000
    assert "sub-9999" in html and "9,500 more rows" in html and "10000 warnings" in html


@pytest.mark.slow
@pytest.mark.parametrize(
    "broken", ["fcpca.report.brain.brain_figure", "fcpca.report.page.Page.write"]
)
@pytest.mark.exhaustive
def test_a_failure_to_draw_costs_no_number(toy, monkeypatch, broken):
    toy.config["fpca"]["components"] = 1
    toy.run(out=toy.folder / "plain")
    with monkeypatch.context() as patch:
        patch.setattr(broken, lambda *_, **__: 1 / 0)
        assert "The numbers are unaffected" in toy.run("run")
    assert snapshot(toy.folder / "plain").items() <= snapshot(toy.out).items()
    assert "could not" not in toy.run("run")
    assert (toy.out / "a/figures/pc1.png").exists()


def test_compare_opens_with_its_result(tmp_path, no_figures):
    toy = ToyStudy(tmp_path, n_runs=12)
    toy.run("fit")
    scores = read_scores(toy.out / "a/scores.tsv")[:, 0]
    age = scores / scores.std() + np.random.default_rng(0).normal(0, 0.3, 12)
    np.savetxt(tmp_path / "people.tsv", age, header="age", comments="")
    toy.config["compare"] = {"table": "people.tsv", "by_row_order": True, "traits": "age"}
    toy.run("compare")
    page = (toy.out / "compare/report.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page)[0] == "Findings"
    assert f"pc1 follows age (r = {np.corrcoef(age, scores)[0, 1]:.2f}, p = 0.0" in page
    assert not re.search(r"\de−\d", page)


@pytest.mark.exhaustive
def test_workers_draw_the_same_figures(toy):
    toy.run("run")
    toy.run("run", "--jobs", 2, out=toy.folder / "parallel")
    assert snapshot(toy.folder / "parallel") == snapshot(toy.out)

"""`fcpca compare` reads a participants' table as people fill it in, and finds its design."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fcpca import InputError, io
from fcpca.analyses.compare.page import methods
from fcpca.analyses.compare.relate import relate
from fcpca.analyses.compare.settings import CompareSettings

N = 40
RNG, EACH = np.random.default_rng(0), np.arange(N)
SCORES, IQ = RNG.normal(size=(N, 2)), RNG.normal(100, 15, N).round(1)
IDS = [f"sub-{n:03}" for n in range(81, 81 + N)]
ARM, SITE = np.array(["placebo", "low dose"])[EACH % 2], EACH // 14 + 1
PLAIN = {"participant_id": IDS, "arm": ARM, "iq": IQ, "place": np.array(list("-abc"))[SITE]}


def related(folder, columns=(), units=IDS, sidecar=None, scores=SCORES, **settings):
    (folder / "seed").mkdir(exist_ok=True)
    rows = [{"unit": unit, "pc1": a, "pc2": b} for unit, (a, b) in zip(units, scores, strict=True)]
    io.write_table(folder / "seed/scores.tsv", rows)
    columns = {name: own for name, own in (PLAIN | dict(columns)).items() if own is not None}
    lines = [columns, *zip(*columns.values(), strict=False)]
    (folder / "people.tsv").write_text("\n".join("\t".join(map(str, line)) for line in lines))
    (folder / "people.json").write_text(json.dumps(sidecar or {}))
    settings = {"groups": "arm", "permutations": 99, "splits": 0} | settings
    settings = CompareSettings(table=folder / "people.tsv", **settings)
    found = relate({"seed": folder / "seed/scores.tsv"}, settings)
    return found, methods(settings, found, [])


def r2(*arguments, **settings):
    return [row.r2 for row in related(*arguments, **settings)[0].components]


def with_cells(column, *cells):
    return [*cells, *column[len(cells) :]]


@given(spelling=st.sampled_from(["Low Dose", "low  dose", "lowdose", "LOW DOSE.", "low dose ."]))
def test_spellings_of_a_label_are_one_group(tmp_path, spelling):
    with pytest.warns(UserWarning, match="as 'low dose'"):
        found = r2(tmp_path, {"arm": with_cells(ARM, "placebo", spelling)})
    assert_allclose(found, r2(tmp_path))


@pytest.mark.parametrize(
    ("labels", "count"), [("AA Aa aa", 3), ("1.5T 15T", 2), ("1 1.0 01 2", 2), ("a b . - N/A", 2)]
)
@pytest.mark.filterwarnings("ignore")
def test_labels_that_mean_different_things_stay_apart(tmp_path, labels, count):
    found = related(tmp_path, {"arm": np.resize(labels.split(), N)})[0]
    assert len({row.group for row in found.effects}) == count


@pytest.mark.parametrize("form", ["{}", "{}.0", "sub-{}", "SUB-{:05}", "sub{:03}"])
@pytest.mark.filterwarnings("error")
def test_ids_match_without_their_zeros(tmp_path, form):
    ids = [form.format(n) for n in range(81, 81 + N)]
    assert_allclose(r2(tmp_path, {"participant_id": ids}), r2(tmp_path))


@pytest.mark.filterwarnings("ignore")
def test_ids_that_only_their_zeros_tell_apart_are_not_confused(tmp_path):
    ids = with_cells(IDS, "sub-1", "sub-01")
    with pytest.warns(UserWarning, match="left out: 01"):
        found = related(tmp_path, {"participant_id": with_cells(ids, "1", "x")}, units=ids)[0]
    assert found.tests[0].n == N - 1


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("place", {"categories": "place"}),
        ("place", {"sidecar": {"Place": {"Levels": {"1": "a", "2": "b", "3": {"TermURL": "c"}}}}}),
        ("site_id", {}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_numbers_that_are_categories(tmp_path, name, settings):
    coded = r2(tmp_path, {name: SITE}, covariates=name, **settings)
    assert_allclose(coded, r2(tmp_path, covariates="place"))


def test_a_few_whole_numbers_are_categories_unless_the_user_or_the_sidecar_says(tmp_path):
    with pytest.warns(UserWarning, match="taken as categories"):
        assert "place (as categories)" in related(tmp_path, {"place": SITE}, covariates="place")[1]
    linear = r2(tmp_path, {"place": SITE + 0.5}, covariates="place")
    for said in ({"categories": []}, {"sidecar": {"place": {"Units": "km"}}}):
        assert_allclose(r2(tmp_path, {"place": SITE}, covariates="place", **said), linear)


@pytest.mark.parametrize(
    ("code", "settings"),
    [
        (999, {"missing": ["777", "999"]}),
        ("999.0", {"missing": {"IQ": "999"}}),
        ("refused", {"missing": "Refused"}),
        (-9, {"sidecar": {"iq": {"Levels": {"-9": "Don't know"}}}}),
        (".", {}),
    ],
)
@pytest.mark.parametrize("role", ["traits", "covariates"])
@pytest.mark.filterwarnings("ignore")
def test_codes_for_no_answer_are_missing(tmp_path, code, settings, role):
    coded = r2(tmp_path, {"iq": with_cells(IQ, code)}, **{role: "iq"}, **settings)
    assert_allclose(coded, r2(tmp_path, {"iq": with_cells(IQ, "n/a")}, **{role: "iq"}))


@pytest.mark.filterwarnings("ignore:8 people are too few")
def test_a_persons_many_rows_do_not_make_their_amounts_categories(tmp_path):
    columns = {"participant_id": EACH // 5, "arm": ARM[EACH // 5], "iq": 90 + EACH // 5 * 3 % 7}
    text = related(tmp_path, columns, list(EACH), by_row_order=True, covariates="iq")[1]
    assert "adjusting for iq (Consagra" in text


def test_an_undeclared_code_is_refused_unless_all_values_are_said_to_be_real(tmp_path):
    coded = {"iq": with_cells(IQ, 999, 99)}
    with pytest.raises(InputError, match=r"'iq' holds 999, far.*compare\.missing"):
        related(tmp_path, coded, traits="iq")
    assert related(tmp_path, coded, traits="iq", missing=[])[0].tests[1].n == N


def test_composites_are_tested_as_traits(tmp_path):
    columns = {"recall": IQ, "span": 3 * IQ + SCORES[:, 0]}
    found, text = related(tmp_path, columns, groups=None, composites={"memory": ["recall", "span"]})
    assert [test.variable for test in found.tests] == ["memory_pc1"]
    assert [row.loading for row in found.composites] == pytest.approx([0.5**0.5] * 2)
    total = sum((own - own.mean()) / own.std() for own in columns.values())
    assert found.components[0].r2 == pytest.approx(np.corrcoef(total, SCORES[:, 0])[0, 1] ** 2)
    assert "recall and span" in text


def test_people_without_a_family_are_blocks_of_their_own(tmp_path):
    family = with_cells(EACH // 2, "", "n/a", "", "")
    found, text = related(tmp_path, {"family": family}, blocks="family")
    assert found.tests[0].independent_units == "22 blocks"
    assert "22 blocks were the independent units" in text


def test_the_table_can_say_whose_the_units_are(tmp_path):
    columns = {"participant_id": EACH // 2}
    found, text = related(tmp_path, columns, units=[f"scan{n}" for n in EACH], by_row_order=True)
    assert (found.tests[0].design, found.tests[0].independent_units) == ("within", "20 people")
    assert "changes within people" in text


def test_names_without_a_subject_still_tell_people_from_their_sessions(tmp_path):
    units = [f"patient{n // 2}_ses-{n % 2}_bold" for n in EACH]
    found = related(tmp_path, {"participant_id": None, "unit": units}, units)[0]
    assert (found.tests[0].design, found.tests[0].independent_units) == ("within", "20 people")


def test_one_row_for_each_map_of_a_file_serves_every_file(tmp_path):
    units = [f"sub-{n // 4}_map-{n % 4 + 1:03}" for n in EACH]
    found = related(tmp_path, {"participant_id": None, "arm": ARM[:4]}, units, by_row_order=True)[0]
    assert found.effects[1].effect == pytest.approx(SCORES[::2, 0].mean() - SCORES[1::2, 0].mean())


def test_a_series_is_in_order_of_time_however_the_files_are_sorted(tmp_path):
    drift = np.cumsum(SCORES, axis=0)
    found = []
    for order in (EACH, np.argsort(EACH.astype(str))):
        columns = {"participant_id": None, "session_id": order[::-1], "iq": IQ[order[::-1]]}
        units, settings = [f"ses-{n}" for n in order], {"groups": None, "traits": "iq"}
        result, text = related(tmp_path, columns, units, scores=drift[order], **settings)
        found.append([row.effect for row in result.effects])
    assert found[0] == pytest.approx(found[1])
    assert "AR(1)" in text


@pytest.mark.parametrize(("step", "is_withheld"), [(10, True), (20, False)])
@pytest.mark.filterwarnings("ignore")
def test_one_runs_windows_are_tested_only_if_they_share_no_frame(tmp_path, step, is_withheld):
    units = [f"sub-01_window-{n + 1:03}" for n in EACH]
    rows = [{"unit": units[n], "first_frame": step * n, "frames_used": 20} for n in EACH]
    io.write_table(tmp_path / "units.tsv", rows)
    found, text = related(tmp_path, {"participant_id": None}, units, by_row_order=True)
    assert np.isnan(found.components[0].p_holm) == is_withheld == ("overlap" in text)
    assert np.isnan(found.effects[1].effect_low) == is_withheld


def test_the_methods_give_the_true_size_of_tied_ends(tmp_path):
    text = related(tmp_path, {"iq": np.minimum(EACH, 8)}, traits="iq")[1]
    assert "8 lowest and 32 highest values, with tied values kept together" in text

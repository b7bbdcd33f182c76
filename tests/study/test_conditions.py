"""Telling the conditions and repeats of a file's maps."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fcpca import InputError
from fcpca.study.conditions import list_conditions, repeats_in


@pytest.mark.parametrize(
    ("names", "count"),
    [
        (["go-half1", "stop-half1", "go-half2", "stop-half2"], 2),
        (["Run 1: go", "Run 2: go", "Run 3: go"], 3),
        (["task_run-01_go", "task_run-02_go"], 2),
        (["go-half1", "go-half2", "stop-half1"], 1),
        (["prerun1", "prerun2"], 1),
        (["rep1back", "rep2back"], 1),
        (["zstat1", "zstat2"], 1),
        (["go-run1", "go-run1"], 1),
        (["", ""], 1),
    ],
)
def test_names_show_repeats(names, count):
    assert repeats_in(names) == count


@given(st.permutations([(name, half) for name in ("a", "b2", "c d") for half in (1, 2)]))
def test_named_repeats_pair_in_any_order(maps):
    found = list_conditions([f"{name}_half{half}" for name, half in maps], 2)
    assert [one.name for one in found] == [name for name, _ in maps]
    assert len({(one.name, one.place) for one in found}) == 3
    assert {one[:2] for one in found} == {(place, r) for place in range(3) for r in range(2)}


def test_unnamed_repeats_follow_one_another():
    assert [one[:2] for one in list_conditions([""] * 4, 2)] == [(0, 0), (1, 0), (0, 1), (1, 1)]


@pytest.mark.parametrize("names", [[""] * 3, ["a-run1", "a-run2", "a-run3", "b-run1"]])
def test_a_count_that_does_not_fit_is_refused(names):
    with pytest.raises(InputError, match=r"Check data\.repeats"):
        list_conditions(names, 2)

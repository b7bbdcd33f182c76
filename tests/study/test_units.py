from hypothesis import given
from hypothesis import strategies as st

from fcpca.study.units import UnitId


@given(st.text(min_size=1), st.sampled_from(["window", "map"]), st.integers(0, 5000))
def test_an_identity_comes_back_from_its_text(run, part, row):
    assert UnitId.parse(str(UnitId(run, part, row))) == (run, part, row)


def test_ids_are_written_as_released_and_a_whole_run_has_no_part():
    assert str(UnitId("sub-1", "window", 1)) == "sub-1_window-002"
    assert UnitId.parse("sub-1_map-x") == UnitId("sub-1_map-x")

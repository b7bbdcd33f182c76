"""The demo's own judgement. tests/test_install.py runs the whole of it."""

from types import SimpleNamespace

import numpy as np
import pytest

from fcpca.errors import InputWarning
from fcpca.tools.demo.study import judge_demo
from fcpca.tools.demo.truth import Truth


def test_a_folder_of_the_first_release_is_not_judged_by_todays_modes(tmp_path):
    (tmp_path / "simulated").mkdir()
    with pytest.warns(InputWarning, match="new folder"):
        assert list(judge_demo(tmp_path, None, {})) == []


def test_another_domain_is_judged_by_its_nearest_nodes_and_by_area():
    points = np.arange(6)[:, None] * np.array([10.0, 0, 0])
    mode, areas = np.array([[1.0, 2, 4, 3, 0, 9]]), np.array([1, 3, 1, 2, 1, 1])
    truth = Truth(np.arange(6), points, areas, mode, mode, [6], points[:3], None)
    domain = SimpleNamespace(sides={}, points=points[4::-1] + 1)
    field = truth.on_cortex(domain, np.array([[1.0, 2, 5, 2, 0]]))
    assert np.array_equal(field, [[0, 2, 5, 2, 1, np.nan]], equal_nan=True)
    repeated = np.repeat(np.vstack([mode, field])[:, :5], areas[:5], axis=1)
    assert truth.correlations(field)[0, 0] == pytest.approx(np.corrcoef(repeated)[0, 1])

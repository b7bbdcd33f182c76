import numpy as np
import pytest
from nilearn.mass_univariate import permuted_ols
from scipy import stats

from benchmarks.levels.compare import node_rejections
from benchmarks.shapes import box
from fcpca import InputError
from fcpca.fem.compound import Compound, FiniteVolumes, Sheet
from fcpca.models.clusters import find_clusters
from fcpca.models.groups.design import Nesting, find_design
from fcpca.models.groups.linear import LinearModel
from fcpca.models.groups.nodewise import nodewise
from fcpca.models.groups.permutation import Draws

MESH, EACH = box((8, 8)), np.arange(24)
MAPS = np.random.default_rng(0).normal(size=(24, 64))


def analyse(variable, maps=MAPS, people=EACH, mesh=MESH, count=99, **options):
    design = find_design(variable, variable.dtype.kind == "f", MAPS[:, :0], Nesting(people))
    return nodewise(mesh, LinearModel(design), maps, Draws(count, 0), **options)


def test_t_equals_scipys():
    welch = analyse(EACH >= 8)
    np.testing.assert_allclose(welch.t, stats.ttest_ind(MAPS[8:], MAPS[:8], equal_var=False)[0])
    np.testing.assert_allclose(welch.effect, MAPS[8:].mean(axis=0) - MAPS[:8].mean(axis=0))
    paired = analyse(EACH % 2, people=EACH // 2)
    np.testing.assert_allclose(paired.t, stats.ttest_rel(MAPS[1::2], MAPS[::2])[0])
    lines = [stats.linregress(np.sin(EACH), node) for node in MAPS.T]
    np.testing.assert_allclose(analyse(np.sin(EACH)).t, [a.slope / a.stderr for a in lines])
    np.testing.assert_allclose(
        analyse(EACH % 3).t ** 2, stats.f_oneway(*MAPS.reshape(8, 3, 64).swapaxes(0, 1))[0]
    )


@pytest.mark.slow
def test_max_t_is_near_nilearns_for_equal_groups():
    maps = MAPS + np.outer(EACH % 2, np.linspace(0, 1.5, 64))
    theirs = permuted_ols(EACH[:, None] % 2 * 1.0, maps, n_perm=2000, random_state=0)
    ours = analyse(EACH % 2, maps, count=2000, tfce=False)
    np.testing.assert_allclose(ours.p_fwe, 10 ** -theirs["logp_max_t"][0], atol=0.05)


def test_gaps_constant_nodes_and_the_maps_units_do_no_harm():
    maps = MAPS.copy()
    maps[3, 0], maps[:, 1] = np.nan, 7
    found, tiny = analyse(EACH % 2, maps), analyse(EACH % 2, 1e-25 * maps)
    assert np.isnan([found.t[0], found.p_fwe[0]]).all()
    assert (found.t[1], found.p_fwe[1]) == (0, 1)
    np.testing.assert_array_equal(tiny.p_fwe, found.p_fwe)
    with pytest.raises(InputError, match="No node has data"):
        analyse(EACH % 2, np.where(EACH[:, None] == 0, np.nan, MAPS))


def test_an_effect_across_two_structures_is_two_clusters():
    mesh = Compound.of(
        [Sheet(box((8, 4)), 2), FiniteVolumes(np.argwhere(np.ones((8, 2, 2))), np.eye(3))]
    )
    planted = (np.arange(64) >= 24) & (np.arange(64) < 40)
    found = analyse(EACH % 2, MAPS + 4 * np.outer(EACH % 2, planted), mesh=mesh)
    assert [cluster.nodes for cluster in find_clusters(mesh, found.t, found.p_fwe, 0.01)] == [8, 8]


@pytest.mark.exhaustive
def test_the_family_wise_level_holds_under_unequal_variances():
    assert node_rejections("10 against 30 who vary a third as much", 150, 0) <= 0.075

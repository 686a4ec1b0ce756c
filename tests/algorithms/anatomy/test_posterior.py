"""The model of the labels and the lesions, on single voxels whose answers are plain."""

import numpy as np
import pytest

from unshade.algorithms.anatomy.atlas import Priors
from unshade.algorithms.anatomy.labels import INDEX, LABELS
from unshade.algorithms.anatomy.lesions import with_flair
from unshade.algorithms.anatomy.posterior import Parameters, Posterior
from unshade.algorithms.core.grid import Grid
from unshade.algorithms.core.volume import CSF, GM, WM, Volume
from unshade.algorithms.measures.volumes import lesion_load

ROWS = np.arange(len(LABELS), dtype="u1")
LEVELS = np.array([{"WM": 9, "GM": 6}.get(label.tissue, 0) for label in LABELS], "f4")
LEVELS[INDEX["wmh"]] = 6


def inferred(value, seen=(1, 0, 0), trust=1.0, count=1, **prior):
    dense = np.zeros((len(LABELS), count), "f4")
    dense[[INDEX[name] for name in prior]] = np.c_[list(prior.values())]
    values, seen = np.full(count, value, "f4"), np.tile(np.c_[list(seen)], count).astype("f4")
    return Posterior.of(Priors.of(dense, ROWS), values, LEVELS, seen, trust, Parameters())


def test_only_the_likeliest_priors_are_kept_and_they_sum_to_one():
    priors = Priors.of(np.c_[[0.04, 0.4, 0.06, 0.2, 0.3, 0]], ROWS[:6])
    assert priors.labels.tolist() == [[1, 4, 3, 2]]
    np.testing.assert_allclose(
        priors.shares[0] / 255, np.r_[0.4, 0.3, 0.2, 0.06] / 0.96, atol=0.003
    )


def test_a_border_lies_halfway_between_two_levels():
    even = {"putamen": 0.5, "cerebral_wm": 0.5, "seen": (0, 1, 0)}
    grey = [inferred(value, **even).fractions[GM, 0] for value in (6, 7.5, 9)]
    assert grey[0] > 0.95 and grey[1] == pytest.approx(0.5, abs=0.01) and grey[2] < 0.05


def test_in_the_cortex_a_trusted_classifier_gives_the_fractions():
    prior = {"cerebral_cortex": 0.3, "cerebral_wm": 0.5, "outer_csf": 0.2, "seen": (0.7, 0.3, 0)}
    np.testing.assert_allclose(inferred(9, **prior).fractions[:, 0], prior["seen"], atol=0.01)
    assert inferred(9, trust=0.0, **prior).fractions[WM, 0] > 0.9


def test_a_ventricles_wall_is_a_mixture_and_neither_gm_nor_a_lesion():
    found = inferred(6, cerebral_wm=0.5, lateral_ventricle=0.5)
    assert found.fractions[GM, 0] == 0
    assert found.fractions[CSF, 0] == pytest.approx(1 / 3, abs=0.03)
    assert inferred(6, cerebral_wm=0.5, lateral_ventricle=0.45, wmh=0.05).lesions[0] < 0.5


def test_grey_in_deep_wm_is_a_lesion_only_where_one_is_likely():
    assert inferred(6, cerebral_wm=0.6, wmh=0.4).lesions[0] > 0.9
    dentate = inferred(6, cerebellar_wm=1.0)
    assert (dentate.lesions[0], dentate.labels[WM, 0]) == (0, INDEX["cerebellar_wm"])
    assert dentate.fractions[WM, 0] == pytest.approx(1)


@pytest.mark.parametrize("seed", range(3))
def test_any_voxel_has_fractions_that_sum_to_one_and_hold_its_lesion(seed):
    random = np.random.default_rng(seed)
    priors = Priors.of(random.dirichlet(np.full(len(LABELS), 0.05), 2000).T, ROWS)
    seen = np.ascontiguousarray(random.dirichlet([0.3] * 3, 2000).T, "f4")
    values = random.uniform(-50, 50, 2000).astype("f4")
    found = Posterior.of(priors, values, LEVELS, seen, random.random(), Parameters())
    np.testing.assert_allclose(found.fractions.sum(0), 1, atol=1e-4)
    assert found.fractions.min() >= 0 and (found.lesions <= found.fractions[WM] + 1e-6).all()
    assert all(LABELS[row].codes for row in np.unique(found.labels))


def lesions_in(flair, prior=0.0, fluid=0.0, label="cerebral_wm"):
    """For a cube of one label, and the network's shares in it."""
    seen = np.stack([np.broadcast_to(s, flair.shape).ravel() for s in (prior, fluid)]).astype("f4")
    posterior = inferred(LEVELS[INDEX[label]], (0, 1, 0), count=flair.size, **{label: 1.0})
    volume = Volume(flair[None].astype("f4"), np.ones(flair.shape, bool), (1, 1, 1))
    return with_flair(posterior, volume, seen).lesions.reshape(flair.shape)


@pytest.mark.parametrize("scale", [1, 300])
def test_a_flair_decides_the_lesions_in_wm_and_takes_no_nucleus(scale):
    flair = np.full((12, 12, 12), float(scale))
    flair[2, 2, 2] *= 1.7
    flair[8, 8, 8] *= 0.5
    prior = 0.5 * (flair != scale)
    found = lesions_in(flair, prior)
    assert found[2, 2, 2] > 0.99 and np.count_nonzero(found > 0.01) == 1
    assert not lesions_in(flair, prior, label="caudate").any()


def test_a_pale_voxel_is_lesion_only_beside_a_bright_core():
    flair = np.ones((16, 12, 12))
    flair[2:6, 2:10, 2:10] = 1.9
    flair[[6, 13], 5, 5] = 1.5
    found = lesions_in(flair)
    assert found[6, 5, 5] > 0.7 and found[13, 5, 5] < 0.3


def test_the_bright_lining_of_a_ventricle_is_no_lesion():
    flair = np.ones((12, 12, 12))
    flair[5] = 1.6
    assert lesions_in(flair, prior=0.2 * (flair > 1))[5].min() > 0.9
    assert lesions_in(flair, prior=0.2 * (flair > 1), fluid=0.3)[5].max() < 0.5


def test_lesions_are_counted_and_parted_at_ten_millimetres_from_a_ventricle():
    codes, lesions = np.full((40, 12, 12), 2, "u1"), np.zeros((40, 12, 12), "f4")
    codes[:3] = 43
    lesions[10:16, :4, :5] = 1  # half of it within 10 mm
    lesions[30:33, 6:9, 6:9] = 0.8
    lesions[38, 0, 0] = 1  # too small to count
    volumes, count = lesion_load(lesions, codes, Grid.of(codes.shape, (1, 1, 1)))
    deep = 0.06 + 0.027 * 0.8 + 0.001
    expected = {"wmh": 0.06 + deep, "wmh_periventricular": 0.06, "wmh_deep": deep}
    assert (volumes, count) == (pytest.approx(expected), 2)

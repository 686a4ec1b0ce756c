"""The default field and classifier against known answers."""

from dataclasses import replace

import numpy as np
import pytest
from phantoms import folded_brain
from scipy import ndimage

from unshade.algorithms.core.volume import CSF, GM, WM
from unshade.algorithms.fields.slice_gains import find_slice_model
from unshade.algorithms.methods import joint
from unshade.algorithms.preparation.denoising import noise_level, non_local_means
from unshade.algorithms.tissues.classifier import classify, restored


def labelled(volume, **parameters):
    fit = joint.fit(volume, joint.Parameters(**parameters))
    return replace(fit, fractions=classify(volume, restored(volume, np.exp(fit.log_field))))


@pytest.mark.parametrize(("noise", "inu"), [(3, 0), (3, 40), (7, 40), (1, 200)])
def test_field_and_labels_are_recovered(noise, inu):
    phantom = folded_brain(noise=noise, inu=inu)
    fit = labelled(phantom.volume)
    assert fit.converged
    assert phantom.field_error(fit) < 0.45
    assert phantom.agreement(fit) > 0.985


@pytest.mark.parametrize("spacing", [(1.5, 1.5, 1.5), (2.0, 2.0, 5.0)])
def test_voxel_size(spacing):
    phantom = folded_brain(spacing)
    fit = labelled(phantom.volume)
    assert phantom.field_error(fit) < 0.3
    assert phantom.agreement(fit) > 0.99


def test_without_an_atlas():
    phantom = folded_brain()
    fit = labelled(replace(phantom.volume, priors=None))
    assert phantom.field_error(fit) < 0.3
    assert phantom.agreement(fit) > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_scale_flips_and_axis_order(seed):
    random = np.random.default_rng(seed)
    volume, order, flip = folded_brain(seed=seed).volume, random.permutation(3), random.integers(3)

    def turned(array):
        return np.ascontiguousarray(
            np.stack([np.flip(part.transpose(order), flip) for part in array])
        )

    scale = np.float32(10 ** random.uniform(-5, 5))
    channels, mask = turned(volume.channels) * scale, turned(volume.mask[None])[0]
    other = labelled(replace(volume, channels=channels, mask=mask, priors=turned(volume.priors)))
    fit = labelled(volume)
    assert (other.log_field - turned(fit.log_field))[0][mask].std() < 1e-3
    assert np.abs(other.fractions - turned(fit.fractions))[:, mask].mean() < 1e-3


def test_a_surface_coil_gets_a_more_supple_field():
    volume = folded_brain(noise=1).volume
    squared = sum((axis - 12.0) ** 2 for axis in np.indices(volume.mask.shape))
    bump = (1 + 5 * np.exp(-squared / 16**2)).astype("f4")
    usual, coil = joint.fit(volume), joint.fit(replace(volume, channels=volume.channels * bump))
    assert coil.chosen["smoothness"] < usual.chosen["smoothness"]
    assert (coil.log_field - usual.log_field - np.log(bump))[0][volume.mask].std() < 0.01


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("model", ["offset", "polynomial"])
def test_slice_gains_are_found_and_removed(axis, model):
    phantom = folded_brain()
    assert find_slice_model(phantom.volume, [0, 1, 2]) == ("none", None)
    gains = 1 + 0.05 * (-1.0) ** np.indices(phantom.labels.shape, dtype="f4")[axis]
    volume = replace(phantom.volume, channels=phantom.volume.channels * gains, slice_axis=axis)
    assert find_slice_model(volume, [0, 1, 2]) == ("offset", axis)
    fit = joint.fit(volume, joint.Parameters(slices=model))
    assert replace(phantom, fields=phantom.fields * gains).field_error(fit) < 0.6


def test_further_channels_get_fields_and_sharpen_the_labels():
    one, three = (folded_brain(noise=12, contrasts=c) for c in (("T1w",), ("T1w", "T2w", "PDw")))
    fit = labelled(three.volume)
    assert three.field_error(fit, 2) < 1
    assert three.agreement(fit) > one.agreement(labelled(one.volume))


def test_a_mask_without_csf_leaves_grey_matter_grey():
    phantom = folded_brain()
    tight = np.isin(phantom.labels, (1, 2))
    fractions = labelled(replace(phantom.volume, mask=tight)).fractions
    assert np.mean(fractions[:, tight].argmax(0) == CSF) < 0.002


def test_the_field_ignores_bright_nuclei():
    phantom = folded_brain(inu=0)
    nucleus = np.zeros_like(phantom.volume.mask)
    nucleus[21:32, 26:37, 16:21] = True
    channels = np.where(nucleus, np.float32(0.88), np.float32(1)) * phantom.volume.channels
    assert (phantom.labels[nucleus] == 2).all()
    fit = labelled(replace(phantom.volume, channels=channels, nuclei=nucleus.astype("f4")))
    assert phantom.field_error(fit) < 0.3


def test_thin_white_matter_survives_and_vessels_are_no_tissue():
    phantom = folded_brain((2.0, 2.0, 2.0), inu=0)
    volume, deep = phantom.volume, ndimage.binary_erosion(phantom.labels == 1)
    sheet, vessels = np.zeros((2, *deep.shape), bool)
    sheet[30], vessels[::5, ::5, ::5] = deep[30], True
    vessels &= (phantom.labels == 3) & (volume.priors[WM] < 0.1)
    volume.channels[0][sheet], volume.channels[0][vessels] = 100, 250
    labels = labelled(volume).fractions.argmax(0)
    assert np.mean(labels[sheet] == WM) > 0.9
    assert (labels[vessels] == CSF).all()


def test_partial_volumes_add_up():
    fine = folded_brain((1.0, 1.0, 1.0), noise=0, inu=0)
    phantom = folded_brain((2.0, 2.0, 2.0), noise=0, inu=0)
    mixed = ndimage.gaussian_filter(np.where(fine.labels, fine.volume.image, 28), 0.8)[
        ::2, ::2, ::2
    ]
    noisy = (mixed + np.random.default_rng(0).normal(0, 3, mixed.shape)).astype("f4")
    fractions = labelled(replace(phantom.volume, channels=noisy[None])).fractions
    for tissue in (GM, WM):
        assert 8 * fractions[tissue].sum() == pytest.approx(
            np.sum(fine.labels == tissue + 1), rel=0.02
        )


def test_noise_is_measured_and_removed_without_blurring_an_edge():
    truth = np.full((24, 24, 24), 100, "f4")
    truth[12:] = 200
    noisy = truth + np.random.default_rng(0).normal(0, 5, truth.shape).astype("f4")
    padded = np.pad(noisy, 8)
    assert noise_level(padded, np.ones(padded.shape, bool), (1, 1, 1)) == pytest.approx(5, rel=0.05)
    errors = non_local_means(noisy, 5.0, (1, 1, 1), reach=2.5, strength=0.5) - truth
    assert errors.std() < 1
    assert np.abs(errors[11:13].mean((1, 2))).max() < 0.5

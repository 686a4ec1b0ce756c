"""The network on NumPy, against the answer that PyTorch gave when the weights were stored."""

from pathlib import Path

import numpy as np
import pytest

from unshade.algorithms.anatomy.network import CONTRASTS, predict
from unshade.algorithms.core.threads import threads
from unshade.stages.atlases.network import load_weights

ANSWER = np.load(Path(__file__).with_name("pytorch_answer.npz"))


def predicted(contrast, count=1):
    image, features = (ANSWER[name].astype("f4") for name in ("image", "features"))
    with threads(count):
        return predict(load_weights(), image, contrast, features)


@pytest.mark.parametrize("contrast", CONTRASTS)
def test_it_gives_the_answer_of_pytorch(contrast):
    expected = ANSWER["probabilities"][CONTRASTS.index(contrast)].astype("f4")
    assert np.ptp(expected, axis=(1, 2, 3)).max() > 0.2  # the answer depends on the image
    np.testing.assert_allclose(predicted(contrast), expected, atol=1e-3)


def test_the_number_of_threads_changes_no_bit():
    assert np.array_equal(predicted("T1w", 1), predicted("T1w", 3))


def test_the_weights_are_small():
    assert sum(array.nbytes for array in load_weights().values()) < 5e6

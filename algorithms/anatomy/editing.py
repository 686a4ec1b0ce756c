"""Make the tissues and the lesions follow labels that were edited, and change nothing else."""

from dataclasses import dataclass

import numpy as np

from ..core.morphology import dilate, grown
from ..core.volume import GM, TISSUES, WM, Array, Spacing, largest
from .labels import LABELS, MIXED, TISSUE_OF, codes_of, having

(_LESION,) = codes_of("wmh")
_TISSUE = np.zeros(256, np.uint8)  # of each code, numbered as in `dseg`
_SIDE = np.zeros(256, np.int8)  # −1 left, 1 right
for _label, _tissue in zip(LABELS, TISSUE_OF, strict=True):
    _TISSUE[list(_label.codes)] = _tissue + 1
    _SIDE[list(_label.codes)] = (-1, 1) if _label.codes[1:] else 0
_PURE = np.eye(len(TISSUES) + 1, dtype=np.float32)[1:]  # the fractions of each such number
_MIDLINE_MM = 10.0  # no edit of the border between the hemispheres reaches further


@dataclass(frozen=True)
class Maps:
    """What a labelling says of each voxel. The methods change the arrays in place.

    codes: FreeSurfer's. tissues: as in `dseg`. fractions: (3, X, Y, Z). lesions: part of WM.
    """

    codes: Array
    tissues: Array
    fractions: Array
    lesions: Array
    spacing: Spacing

    def take_codes(self, given: Array) -> None:
        """A voxel whose new code is of another tissue becomes wholly that tissue."""
        changed, tissues = given != self.codes, _TISSUE[given]
        either = having(given, MIXED) & (self.tissues == GM + 1)
        lesion = given == _LESION
        pure = changed & (lesion | (tissues != self.tissues) & ~either)
        self.tissues[pure] = tissues[pure]
        self.fractions[:, pure] = _PURE[:, tissues[pure]]
        # A lesion's faint rim has no code to erase, so it goes with the lesion.
        erased = changed & (self.codes == _LESION)
        self.lesions[erased | grown(grown(erased)) & ~grown(grown(lesion))] = 0
        self.lesions[pure] = lesion[pure]
        self.codes[...] = given

    def take_lesions(self, given: Array) -> None:
        """WM grows to hold each probability. What is no longer a lesion joins the nearest WM."""
        changed, more = given != self.lesions, given > self.fractions[WM]
        self.fractions[:, more] *= (1 - given[more]) / (1 - self.fractions[WM][more])
        self.fractions[WM][more] = given[more]
        self.tissues[more] = largest(self.fractions[:, more]) + 1
        self.lesions[...] = given
        self.codes[changed & (given > 0.5)] = _LESION
        if (healed := changed & (given <= 0.5) & (self.codes == _LESION)).any():
            from scipy.spatial import KDTree  # slow to load, and seldom needed

            white = (_TISSUE[self.codes] == WM + 1) & (self.codes != _LESION)
            border = white & grown(~white)
            tree = KDTree(np.argwhere(border) * self.spacing)
            nearest = tree.query(np.argwhere(healed) * self.spacing)[1]
            self.codes[healed] = self.codes[border][nearest]

    def on_other_side(self, given: Array) -> Array:
        """The voxels that were given a left code within the right half, or the reverse."""
        ours, theirs = _SIDE[self.codes], _SIDE[given] * (given != self.codes)
        wrong = np.zeros(given.shape, bool)
        for side in (-1, 1):
            own, other = (dilate(ours == s, self.spacing, _MIDLINE_MM) for s in (side, -side))
            wrong |= (theirs == side) & other & ~own
        return wrong

"""What `correct` and `segment` return."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

from nibabel import Nifti1Image

from ..algorithms.core.volume import TISSUES, Array
from ..interfaces.outputs.names import CHANNEL_TRANSFORM, Destination, mask_key
from ..stages.cortex import aparcaseg_table, cortex_table
from ..stages.images.headers import Source
from ..stages.images.image import Image
from ..stages.images.transforms import channel_transforms
from ..stages.pipeline import Analysis
from ..stages.volumes import aseg_table

_File = tuple[str, str, Nifti1Image | str | None]  # a row of `OUTPUTS`, its item, and the content


class Channel(NamedTuple):
    """One channel's corrected image and field, on that channel's own grid.

    `offset` was subtracted from the input first, and is 0 unless the input's zero had been moved.
    `alignment` is the 4×4 matrix from the first channel's world to this one's.
    """

    image: Nifti1Image
    field: Nifti1Image
    offset: float
    alignment: Array


class Tissues(NamedTuple):
    """Each tissue's fraction of each voxel."""

    GM: Nifti1Image
    WM: Nifti1Image
    CSF: Nifti1Image


@dataclass(frozen=True, repr=False, eq=False)
class Corrected:
    """An image without its bias field. All images lie on the input's grid.

    Attributes
    ----------
    image : nibabel.Nifti1Image
        The input divided by the field, as float32. A series stays a series.
    field : nibabel.Nifti1Image
        The multiplicative field, with a geometric mean of 1 in the mask.
    mask : nibabel.Nifti1Image
        The voxels that the field was fitted to: the brain, or the foreground.
    flags : list of str
        The doubts about the result, each as "code" or "code: detail". Usually there are none.
    channels : dict
        For each contrast, the first included, its ``image``, ``field``, ``offset`` and
        ``alignment``. The offset is 0 unless the input's zero had been moved, as by z-scoring, and
        was subtracted first. The alignment is the 4×4 matrix from the first channel's world.
    name : str
        The input's file name without its extension, or "image".
    """

    image: Nifti1Image
    field: Nifti1Image
    mask: Nifti1Image
    flags: list[str]
    channels: dict[str, Channel]
    name: str

    @classmethod
    def of(cls, analysis: Analysis, sources: dict[str, Source], **more: Any) -> Self:
        head, correction = analysis.brain.head, analysis.correction
        alignments = map(analysis.brain.alignment, range(len(sources)))
        found = zip(correction.corrected, correction.fields, head.offsets, alignments, strict=True)
        channels = {
            contrast: Channel(_like(source, image), _like(source, field), offset, matrix)
            for (contrast, source), (image, field, offset, matrix) in zip(
                sources.items(), found, strict=True
            )
        }
        suffix = head.suffixes[0]
        first, mask = channels[suffix], _like(sources[suffix], analysis.mask.image)
        return cls(
            first.image, first.field, mask, analysis.flags, channels, head.image.stem, **more
        )

    def save(self, folder: str | PathLike[str], name: str | None = None) -> list[Path]:
        """Write the results under the names that ``unshade-image`` gives them.

        Parameters
        ----------
        folder : str or path
            It is created if need be. Files of the same names in it are replaced.
        name : str, optional
            The start of each file's name. By default it is the input's.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        contrast = next(iter(self.channels))
        destination = Destination.of_image(Path(folder), name or self.name, contrast)
        destination.root.mkdir(parents=True, exist_ok=True)
        files = {destination.output(key, item): what for key, item, what in self._files() if what}
        alignments = [channel.alignment for channel in self.channels.values()]
        for pair, text in channel_transforms([*self.channels], alignments).items():
            files[destination.file(pair, CHANNEL_TRANSFORM)] = text
        for path, content in files.items():
            if isinstance(content, str):
                path.write_text(content, encoding="utf-8")
            else:  # a copy, which would otherwise take the file's name for its own
                type(content)(content.dataobj, content.affine, content.header).to_filename(path)
        return list(files)

    def _files(self) -> Iterator[_File]:
        yield mask_key(next(iter(self.channels))), "", self.mask
        for contrast, channel in self.channels.items():
            yield "preproc", contrast, channel.image
            yield "biasfield", contrast, channel.field

    def __repr__(self) -> str:
        shape, contrasts = "×".join(map(str, self.image.shape)), "+".join(self.channels)
        return f"<{type(self).__name__} {self.name}: {contrasts}, {shape}, flags={self.flags}>"


@dataclass(frozen=True, repr=False, eq=False)
class Segmented(Corrected):
    """A labelled and measured brain, with all that `Corrected` has. A notebook shows its picture.

    Attributes
    ----------
    dseg : nibabel.Nifti1Image
        The tissues: 1 GM, 2 WM, 3 CSF.
    probseg : tuple of nibabel.Nifti1Image
        The fractions of GM, WM and CSF, which are also named, as in ``probseg.GM``.
    aseg : nibabel.Nifti1Image
        The structures, in FreeSurfer's codes.
    wmh : nibabel.Nifti1Image
        The probability of a white matter lesion.
    icv_mask : nibabel.Nifti1Image or None
        The inside of the skull, unless the scan came without one.
    aparcaseg : nibabel.Nifti1Image or None
        The structures, with the cortex in the DKT parcels. It is None with ``cortex=False``.
    thickness : nibabel.Nifti1Image or None
        The cortex's thickness in mm, unless it cannot be measured in this scan.
    cortex : list of dict
        For each parcel and lobe, its ``index``, ``name``, ``volume_ml``, ``area_mm2`` and
        ``thickness_mm``, and the ``reason`` if any is None. ``pandas.DataFrame`` takes it as it is.
    metrics : dict
        The volumes in ml, the mean thickness, the measures of quality, and the ``flags``.
    unmeasured : dict
        The reason for each volume or thickness that is None.
    """

    dseg: Nifti1Image
    probseg: Tissues
    aseg: Nifti1Image
    wmh: Nifti1Image
    icv_mask: Nifti1Image | None
    aparcaseg: Nifti1Image | None
    thickness: Nifti1Image | None
    cortex: list[dict[str, Any]]
    metrics: dict[str, Any]
    unmeasured: dict[str, str]

    @classmethod
    def of(cls, analysis: Analysis, sources: dict[str, Source], **more: Any) -> Self:
        labels, volumes, first = analysis.labelling, analysis.volumes, next(iter(sources.values()))
        assert labels and volumes
        images = {"dseg": labels.dseg, "aseg": labels.aseg, "wmh": labels.wmh}
        images["icv_mask"], cortex = volumes.icv_mask, analysis.cortex
        images |= {name: cortex and getattr(cortex, name) for name in ("aparcaseg", "thickness")}
        return super().of(
            analysis,
            sources,
            probseg=Tissues(*(_like(first, image) for image in labels.probseg)),
            metrics=analysis.metrics,
            unmeasured=volumes.unmeasured | (cortex.unmeasured if cortex else {}),
            cortex=cortex.rows if cortex else [],
            **{name: image and _like(first, image) for name, image in images.items()},
        )

    def _files(self) -> Iterator[_File]:
        yield from super()._files()
        yield from ((key, "", getattr(self, key)) for key in ("dseg", "aseg", "wmh", "icv_mask"))
        yield from (("probseg", *pair) for pair in zip(TISSUES, self.probseg, strict=True))
        yield "aseg_table", "", aseg_table()
        if self.aparcaseg:
            yield from ((key, "", getattr(self, key)) for key in ("aparcaseg", "thickness"))
            yield "aparcaseg_table", "", aparcaseg_table()
            yield "cortex_table", "", cortex_table(self.cortex)
        yield "metrics", "", json.dumps(self.metrics, indent=2) + "\n"

    def _repr_png_(self) -> bytes:
        from .picture import picture

        return picture(self.image, self.mask, self.aseg, self.flags)


def _like(source: Any, image: Image) -> Nifti1Image:
    """With the very affine of a NiBabel image, which a header would round."""
    return image.to_nibabel(getattr(source, "affine", None))

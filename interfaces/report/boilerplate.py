"""The methods paragraph for a user's paper, written from the settings that were really used."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...stages.atlases.templates import DEFAULT_TEMPLATE
from ...stages.errors import RefusalError
from ...stages.methods import METHODS
from ...stages.settings import UNIFORM, contrast_of
from .references import REFERENCES
from .stored import Section, read_section

_CITATION = re.compile(r"@(\w+)")
_UNIFORM = (
    "The UNIT1 image was treated as a T1w, and where its second inversion was available, its "
    "background was darkened by that image's signal."
)
_MASKS = {
    "atlas": "The brain mask was found by classifying the image around the atlas's mask.",
    "morphology": "The brain mask was found by thresholding and morphology (@wang2013).",
    "stripped": "The image had already been skull-stripped, and its foreground was the brain mask.",
    "given": "An existing brain mask was used.",
    "none": "No skull stripping was done.",
}
_CLASSIFIER = (
    "a partial-volume mixture model with atlas priors, a Markov random field and an outlier "
    "class, fitted to a copy denoised by non-local means (@coupe2008)"
)
_NETWORK = (
    "A convolutional network, trained only on images that were painted from the same label maps, "
    "gave each voxel's priors, which were mixed with that atlas."
)
_REPAINTED = (
    "It was registered again to a T1w image that a convolutional network predicted from the scan."
)
_NETWORK_MASK = "The brain mask was the brain that the network predicted."
_NETWORK_INTRACRANIAL = (
    "The intracranial volume was the inside of the skull that the network predicted."
)
# Sections of 0.2.0 are still described, and that release had rules in the place of the network.
_LESIONS = (
    "White matter lesions were found, where the atlas expects white matter, by how far their "
    "brightness departs from it."
)
_INTRACRANIAL = (
    "The intracranial volume was measured by deforming the atlas's layers around the brain to fit "
    "the skull, with each layer's brightness learnt from the image."
)
_PARCELS = (
    "The cerebral cortex was divided into the 62 parcels of the Desikan-Killiany-Tourville "
    "protocol (@klein2012), by a vote on the white surface among the labels of the warped CerebrA "
    "atlas (@manera2020)."
)
_THICKNESS = (
    "Cortical thickness was measured by projection of the distance from white matter "
    "(@dahnke2013), along the normals of the white surface and less the partial volume of CSF."
)
_EDITED_ASEG = (
    "The structures' labels were then edited, and the tissue maps, the volumes and any measures of "
    "the cortex followed the edited labels."
)
_EDITED_WMH = "The white matter lesions were then replaced by an edited mask, taken as given."
_RUNS = (
    "Where a session had several runs of one protocol, those that motion had not blurred were "
    "aligned rigidly and averaged beforehand."
)
_CHANGE = (
    "To measure change, each person's sessions were registered, affinely and then nonlinearly, to "
    "their own mean, which favours none of them (@reuter2012). The Jacobian determinant was summed "
    "over each structure, and what remained was added by a boundary shift integral "
    "(@freeborough1997). Where the scans held the skull, a drift in the scanner's scale was "
    "estimated from it (@smith2002) and taken off if it exceeded the error of that estimate."
)
_SLICES = {"offset": "a constant gain", "polynomial": "a polynomial gain"}


class MethodsText(NamedTuple):
    paragraph: str
    keys: list[str]

    @property
    def references(self) -> list[str]:
        return [REFERENCES[key].text for key in self.keys]


def citation_files(
    sections: list[Path], followed: bool = False, averaged: bool = False
) -> dict[str, str]:
    """CITATION.md and CITATION.bib for these scans; nothing if none can be read."""
    text = methods_text(_readable(sections), followed, averaged)
    if not text.paragraph:
        return {}
    references = "".join(f"- {reference}\n" for reference in text.references)
    return {
        "CITATION.md": f"# Methods\n\n{text.paragraph}\n\n## References\n\n{references}",
        "CITATION.bib": "\n".join(REFERENCES[key].bibtex for key in text.keys),
    }


def recipe(scan: Section) -> str:
    """A digest that scans with the same methods text share, so that one can stand for them all."""
    return hashlib.sha256(methods_text([scan]).paragraph.encode()).hexdigest()


def methods_text(
    scans: Iterable[Section], followed: bool = False, averaged: bool = False
) -> MethodsText:
    """One paragraph for all the scans. A sentence that holds for only some says for how many.

    followed, averaged: whether change over time was measured, and whether any runs were averaged.
    """
    counts: Counter[tuple[int, str]] = Counter()
    total = 0
    for scan in scans:
        counts.update(_sentences(scan))
        total += 1
    paragraph = " ".join(
        text if count == total else f"In {count} of {total} scans, {text[0].lower()}{text[1:]}"
        for (_, text), count in sorted(counts.items(), key=lambda item: item[0][0])
    )
    paragraph += f" {_RUNS}" if averaged and paragraph else ""
    paragraph += f" {_CHANGE}" if followed and paragraph else ""
    keys = sorted(set(_CITATION.findall(paragraph)))
    paragraph = _CITATION.sub(lambda key: REFERENCES[key[1]].citation, paragraph)
    return MethodsText(paragraph, keys)


def _readable(sections: list[Path]) -> Iterator[Section]:
    """One section may stand for many scans; it is read once."""
    for path, count in Counter(sections).items():
        with suppress(RefusalError):  # the subject's page says so
            yield from [read_section(path)] * count


def _sentences(scan: Section) -> list[tuple[int, str]]:
    """Each sentence with its place in the paragraph."""
    settings, (first, *others) = scan["settings"], scan["results"]
    suffix, *channels = settings["channels"]
    contrast = contrast_of(suffix)
    anatomy = "icv_ml" in first["metrics"]  # sections of 0.1.0 have none
    network = "wmh_count" in first["metrics"]
    repainted = network and contrast != "T1w"
    sentences = [
        f"Each {suffix} image was processed with unshade {settings['version']}, which is built "
        f"on Nipype {settings['nipype']} (@gorgolewski2011).",
        UNIFORM in settings["channels"] and _UNIFORM,
        settings["atlas"] and _registration(settings, network),
        repainted and _REPAINTED,
        anatomy and _refinement(contrast),
        _NETWORK_MASK
        if repainted and settings["skull_strip"] == "atlas"
        else _MASKS[settings["skull_strip"]],
        "lesion_ml" in first["metrics"] and "Voxels in a lesion mask were left out of every fit.",
        channels
        and f"The {_listed(channels)} image{'s were' if channels[1:] else ' was'} aligned rigidly "
        f"to the {suffix} image by mutual information"
        f"{'' if network else ', and all contrasts were modelled together'}.",
        _correction(first["fit"]),
        _slices(first["fit"]),
        _labelling(first["fit"]),
        anatomy and _head_atlas(settings["atlas"]),
        network and _NETWORK,
        first["metrics"].get("icv_ml") and network and _NETWORK_INTRACRANIAL,
        anatomy and _structures(first["fit"], network),
        anatomy and (_lesions(settings["channels"]) if network else _LESIONS),
        first["metrics"].get("icv_ml") and not network and _INTRACRANIAL,
        first["metrics"].get("edited_aseg_voxels") and _EDITED_ASEG,
        first["metrics"].get("edited_wmh_voxels") and _EDITED_WMH,
        "cortex" in scan and _PARCELS,
        "cortex" in scan and "thickness" in scan["cortex"]["views"] and _THICKNESS,
        others
        and "For comparison, the analysis was repeated with "
        + "; and with ".join(_described(result["fit"]) for result in others)
        + ".",
        " ".join(filter(None, (_slices(result["fit"]) for result in others))),
        settings["output_spaces"] and _resampling(settings["output_spaces"]),
        settings.get("modulate")
        and "The tissue maps were modulated by the Jacobian determinant of the whole transform, "
        "affine part included, so that they keep their volumes.",
        settings.get("atlases")
        and f"The regions of {_listed(settings['atlases'])} were carried to the image by nonlinear "
        "registration, and grey and white matter were summed in each.",
        settings.get("fill_cortex")
        and "Their cortical regions were first grown to fill the cortex, by a vote on the white "
        "surface.",
    ]
    return [(place, sentence) for place, sentence in enumerate(sentences) if sentence]


def _registration(settings: dict[str, Any], network: bool) -> str:
    atlas = "The ICBM152 2009a symmetric atlas (@fonov2011)"
    if settings["atlas"] != DEFAULT_TEMPLATE:
        atlas = f"The {settings['atlas']} atlas from TemplateFlow (@ciric2022)"
    t1w = contrast_of(settings["channels"][0]) in (("T1w", "FLAIR") if network else ("T1w",))
    return (
        f"{atlas} was registered to the image by a search for the head, an affine fit and a greedy "
        "diffeomorphic step, maximising "
        f"{'local normalised cross-correlation' if t1w else 'mutual information'}."
    )


def _refinement(contrast: str) -> str:
    how = "" if contrast == "T1w" else ", with the atlas's brightness mapped to the image's"
    return f"The warp was then refined at a finer scale by local correlation{how}."


def _head_atlas(template: str | None) -> str:
    route = "the warp of the first atlas"
    if template not in (None, DEFAULT_TEMPLATE):
        route += f" and a registration of {template} to ICBM152 2009a (@fonov2011)"
    return (
        "A symmetric probabilistic atlas of the whole head, averaged from the 20 training label "
        f"maps of SynthSeg (@billot2023), was carried to the image by {route}."
    )


def _lesions(channels: list[str]) -> str:
    if "FLAIR" in channels:
        return "White matter lesions were decided by the network and the FLAIR's brightness."
    return "White matter lesions were one of that model's labels."


def _structures(fit: dict[str, Any], network: bool) -> str:
    tissues = (
        "This model also corrected the tissue maps, in which the deep nuclei count as grey matter, "
        "and the brainstem and lesions as white matter."
        if METHODS[fit["method"]].uses_classifier
        else f"The tissue maps remained those of “{fit['method']}”."
    )
    if network:
        return (
            "Structures were labelled by a partial-volume model with these priors and with levels "
            f"of brightness learnt from the image. {tissues}"
        )
    return (
        "The tissues were divided into structures by that atlas, and the deep structures by a "
        "model with its priors, levels of brightness learnt from the image and a Markov random "
        f"field. {tissues}"
    )


def _resampling(spaces: list[str]) -> str:
    source = (
        "" if spaces == [DEFAULT_TEMPLATE] else ", with templates from TemplateFlow (@ciric2022)"
    )
    return f"The results were resampled to {_listed(spaces)} by nonlinear registration{source}."


def _correction(fit: dict[str, Any]) -> str:
    if not METHODS[fit["method"]].corrects:
        return "No bias field correction was applied."
    return f"The image was divided by its bias field, estimated with {_described(fit)}."


def _slices(fit: dict[str, Any]) -> str | None:
    gain = _SLICES.get(fit["parameters"].get("slices"))
    return gain and f"The field of “{fit['method']}” included {gain} for each slice."


def _labelling(fit: dict[str, Any]) -> str:
    method = METHODS[fit["method"]]
    by = "the same model" if method.corrects else _described(fit)
    if method.uses_classifier:
        by = _CLASSIFIER
    return f"Grey matter, white matter and cerebrospinal fluid were labelled by {by}."


def _described(fit: dict[str, Any]) -> str:
    method, parameters = METHODS[fit["method"]], fit["parameters"]
    summary = method.summary
    if "smoothness" in parameters:  # given, and so not chosen from the data
        summary = summary.partition(", with its smoothness")[0]
    values = ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
        if name != "slices"
    )
    notes = "; ".join(filter(None, (method.reference and f"@{method.reference}", values)))
    return f"the method “{method.name}”, {summary}" + (f" ({notes})" if notes else "")


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))

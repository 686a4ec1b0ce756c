"""The one table of the viewer's layers: what each draws, and what to look for in it."""

from typing import Any, NamedTuple

import numpy as np

from ....algorithms.anatomy.labels import COLOURED, codes_of, named_codes
from ....algorithms.core.volume import GM, WM
from ....algorithms.cortex.parcels import CODES, COLOURS, HEMISPHERES, PARCELS
from .. import cortex
from ..glossary import spelt_out
from ..layers import BLUE, ORANGE, YELLOW
from ..stored import Section

THICKNESS_STEP_MM = 0.1
_GREEN, _PINK = "#35f07a", "#ff7ad9"
_OWN_COLOURS = {"wmh": _GREEN}  # in FreeSurfer's purple, lesions pass for the ventricle beside them
_EARLIER_COLOURS = {_GREEN: ORANGE, _PINK: YELLOW}  # in the pictures of releases up to 0.2.0


class Named(NamedTuple):
    """`structure` is the code of the `aseg` label that it is, or is a part of."""

    code: int
    name: str
    colour: str
    structure: int


class Key(NamedTuple):
    """A colour, its meaning, and the values of the volume that it surrounds or fills."""

    colour: str
    text: str
    values: tuple[int, ...] = ()


class Overlay(NamedTuple):
    """name: also that of the fixed picture in which releases up to 0.2.0 stored this layer."""

    name: str
    title: str
    volume: str
    hint: str
    keys: tuple[Key, ...] = ()
    filled: bool = False


def label_names() -> list[Named]:
    """The viewer's `labels` hold each voxel's place in this list, which is stored with them."""
    names = [Named(0, "", "", 0)]
    for code, name, colour in named_codes():
        words = spelt_out(name)
        colour = _OWN_COLOURS.get(name, colour)
        names.append(Named(code, words[0].upper() + words[1:], colour, code))
    sides = zip(("Left", "Right"), codes_of("cerebral_cortex"), strict=True)
    parcels = ((f"{side} {p.name} cortex", code) for side, code in sides for p in PARCELS)
    rows = zip(CODES.tolist(), parcels, COLOURS, strict=True)
    return names + [Named(code, name, colour, whole) for code, (name, whole), colour in rows]


def structure_colours(names: list[Named]) -> list[str]:
    shown = {code for label in COLOURED for code in label.codes}
    colours = {each.code: each.colour for each in names if each.code in shown}
    return [colours.get(each.structure, "") for each in names]


# In the order of their switches. The first nine have the keys 1 to 9.
OVERLAYS = (
    Overlay(
        "structures",
        "Structures",
        "labels",
        "Each colour should fill its structure and stop at its border. Cerebral white matter and "
        "the fluid around the brain are left clear.",
        filled=True,
    ),
    Overlay(
        "mask",
        "Brain mask",
        "mask",
        "The line should enclose the brain, the cerebellum and the fluid around them, and leave "
        "out skull, scalp and eyes.",
        (Key(YELLOW, "edge of the mask", (1,)),),
    ),
    Overlay(
        "tissues",
        "Tissues",
        "tissues",
        "Grey matter lies between the two lines. They should follow the borders in the scan.",
        (
            Key(ORANGE, "grey matter against CSF", (GM + 1, WM + 1)),
            Key(BLUE, "edge of white matter", (WM + 1,)),
        ),
    ),
    Overlay(
        "wmh",
        "Lesions",
        "labels",
        "Lesions are dark in a T1w and bright in the other contrasts. The marks should take them "
        "in, and no cortex.",
        (Key(_GREEN, "more likely a lesion than not"),),
    ),
    Overlay(
        "parcels",
        "Parcels",
        "labels",
        "Each colour should follow its gyrus, and change at the bottom of a sulcus.",
        filled=True,
    ),
    Overlay(
        "ribbon",
        "Thickness",
        "thickness",
        "The colour should cover the ribbon, and leave out the dura and the falx.",
        filled=True,
    ),
    Overlay(
        "icv",
        "Intracranial",
        "icv",
        "The line should follow the inside of the skull, however far the brain has shrunk from "
        "it, and end at the foramen magnum.",
        (Key(_PINK, "inside of the skull", (1,)),),
    ),
    Overlay(
        "field",
        "Bias field",
        "field",
        "The shading that was taken out, in percent of the brain's average. It should be smooth, "
        "but for the stripes of any slice gains, and should not follow the anatomy.",
        filled=True,
    ),
    Overlay(
        "atlas",
        "Atlas fit",
        "atlas",
        "The atlas, warped onto this scan, should match the brain's outline and the ventricles. "
        "Being an average, it will not match every fold.",
        (Key(YELLOW, "the atlas's brain", (1, 2)), Key(BLUE, "its white matter", (2,))),
    ),
    Overlay(
        "misfit",
        "Unexplained",
        "misfit",
        "Here the corrected image is far from what the atlas and this scan's own tissues predict, "
        "so the labels are likely to be wrong.",
        (Key(BLUE, "too dark", (1,)), Key(ORANGE, "too bright", (2,))),
    ),
    Overlay(
        "differences",
        "Methods differ",
        "differences",
        "Where the other methods' tissues differ from the first's. Thin lines along borders are "
        "usual; solid patches mean that a method has gone wrong there.",
        (Key(BLUE, "half of them or fewer", (1,)), Key(ORANGE, "most of them", (2,))),
        filled=True,
    ),
)


def overlays_of(scan: Section) -> list[Overlay]:
    if "viewer" not in scan:
        return [_as_earlier(each) for each in OVERLAYS if each.name in scan["pictures"]]
    volumes = {*scan["viewer"]["exact"], *scan["viewer"]["sheets"]}
    lacking = () if "cortex" in scan else ("parcels",)
    return [each for each in OVERLAYS if each.volume in volumes and each.name not in lacking]


def _as_earlier(overlay: Overlay) -> Overlay:
    keys = (k._replace(colour=_EARLIER_COLOURS.get(k.colour, k.colour)) for k in overlay.keys)
    return overlay._replace(keys=tuple(keys))


def images_of(scan: Section) -> dict[str, str]:
    """The title of each grey image that can lie under the layers."""
    first, *others = scan["settings"]["channels"]
    titles = {"after": f"{first} corrected", "before": "Uncorrected"}
    return titles | {f"channel{index}": name for index, name in enumerate(others, 1)}


def legend(scan: Section) -> list[tuple[str, str]]:
    """The name and colour of each structure in the fixed picture."""
    coloured = COLOURED if "labels" in scan["viewer"] else ()
    return [(spelt_out(x.name), _OWN_COLOURS.get(x.name, x.colour)) for x in coloured]


def viewer_data(scan: Section) -> dict[str, Any]:
    """The stored volumes, and for each layer the colour of each value or the lines around them."""
    names = [Named(*row) for row in scan["viewer"].get("labels", ())]
    lesions = tuple(index for index, each in enumerate(names) if each.code in codes_of("wmh"))
    fills = {
        "structures": structure_colours(names),
        "parcels": [n.colour if n.code > min(HEMISPHERES.values()) else "" for n in names],
        "ribbon": _thickness_colours(),
        "field": _field_colours(scan),
        "differences": ["", BLUE, ORANGE],
    }
    layers = [
        {"name": each.name, "volume": each.volume}
        | (
            {"fills": fills[each.name]}
            if each.filled
            else {"lines": [key._replace(values=key.values or lesions) for key in each.keys]}
        )
        for each in overlays_of(scan)
    ]
    return scan["viewer"] | {"layers": layers}


def _thickness_colours() -> list[str]:
    colours = ["", *cortex.thickness_colours()]
    return [colours[band] for band in cortex.thickness_bands(THICKNESS_STEP_MM * np.arange(256))]


def _field_colours(scan: Section) -> list[str]:
    colours, limit = (
        scan["colour_bar"]["colours"],
        np.log1p(scan["colour_bar"]["percent"][-1] / 100),
    )
    bands = (np.log(scan["viewer"]["field"]) / limit + 1) / 2 * len(colours)
    return [colours[band] for band in np.clip(bands, 0, len(colours) - 1).astype(int)]

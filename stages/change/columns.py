"""The columns of the tables of change, as their sidecars describe them."""

_STEP = {
    "from_session": {"Description": "The earlier session"},
    "to_session": {"Description": "The later session"},
    "years": {"Description": "The time between them, if a table states it", "Units": "year"},
}
_FLAGS = {"flags": {"Description": "The doubts about this step or its sessions", "Delimiter": ","}}
CHANGES = {
    **_STEP,
    "measure": {"Description": "What changed, as a key of the metrics"},
    "percent": {"Description": "The change, as a share of the earlier value", "Units": "%"},
    "percent_per_year": {
        "Description": "The change divided by the years, if they are at least four weeks",
        "Units": "%/year",
    },
    "from_value": {
        "Description": "The earlier value, in the unit that the measure's key ends in. It follows "
        "the measured change, so it differs from that session's own metric"
    },
    "to_value": {"Description": "The later value"},
    "noise_percent": {
        "Description": "The change that one in twenty rescans of 1 mm T1w heads would exceed, "
        "estimated from the few rescans of unshade's benchmarks and not from these scans",
        "Units": "%",
    },
    "drift_percent": {
        "Description": "The change of volume that the skull showed to be the scanner's, and that "
        "was taken off",
        "Units": "%",
    },
    **_FLAGS,
}
LESIONS = {
    **_STEP,
    "channel": {"Description": "The contrast in which the lesions were sought"},
    "new_count": {"Description": "The number of lesions that are new or have grown"},
    "new_ml": {"Description": "The volume that became lesion", "Units": "mL"},
    "gone_count": {"Description": "The number of lesions that have shrunk or gone"},
    "gone_ml": {"Description": "The volume that is no longer lesion", "Units": "mL"},
    **_FLAGS,
}

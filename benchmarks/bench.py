"""Run the benchmarks, and write their tables into docs/benchmarks.md.

Usage: python benchmarks/bench.py [accuracy] [methods] [real] [scaling] [group]
                                  [speed] [speed-details] [speed-samseg] [n4]
                                  [experts-peers] [experts] [experts-rescore] [lesions]
                                  [morphometry] [morphometry-rescore] [cortex] [cortex-rescore]
                                  [ageing] [faults] [change] [change-noise]

With no argument, all parts run, but for speed-samseg, which takes over ten minutes, and those that
only score again what an earlier run left.
"""

import sys

import accuracy
import group
import morphometry
import real
import scaling
import speed
from change import tables as change
from common import build_suite
from cortex import tables as cortex
from experts import ageing, lesions, rivals, tables
from faults import silence
from n4 import compare

PARTS = {
    "accuracy": accuracy.default,
    "methods": accuracy.methods,
    "real": real.main,
    "speed": speed.headline,
    "speed-details": speed.details,
    "n4": compare.main,
    "scaling": scaling.main,
    "group": group.main,
    "experts-peers": rivals.main,
    "experts": tables.main,
    "lesions": lesions.main,
    "ageing": ageing.main,
    "morphometry": morphometry.main,
    "cortex": cortex.main,
    "change": change.main,
    "faults": silence.main,
}
ON_REQUEST = {
    "speed-samseg": speed.samseg,
    "experts-rescore": tables.rescore,
    "morphometry-rescore": morphometry.rescore,
    "change-noise": change.rescans,
    "cortex-rescore": cortex.rescore,
}

if __name__ == "__main__":
    if not set(chosen := sys.argv[1:] or PARTS) <= {*PARTS, *ON_REQUEST}:
        sys.exit(__doc__)
    build_suite()
    for part in chosen:
        (PARTS | ON_REQUEST)[part]()

"""Run the benchmarks, and write their tables into docs/benchmarks.md and docs/papers.md.

Usage: python benchmarks/bench.py [PART ...]

With no argument, all of PARTS run. Those of ON_REQUEST are slow peers, whose scores are stored in
benchmarks/stored/, or only score again what an earlier run left.
"""

import sys

import accuracy
import group
import morphometry
import real
import scaling
import speed
from change import rival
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
    "speed-dataset": speed.dataset,
    "speed-details": speed.details,
    "n4": compare.main,
    "scaling": scaling.main,
    "group": group.main,
    "experts": tables.main,
    "lesions": lesions.main,
    "ageing": ageing.main,
    "morphometry": morphometry.main,
    "cortex": cortex.main,
    "change": change.main,
    "faults": silence.main,
}
ON_REQUEST = {
    "accuracy-peers": accuracy.run_ants,
    "experts-peers": rivals.main,
    "change-peers": rival.main,
    "n4-peers": lambda: compare.main("peer"),
    "speed-samseg": speed.samseg,
    "experts-rescore": tables.rescore,
    "morphometry-rescore": morphometry.rescore,
    "change-noise": change.rescans,
    "change-samseg": change.beside_samseg,
    "cortex-rescore": cortex.rescore,
}

if __name__ == "__main__":
    if not set(chosen := sys.argv[1:] or PARTS) <= {*PARTS, *ON_REQUEST}:
        sys.exit(f"{__doc__}\nPARTS: {' '.join(PARTS)}\nON_REQUEST: {' '.join(ON_REQUEST)}")
    build_suite()
    for part in chosen:
        (PARTS | ON_REQUEST)[part]()

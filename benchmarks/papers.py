"""Repeat the five papers' experiments, and put their figures beside ours in docs/papers.md."""

from common import build_suite, publish
from reproduce import afcm, asfcm, em, entropy, rvr

from unshade.algorithms.core.threads import threads

HEADER = ("Method", "Experiment", "Printed", "Ours", "Reproduced?")
PAPERS = {"em": em, "afcm": afcm, "asfcm": asfcm, "rvr": rvr, "entropy": entropy}

if __name__ == "__main__":
    build_suite()
    with threads(2):
        rows = [(f"`{name}`", *row) for name, paper in PAPERS.items() for row in paper.rows()]
    publish("papers", HEADER, rows)

"""SAMSEG's `run_samseg_long`, with one round in the place of five. It runs in SAMSEG's environment.

The second round alone takes over 25 CPU minutes on our copies, and the command has no such option.
"""

from functools import partial

import samseg
from samseg.cli import run_samseg_long

samseg.SamsegLongitudinal = partial(samseg.SamsegLongitudinal, numberOfIterations=1)
run_samseg_long.main()

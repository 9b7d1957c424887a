"""Ask and tell. Each call takes the measurement that is due, then asks for the next allocation.

    python testbed.py RUN

Days may pass between calls, as the run's folder holds all the state.
"""

import sys
from pathlib import Path

from distorted import simulate as measure  # stands in for the testbed

import cf_ax

folder = Path(sys.argv[1])
scenario = Path(__file__).with_suffix(".toml")
study = cf_ax.load(folder) if folder.exists() else cf_ax.launch(scenario, out=folder)
for due in study.pending():
    study.tell(due.trial, measure(due.allocation, study.network))
print("Next on the testbed: trial", study.ask().trial)

"""The gain of `textbook-moving` against the UEs' speed, with the settings tuned at 10 m/s.

Give the folder of a finished run of that scenario, or it is run first.
"""

import sys
import tempfile
from typing import Any

import cf_ax
from benchmarks.support import report

RIVAL = "open-loop"
SPEEDS_MPS = [0, 5, 10, 20, 30, 60]
EPISODES = 12


def tuned(study: cf_ax.Study, scheme: str) -> dict[str, Any]:
    """The scheme's suggested setting, as fixed `[parameters]`."""
    setting = study.table().set_index("scheme").setting[scheme]
    print(f"{scheme}: {setting}")
    pairs = (pair.split(" = ") for pair in setting.split(", "))
    return {name: {"value": float(value)} for name, value in pairs}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        given = sys.argv[1:]
        study = cf_ax.load(*given) if given else cf_ax.launch("textbook-moving", f"{folder}/tuned")
        gain = study.gains().set_index("scheme").loc[RIVAL]
        report("p5_ue_se over that of tuned open-loop", gain.ratio, least=1.15)
        scenario = cf_ax.load_scenario("textbook-moving").replace(rivals={})
        swept = scenario.replace(
            network={"drops": 1, "test_drops": EPISODES},
            conditions={"motion.speed_mps": SPEEDS_MPS},
            parameters=tuned(study, "ours"),
            rivals={RIVAL: {"parameters": tuned(study, RIVAL)}},
        )
        gains = cf_ax.launch(swept, f"{folder}/swept", workers=1, progress=False).gains()
    columns = ["motion.speed_mps", "ours", "theirs", "ratio", "low", "high"]
    print(gains[columns].round(3).to_string(index=False))


if __name__ == "__main__":
    main()

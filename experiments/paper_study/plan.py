"""Which runs the study is made of, and running them. Every run resumes."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import cf_ax

NEHVI = "plain-nehvi"
STRATEGIES = ["sobol", "ehvi", "parego", NEHVI, "nehvi"]
"""The paper's four, which its claims are about, then our own search."""

PAPER_LINKS = ("link-powers", "link-shares", "link-power-share")
LINKS = (*PAPER_LINKS, "link-se-vs-power")
NETWORKS = ("paper-5x5", "paper-20x30", "paper-40x60")
NOISE = 0.05


@dataclass(frozen=True)
class Size:
    links: tuple[str, ...] = LINKS
    networks: tuple[str, ...] = NETWORKS
    seeds: int = 3
    link_trials: int = 30
    network_trials: int = 50


SMALL = Size(LINKS[1:2], NETWORKS[:1], link_trials=7, network_trials=11)


def run_all(size: Size, runs: Path, workers: int | None) -> pd.DataFrame:
    """The curves of every run, with a `part` column: link, noisy-link, policy or links."""
    frames = []

    def compare(part: str, name: str, trials: int, **search: object) -> None:
        scenario, out = (
            cf_ax.load_scenario(name).replace(search=search, rivals={}),
            runs / part / name,
        )
        solved = runs / "policy" / name / name / "best_known.json"
        if part == "links":  # the same network has the same best known front
            (out / name).mkdir(parents=True, exist_ok=True)
            shutil.copy(solved, out / name)
        cf_ax.compare(scenario, STRATEGIES, size.seeds, out, trials=trials, workers=workers)
        frames.append(pd.read_csv(out / "curves.csv").assign(part=part))

    for name in size.links:
        compare("link", name, size.link_trials)
        compare("noisy-link", name, size.link_trials, noise=NOISE, confirm=0)
    for name in size.networks:
        compare("policy", name, size.network_trials)
    for name in size.networks:
        compare("links", name, size.network_trials, space="links")
    return pd.concat(frames, ignore_index=True)


def run_folder(runs: Path, part: str, name: str, strategy: str, seed: int) -> Path:
    return runs / part / name / name / f"{strategy}-{seed}"

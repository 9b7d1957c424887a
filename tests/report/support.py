"""Small runs, and readers for the pages made of them."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import cf_ax
from cf_ax.radio.network import Network
from cf_ax.scenario.spec import Scenario

NETWORK = {"aps": 4, "ues": 3, "antennas": 4, "seed": 1}
MARKUP = '</script><img src=x onerror="window.ran=1"><a href="x">$\\a$ %{y} &amp;'
AP_NAMES = ["=1+1", MARKUP]
UE_NAMES = ["Zoë, 2", "<b>7</b>", "3"]


def small(radio=None, network=None, **search):
    """A scenario of 4 APs and 3 UEs with one TDD split."""
    radio = {"transmission": "per-link", "split": 0.5} | (radio or {})
    network, search = NETWORK | (network or {}), {"start": "sobol", **search}
    rivals = {"equal": {}, "3gpp": {}}
    return Scenario(name="small", network=network, radio=radio, search=search, rivals=rivals)


def named():
    """A scenario with markup wherever a user can type, for the simulator `flaky`."""
    network = Network.from_arrays(
        1e-9 * np.array([[1.0, 0.1, 0.3], [0.2, 1.0, 0.5]]),
        antennas=2,
        ap_names=AP_NAMES,
        ue_names=UE_NAMES,
        ap_positions_m=[[0, 0], [200, 0]],
        ue_positions_m=[[20, 50], [180, 40], [100, 90]],
    )
    return Scenario(name=MARKUP, description=MARKUP, network=network, simulator={})


def flaky(allocation, seed):
    if seed % 3 == 0:
        raise RuntimeError(f"{MARKUP} in /home/someone/private/sim.py")
    return np.log2(1 + allocation.p_ul_mw), np.log2(1 + allocation.p_dl_mw.sum(axis=0))


def run_of(scenario, folder, trials=None, **options):
    """A Sobol run, opened afresh from its folder."""
    options = {"strategy": "sobol", "progress": False, "workers": 1} | options
    return cf_ax.load(cf_ax.launch(scenario, folder, trials, **options).folder)


def output_of(program, *arguments, folder=None):
    """Of a program that must succeed. Where it is not installed, only CI fails."""
    if shutil.which(program) is None:
        stop = pytest.fail if os.environ.get("CF_AX_REQUIRE_BROWSER") else pytest.skip
        stop(f"there is no {program} on PATH")
    done = subprocess.run([program, *arguments], cwd=folder, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout.decode(errors="replace")


def _text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


class Page:
    """A written page: its `source`, its `text`, and its script's `data`."""

    def __init__(self, path):
        self.path, self.source = path, path.read_text()
        self.body, data = re.search(
            r'<body>(.*?)<script id="data"[^>]*>(.*?)</script>', self.source, re.S
        ).groups()
        self.text, self.data = _text(self.body), json.loads(data)

    @property
    def first_screen(self):
        return _text(self.body.partition("</noscript>")[2].partition("<section")[0])

    def section(self, key):
        return _text(re.search(rf'<section id="{key}">(.*?)</section>', self.body, re.S)[1])

    def traces(self, figure, name):
        return [t for t in self.data["figures"][figure]["data"] if t.get("name") == name]

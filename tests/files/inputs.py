"""Small files in the layouts that public cell-free code and data sets use, by name."""

import numpy as np

from tests.files.support import GAIN, GAIN_DB, pair_table, rayleigh, saved, table
from tests.support import ROOT

OVER_NOISE = GAIN / 10**-9.4
AP_M = np.array([[180, 160], [190, 60], [40, 5], [250, 2], [75, 175], [150, 270]])
UE_M = np.array([[60, 35], [50, 150], [90, 135], [205, 95]])
_ORIGIN_DEG, _COUNTS = np.array([48.1, 11.5]), {"L": 6, "K": 4, "N": 2}

_MEAN = np.sqrt(5 * OVER_NOISE)[..., None] * np.exp(1j * np.angle(rayleigh(6, 4, 2)))
_SAMPLES = np.sqrt(OVER_NOISE)[:, None, None] * rayleigh(6, 2, 40, 4)
_GAINS = pair_table("ap,ue,gain_db", lambda ap, ue, db: [db])

# Sionna's paths from 3 APs with 4 antennas to 5 UEs, and their responses over 20 MHz.
with np.load(ROOT / "experiments/traces/etoile.npz") as _trace:
    A, TAU = _trace["a"][5:10, :, 2:5, :, :21], _trace["tau"][5:10, 2:5, :21]
_TURNS = np.exp(-2j * np.pi * TAU[..., None] * np.linspace(-10e6, 10e6, 32, endpoint=False))
CFR = np.einsum("kalmpt,klpf->kalmtf", A, _TURNS).astype(np.complex64)
_POWER = (abs(CFR) ** 2).mean(axis=(1, 3, 4, 5), keepdims=True)


def _named(side, points, head="name,x,y"):
    return table(head.split(","), *((f"{side}{i}", *point) for i, point in enumerate(points)))


INPUTS = {
    "transposed.mat": {"gainOverNoisedB": GAIN_DB.T + 94, **_COUNTS},
    "watts.mat": {"gainOverNoisedB": GAIN_DB + 124, "N": 2, "p": 0.1},
    "own_scalars.mat": {
        "BETAA": GAIN,
        "M": 6,
        "K": 4,
        "tau": 6,
        "noise_p": 10**-12.2,
        "power_f": 0.1,
    },
    "two_candidates.mat": {"PL": 10 * rayleigh(6, 4).real - GAIN_DB, "beta_matrix": GAIN},
    "distances.mat": {"distances": np.linalg.norm(AP_M[:, None] - UE_M, axis=2)},
    "line_of_sight.mat": {
        "R": np.multiply.outer(np.eye(2), OVER_NOISE),
        "HMean": _MEAN.swapaxes(1, 2).reshape(12, 4),
        **_COUNTS,
    },
    "stacked.mat": {"H": _SAMPLES.reshape(12, 40, 4) * 10**-4.7, **_COUNTS},
    "received_power.csv": pair_table("ap,ue,rsrp", lambda ap, ue, db: [db + 23]),
    "near_names.csv": _GAINS.replace("AP1,UE1,", "AP1,UE1.,"),
    "labels_last.csv": table(
        ["UE0", "UE1", "UE2", "UE3", "AP"], *((*row, f"AP{ap}") for ap, row in enumerate(GAIN_DB))
    ),
    "gbk.csv": _GAINS.replace("AP", "基站").encode("gbk"),
    "aps.csv": _named("AP", AP_M),
    "ues.csv": _named("UE", UE_M),
    "aps_small_units.csv": _named("AP", 1000 * AP_M, "name,x_mm,y_mm"),
    "aps_degrees.csv": table(["lat", "lon"], *(_ORIGIN_DEG + AP_M / 1e5)),
    "ues_degrees.csv": table(["lat", "lon"], *(_ORIGIN_DEG + UE_M / 1e5)),
    "aps_prefixed.csv": table(["cell_lat", "cell_lon"], *(_ORIGIN_DEG + AP_M / 1e5)),
    "ue_trace.csv": table(
        ["mock_ue_id", "x", "y", "tick"],
        *((ue, *(point + tick), tick) for tick in range(3) for ue, point in enumerate(UE_M)),
    ),
    "sionna_cfr.npy": CFR,
    "sionna_cfr_uplink.npy": CFR.transpose(2, 3, 0, 1, 4, 5),
    "sionna_cfr_drjit.npy": np.stack([CFR.real, CFR.imag]),
    "sionna_cfr_normalized.npy": CFR / np.sqrt(np.where(_POWER > 0, _POWER, 1)),
    "sionna_cir.npz": {"a": A, "tau": TAU},
}


def write_inputs(folder):
    for name, content in INPUTS.items():
        saved(folder / name, content)
    return folder

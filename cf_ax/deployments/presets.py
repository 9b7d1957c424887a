"""The deployments. Each is a set of defaults for the `[network]` keys and the power limits."""

from dataclasses import dataclass

from cf_ax.radio.correlation import CORRELATION
from cf_ax.radio.network import NOISE_MW, PILOT_POWER_MW, TAU_C


def thermal_noise_mw(figure_db: float, bandwidth_hz: float = 20e6) -> float:
    return bandwidth_hz * 10 ** ((-174 + figure_db) / 10)


@dataclass(frozen=True)
class Deployment:
    """The attributes are those of `DeploymentKeys`. The defaults here are the paper's.

    Saved runs draw their drops again from these values, so an entry never changes.

    Attributes:
        side_m: None for the AP density of the paper's networks.
        angular_spread_deg: None for exponential `correlation` in place of local scattering.
        tau_p: None for a pilot for each UE.
        p_dl_max_mw: None for 200 mW for each UE.
    """

    aps: int | None = None
    ues: int | None = None
    antennas: int = 128
    side_m: float | None = None
    least_distances: bool = True
    wrap_around: bool = False
    ap_height_m: float = 0.0
    ue_height_m: float = 0.0
    path_loss: str = "paper"
    shadowing_db: float = 7.0
    shadowing_decorrelation_m: float = 0.0
    correlation: float = CORRELATION
    angular_spread_deg: float | None = None
    fading: str = "rayleigh"
    los_phase: str = "fixed"
    rician_factor: float | None = None
    noise_mw: float = NOISE_MW
    tau_p: int | None = None
    tau_c: int = TAU_C
    pilot_power_mw: float = PILOT_POWER_MW
    pilot_assignment: str = "similarity"
    ap_selection: str = "all"
    serving_aps: int | None = None
    seed: int = 0
    p_ul_max_mw: float = 200.0
    p_dl_max_mw: float | None = None


DEPLOYMENTS = {
    "paper": Deployment(),
    # Demir, Björnson and Sanguinetti, Foundations of User-Centric Cell-Free Massive MIMO (2021).
    "textbook": Deployment(
        aps=100,
        ues=40,
        antennas=4,
        side_m=1000.0,
        least_distances=False,
        wrap_around=True,
        ap_height_m=10.0,
        path_loss="textbook",
        shadowing_db=4.0,
        shadowing_decorrelation_m=9.0,
        angular_spread_deg=15.0,
        noise_mw=thermal_noise_mw(7),
        tau_p=10,
        pilot_power_mw=100.0,
        pilot_assignment="textbook",
        ap_selection="textbook",
        p_ul_max_mw=100.0,
        p_dl_max_mw=200.0,
    ),
    # Ngo, Ashikhmin, Yang, Larsson and Marzetta, Cell-Free Massive MIMO Versus Small Cells (2017).
    "three-slope": Deployment(
        aps=100,
        ues=40,
        antennas=1,
        side_m=1000.0,
        least_distances=False,
        wrap_around=True,
        path_loss="three-slope",
        shadowing_db=8.0,
        correlation=0.0,
        noise_mw=thermal_noise_mw(9),
        tau_p=20,
        pilot_power_mw=100.0,
        pilot_assignment="random",
        p_ul_max_mw=100.0,
        p_dl_max_mw=200.0,
    ),
}

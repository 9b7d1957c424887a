"""The single numbers that a file gives beside its channel, each in its unit."""

from collections.abc import Callable, Mapping

from cf_ax.files.formats.findings import Findings


def _from_dbm(value: float) -> float:
    return float(10 ** (min(value, 3000) / 10))


def _from_w(value: float) -> float:
    return 1000 * value


# For each role, the argument of `Network.from_arrays` that it gives. The first role goes first.
SETTINGS: dict[str, tuple[str, Callable[[float], float]]] = {
    "antennas": ("antennas", float),
    "correlation": ("correlation", float),
    "tau_p": ("tau_p", float),
    "tau_c": ("tau_c", float),
    "noise_mw": ("noise_mw", float),
    "noise_dbm": ("noise_mw", _from_dbm),
    "noise_w": ("noise_mw", _from_w),
    "pilot_power_mw": ("pilot_power_mw", float),
    "pilot_power_dbm": ("pilot_power_mw", _from_dbm),
    "pilot_power_w": ("pilot_power_mw", _from_w),
}
_MOST_WATTS = 1


def converted(values: Mapping[str, float]) -> dict[str, float]:
    """Arguments of `Network.from_arrays`, from numbers by their roles."""
    given = [(*SETTINGS[role], values[role]) for role in reversed(SETTINGS) if role in values]
    return {key: convert(value) for key, convert, value in given}


def doubt_watts(name: str, power: float, over_noise: bool, findings: Findings) -> None:
    """For a pilot power that was read as mW, although its name has no unit."""
    if 0 < power <= _MOST_WATTS:
        noise = ", and noise_mw = 1000 if the gains are over a noise power in W" * over_noise
        findings.doubts.append(
            f"{name} = {power:g} was read as a pilot power in mW, but looks like watts. If it is, "
            f"set pilot_power_mw = {1000 * power:g}{noise}. If not, set pilot_power_mw = {power:g}"
        )

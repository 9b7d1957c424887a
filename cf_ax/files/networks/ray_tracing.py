"""Samples of a channel from a ray tracer's frequency responses, or from its paths.

Frequencies and times are samples. Paths and taps are not: they add up to one.
"""

from dataclasses import dataclass

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings
from cf_ax.files.formats.variables import MAX_ENTRIES, Variable, squeezed
from cf_ax.files.networks.axes import DRAWS, Layout, Order
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.networks.evidence import Clue
from cf_ax.files.read_options import ReadOptions

_LINK: Order = ("ap", "ue", "antenna", "ue_antenna")
AXES: Order = ("complex", "path", *DRAWS, *_LINK)
"""Every axis that samples may have."""

_BANDWIDTH_HZ = 20e6
_FREQUENCIES = 128
_LONGEST_DELAY_S = 1e-2
_PATH_WORDS = "cir|paths?|taps?|rays?|coeffs?|coefficients?"
_FEWEST_LINKS = 4


def delays_in(scope: Variables) -> Variable | None:
    """The paths' delays: by their name, or where `numpy.savez(*paths.cir())` puts them."""
    for name, variable in scope.items():
        named = vocabulary.role_of(name) == "delays" or name == "arr_1"
        if named and variable.holds == "numbers" and len(squeezed(variable.shape)) > 1:
            return variable
    return None


def delay_clues(delays: Variable) -> list[Clue]:
    return [
        Clue(str(delays), "array", lambda layout: timed(layout, delays) is not None),
        Clue(str(delays), "hint", lambda layout: "ue_antenna" in layout.order),
    ]


def timed(layout: Layout, delays: Variable) -> tuple[str, Layout] | None:
    """The channel's axis that the delays run along, and their own layout."""
    for axis in ("path",) if "path" in layout.order else DRAWS:
        named = layout.renamed({axis: "path"})
        orders = [tuple(a for a in named.order if a in (*_LINK[:n], "path")) for n in (2, 4)]
        if axis in layout.order and (found := named.companions(delays.shape, orders)):
            return axis, found[0]
    return None


@dataclass(frozen=True)
class Trace:
    """An array of samples, which may turn out to hold paths. `name` is what it is read as."""

    name: str
    variable: Variable
    layout: Layout
    delays: tuple[Variable, Layout] | None
    options: ReadOptions

    @classmethod
    def of(
        cls,
        name: str,
        variable: Variable,
        layout: Layout,
        delays: Variable | None,
        options: ReadOptions,
        findings: Findings,
    ) -> "Trace":
        if delays is None or (found := timed(layout, delays)) is None:
            if delays is not None and "path" in layout.order:
                raise InputError(f"{delays} does not fit {variable.name}, which is {layout}")
            return cls(name, variable, layout, None, options)
        paths = _as_paths(layout, found[0])
        findings.used[delays.name] = "delays"
        if options.axes is not None and found[0] != "path":
            findings.doubts.append(
                f"{delays.name} has a delay for each {found[0]} of {variable.name}, so those were "
                f"added as paths. Set axes = {paths.key} to confirm that, or else "
                f"ignore = [{delays.name!r}]"
            )
        return cls(name, variable, paths, (delays, found[1]), options)

    def samples(self, values: np.ndarray, setup: int, findings: Findings) -> np.ndarray:
        """Samples (S, L, K, M), from one set-up's values with the `AXES`."""
        values = values[0] + 1j * values[1] if len(values) == 2 else values[0]
        self._check_scale(values, findings)
        if (ue_antennas := values.shape[-1]) > 1:
            findings.doubts.append(
                f"the UEs have {ue_antennas} antennas, of which only the first is used. If those "
                f"are the APs, set aps = {self.layout.size('ue')}"
            )
        if np.isrealobj(values) and self.layout.size("setup") == 2:
            both = self.layout.renamed({"setup": "complex"}).key
            findings.doubts.append(
                f"{self.variable.name} is real. If its two set-ups are a real and an imaginary "
                f"part, set axes = {both}"
            )
        if self.options.fading == "rician" and {"frequency", "path"} & {*self.layout.order}:
            findings.doubts.append(
                "the mean over frequency is whichever path has a delay of 0, which need not be a "
                "line of sight. Set fading = 'samples' to use the channel as it is"
            )
        values = values[..., 0]
        if "path" not in self.layout.order and (axis := self._adding(values, findings)):
            values = values.swapaxes(0, 1 + DRAWS.index(axis))
        elif "path" not in self.layout.order:
            if self.options.bandwidth_hz is not None:
                findings.doubts.append("bandwidth_hz has no effect, as there are no paths")
            return values.reshape(-1, *values.shape[-3:])
        paths = values.reshape(len(values), -1, *values.shape[-3:])
        return _responses(paths, *self._phases(len(paths), setup, findings))

    def _check_scale(self, values: np.ndarray, findings: Findings) -> None:
        gain = (np.abs(values) ** 2).sum(axis=0).mean(axis=(0, 1, 2, -2, -1))
        if (gain > 0).sum() > 1 and np.allclose(gain[gain > 0], 1, rtol=1e-3):
            message = (
                f"every link of {self.variable.name} is normalised to 0 dB, so the path loss is "
                "gone. Save it as it was before: in Sionna, with normalize=False"
            )
            if "ue_antenna" in self.layout.order:
                raise InputError(message)
            if self.options.noise_mw is None:
                findings.doubts.append(message)

    def _adding(self, values: np.ndarray, findings: Findings) -> str | None:
        """The axis of paths, where only the values (1, sample, time, frequency, L, K, M) tell."""
        power = (np.abs(values[0]) ** 2).sum(axis=-1)
        stated = (self.options.axes or "").split(",")
        named = vocabulary.has_word(self.name, _PATH_WORDS)
        for index, axis in enumerate(DRAWS):
            along = np.moveaxis(power, index, 0).sum(axis=(1, 2)).reshape(power.shape[index], -1)
            confirmed = axis != "sample" and axis in stated
            evident = _is_padded(along) or (_is_uneven(along) and not confirmed)
            if len(along) < 2 or not (evident or (named and not confirmed)):
                continue
            paths, loss_db = _as_paths(self.layout, axis).key, 10 * np.log10(len(along))
            looks = (
                f"the {len(along)} {axis} entries of {self.variable.name} look like paths or taps"
            )
            if not confirmed and evident and (named or self.name == "a" or self._is_sionnas):
                findings.doubts.append(
                    f"{looks}, so they were added, not averaged. Set axes = {paths} to confirm that"
                )
                return axis
            findings.doubts.append(
                f"{looks}, which add up. As samples they make the gains {loss_db:.0f} dB too low. "
                f"If they are paths, set axes = {paths}"
            )
            break
        return None

    @property
    def _is_sionnas(self) -> bool:
        return "ue_antenna" in self.layout.order

    def _phases(self, paths: int, setup: int, findings: Findings) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies (F,) and delays (P, 1 or L, 1 or K, 1 or M), whose products are in turns."""
        if self.delays is None:
            findings.notes.append("There are no delays, so the paths are taken to be resolved.")
            if self.options.bandwidth_hz is not None:
                findings.doubts.append("bandwidth_hz has no effect, as there are no delays")
            # Over these frequencies any two paths are orthogonal, so their powers add exactly.
            count = max(_FREQUENCIES, paths)
            return np.arange(count) / count, np.arange(paths).reshape(-1, 1, 1, 1)
        variable, layout = self.delays
        delay_s = layout.take(variable, setup, ("path", *_LINK))[..., 0].real.astype(float)
        if not (delay_s <= _LONGEST_DELAY_S).all():
            raise InputError(
                f"{variable.name} reaches {delay_s.max():g}, which is no delay in seconds. "
                f"Mend it, or set ignore = [{variable.name!r}]"
            )
        band_hz = self.options.bandwidth_hz or _BANDWIDTH_HZ
        findings.notes.append(
            f"The paths add up to a response at each of {_FREQUENCIES} frequencies, over "
            f"bandwidth_hz = {band_hz:g}."
        )
        return (np.arange(_FREQUENCIES) / _FREQUENCIES - 0.5) * band_hz, delay_s


def _as_paths(layout: Layout, axis: str) -> Layout:
    """In Sionna's paths, the times stand where a response has its frequencies."""
    return layout.renamed({axis: "path"} | ({"frequency": "time"} if axis == "time" else {}))


def _is_padded(power: np.ndarray) -> bool:
    """Whether most links (n, links) have some entries of exactly zero, as unused paths are."""
    heard = power[:, power.any(axis=0)]
    return bool(2 * (heard == 0).any(axis=0).sum() > heard.shape[1])


def _is_uneven(power: np.ndarray) -> bool:
    """Whether most links (n, links) have far more power in one entry than fading explains."""
    heard = power[:, power.any(axis=0)]
    if len(heard) < 3 or heard.shape[1] < _FEWEST_LINKS:
        return False
    # The expected share of the strongest of n Rayleigh samples is (1 + 1/2 + ... + 1/n) / n.
    expected = (1 / np.arange(1, len(heard) + 1)).mean()
    strongest = np.median(heard.max(axis=0) / heard.sum(axis=0))
    return bool(strongest > np.clip(2.2 * expected, 0.2, 0.85))


def _responses(paths: np.ndarray, frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """The sum of `a exp(-2j pi f tau)` over paths (P, T, L, K, M), as (F T, L, K, M).

    A negative delay marks padding.
    """
    shape = (len(frequencies), *paths.shape[1:])
    if (entries := np.prod(shape)) > MAX_ENTRIES:
        raise InputError(
            f"the paths' responses are too large: {entries:,} entries, where the limit is "
            f"{MAX_ENTRIES:,}. Save fewer time steps or UEs"
        )
    delays = np.broadcast_to(delays, (len(paths), *paths.shape[2:4], delays.shape[-1]))
    responses = np.empty(shape, dtype=complex)
    for ap, ue in np.ndindex(paths.shape[2:4]):
        delay = delays[:, ap, ue]
        turning = np.exp(-2j * np.pi * np.multiply.outer(frequencies, delay)) * (delay >= 0)
        responses[:, :, ap, ue] = np.einsum("fpm,ptm->ftm", turning, paths[:, :, ap, ue])
    return responses.reshape(-1, *shape[2:])

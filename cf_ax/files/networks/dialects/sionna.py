"""Samples as a ray tracer saves them: Sionna's frequency responses, or its paths and delays."""

from dataclasses import replace

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.variables import Variable, Variables
from cf_ax.files.messages import doubt, mend_or_ignore
from cf_ax.files.networks.axes import DRAWS, LINK, Layout
from cf_ax.files.networks.dialects.evidence import Clue
from cf_ax.files.networks.load.arrays import traced
from cf_ax.files.networks.plan import Array, sampled
from cf_ax.files.read_options import ReadOptions

MORE_ANTENNAS_AT_APS = Clue(
    "APs have more antennas than UEs",
    "hint",
    lambda it: it.size("ue_antenna") <= it.size("antenna"),
)
_PATH_WORDS = "cir|paths?|taps?|rays?|coeffs?|coefficients?"
_FEWEST_LINKS = 4


def delays_in(scope: Variables) -> Variable | None:
    """The paths' delays: by their name, or where `numpy.savez(*paths.cir())` puts them."""
    for name, variable in scope.items():
        named = vocabulary.role_of(name) == "delays" or name == "arr_1"
        if named and variable.is_matrix:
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
        orders = [tuple(a for a in named.order if a in (*LINK[:n], "path")) for n in (2, 4)]
        if axis in layout.order and (found := named.companions(delays.shape, orders)):
            return axis, found[0]
    return None


def roles(
    name: str, array: Array, delays: Variable | None, options: ReadOptions
) -> dict[str, Array]:
    """The samples, which may turn out to be paths, and any delays. `name` is what they go by."""
    layout, shown, found = array.layout, array.variable.name, {}
    if delays is not None and (along := timed(layout, delays)):
        layout, found["delays"] = _as_paths(layout, along[0]), Array(delays, along[1])
        if options.axes is not None and along[0] != "path":
            doubt(
                f"{delays.name} has a delay for each {along[0]} of {shown}, so those were added as "
                f"paths. Set axes = {layout.key!r} to confirm that, or else "
                f"ignore = [{delays.name!r}]"
            )
    elif delays is not None and "path" in layout.order:
        raise mend_or_ignore(f"{delays} does not fit {shown}, which is {layout}", delays.name)
    array, setup = replace(array, layout=layout), sampled(options, layout.size("setup"))
    values = traced(array, setup)
    _check(array, values, options)
    if "path" not in layout.order:
        array = replace(array, layout=_with_paths(name, array, values[0, ..., 0], options))
    elif _lacks_carrier(layout, found.get("delays"), setup):
        doubt(
            f"{shown} has no axis of time, so it looks like Sionna's paths.a. That lacks the "
            "carrier's phase, without which the paths add up wrongly. Save both results of "
            "paths.cir(), with all their axes"
        )
    return {"samples": array} | found


def _lacks_carrier(layout: Layout, delays: Array | None, setup: int) -> bool:
    """`cir()` adds an axis of time, and by default moves each link's first path to a delay of 0."""
    timeless = "ue_antenna" in layout.order and "time" not in layout.order
    return timeless and (delays is None or bool(delays.take(setup, ("path", *LINK)).all()))


def _check(array: Array, values: np.ndarray, options: ReadOptions) -> None:
    """`values` are one set-up's, as of `traced`."""
    layout, name = array.layout, array.variable.name
    gain = (np.abs(values) ** 2).sum(axis=0).mean(axis=(0, 1, 2, -2, -1))
    if (gain > 0).sum() > 1 and np.allclose(gain[gain > 0], 1, rtol=1e-3):
        message = (
            f"every link of {name} is normalised to 0 dB, so the path loss is gone. Save it as it "
            "was before: in Sionna, with normalize=False"
        )
        if "ue_antenna" in layout.order:
            raise InputError(message)
        if options.noise_mw is None:
            doubt(message)
    if (ue_antennas := values.shape[-1]) > 1:
        doubt(
            f"the UEs have {ue_antennas} antennas, of which only the first is used. If those are "
            f"the APs, set aps = {layout.size('ue')}"
        )
    if np.isrealobj(values) and layout.size("setup") == 2:
        both = layout.renamed({"setup": "complex"}).key
        doubt(
            f"{name} is real. If its two set-ups are a real and an imaginary part, set "
            f"axes = {both!r}"
        )
    if options.fading == "rician" and {"frequency", "path"} & {*layout.order}:
        doubt(
            "the mean over frequency is whichever path has a delay of 0, which need not be a line "
            "of sight. Set fading = 'samples' to use the channel as it is"
        )


def _with_paths(name: str, array: Array, values: np.ndarray, options: ReadOptions) -> Layout:
    """The layout, with an axis of paths if the values (sample, time, frequency, L, K, M) tell."""
    layout, power = array.layout, (np.abs(values) ** 2).sum(axis=-1)
    named = vocabulary.has_word(name, _PATH_WORDS)
    for index, axis in enumerate(DRAWS):
        along = np.moveaxis(power, index, 0).sum(axis=(1, 2)).reshape(power.shape[index], -1)
        confirmed = axis != "sample" and axis in (options.axes or "").split(",")
        evident = _is_padded(along) or (_is_uneven(along) and not confirmed)
        if len(along) < 2 or not (evident or (named and not confirmed)):
            continue
        paths, loss_db = _as_paths(layout, axis), 10 * np.log10(len(along))
        looks = f"the {len(along)} {axis} entries of {array.variable.name} look like paths or taps"
        if not confirmed and evident and (named or name == "a" or "ue_antenna" in layout.order):
            doubt(
                f"{looks}, so they were added, not averaged. "
                f"Set axes = {paths.key!r} to confirm that"
            )
            return paths
        doubt(
            f"{looks}, which add up. As samples they make the gains {loss_db:.0f} dB too low. "
            f"If they are paths, set axes = {paths.key!r}"
        )
        break
    return layout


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

"""Finding the mean of a Rician channel among the variables beside it."""

from itertools import permutations

from cf_ax.files import vocabulary
from cf_ax.files.formats.variables import Variable, Variables
from cf_ax.files.messages import all_but_one, doubt, listing, mend_or_ignore, note
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.plan import Array


def find(scope: Variables, channel: Layout) -> tuple[Array, str | None] | None:
    """The mean that goes with gains or covariances of this layout, if any; and its phase."""
    named = {n: v for n, v in vocabulary.with_role(scope, "mean").items() if _may_be(n, v, channel)}
    if not named:
        return None
    fitting = {name: found for name, v in named.items() if (found := _readings(v, channel))}
    if not fitting:
        variable = next(iter(named.values()))
        why = f"{variable} is no mean for a channel of {channel}: that has a number for each AP"
        raise mend_or_ignore(f"{why}, UE and antenna", variable.name)
    if len(fitting) > 1 and "mean" not in fitting:
        why = f"the mean may be any of {listing(named[name] for name in fitting)}"
        raise all_but_one(why, [named[name].name for name in fitting])
    name = "mean" if "mean" in fitting else next(iter(fitting))
    variable, (layout, *others) = named[name], fitting[name]
    note(f"{variable.name} holds the mean, as {layout}.")
    if others:
        doubt(
            f"nothing says which axis of {variable.name} is which, so it was read as {layout}. "
            "Give it the channel's order of axes to be sure"
        )
    phase = "random" if vocabulary.has_word(name, "(without|no)phase") else None
    if (stated := scope.get("los_phase")) is not None and stated.holds == "text":
        phase = "".join(stated.names())
    return Array(variable, layout), phase


def _may_be(name: str, variable: Variable, channel: Layout) -> bool:
    """Real numbers of such a name may be averages of results, or flags of line of sight."""
    if variable.is_complex:
        return variable.size >= channel.size("ap") * channel.size("ue")
    return any(
        layout.size("antenna") > 1 or (name == "mean" and variable.shape[2:] == (1,))
        for layout in _readings(variable, channel)
    )


def _readings(variable: Variable, channel: Layout) -> list[Layout]:
    """The reading in the channel's own order of axes, if that fits; or else all that fit."""
    links = channel.link_order
    stacked = tuple("ap*antenna" if axis == "ap" else axis for axis in links)
    alike = tuple(dict.fromkeys(a for a in (*channel.order, *axes.MEAN) if a != "setup"))
    others: list[Order] = [*permutations(axes.MEAN), stacked[::-1]]
    sized = _with_antennas(channel, variable)
    for orders in ([alike], [stacked], others):
        if found := [it for layout in sized for it in layout.companions(variable.shape, orders)]:
            distinct = {tuple(a for a in it.order if it.size(a) > 1): it for it in found[::-1]}
            return found[:1] if orders is not others or len(distinct) == 1 else found
    return []


def _with_antennas(channel: Layout, mean: Variable) -> list[Layout]:
    """Gains leave it to the mean how many antennas there are."""
    if "antenna" in channel.order:
        return [channel]
    links = channel.size("ap") * channel.size("ue")
    sizes = dict.fromkeys((mean.size // (links * channel.size("setup")), mean.size // links))
    return [Layout((*channel.order, "antenna"), (*channel.shape, n)) for n in sizes if n]

"""cf-ax's own names, which fix the axes and the unit."""

from cf_ax.files import vocabulary
from cf_ax.files.formats.variables import Variable, Variables, leaf
from cf_ax.files.messages import doubt
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Layout
from cf_ax.files.networks.dialects import evidence, orders
from cf_ax.files.networks.dialects.companions import Companions
from cf_ax.files.read_options import ReadOptions


def layout_of(
    name: str, variable: Variable, kind: str, scope: Variables, suffix: str | None
) -> Layout | None:
    """If the channel has one of our names, and its shape. Anyone may call an array `gain`."""
    ours = suffix in (".npz", None) or bool(scope.keys() & {"antennas", "noise_mw"})
    if not ours or not name == leaf(variable.name) == kind:
        return None
    found = axes.readings(variable.shape, [orders.OWN[kind]], dropped=suffix == ".mat")
    return found[0] if found else None


def doubt_order(name: str, layout: Layout, scope: Variables) -> None:
    """The file's counts may show that its author did not know that the axes are fixed."""
    counts = evidence.from_counts(scope) + evidence.from_structs(scope)
    if all(clue.fits(layout.turned) for clue in counts):
        evidence.report_contradictions(name, layout, counts)


def companions(scope: Variables, options: ReadOptions, *, only_ours: bool) -> Companions:
    """With `only_ours`, they need our own names too."""
    kept = {}
    for name, variable in scope.items():
        role = vocabulary.role_of(name)
        if not only_ours or name in (role, *options.given_roles().values()):
            kept[name] = variable
        elif role in ("connectivity", "pilots") and role not in scope and variable.size:
            doubt(f"{name} is ignored. Set {role}_variable to use it")
    return Companions(kept, options, ap_first=("connectivity", "angle_rad"), ours=True)

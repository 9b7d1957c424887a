"""cf-ax's own names, which fix the axes and the unit."""

from dataclasses import dataclass, replace

from cf_ax.files.formats.variables import Variable, Variables, leaf
from cf_ax.files.messages import doubt, mend_or_ignore
from cf_ax.files.networks import axes
from cf_ax.files.networks.axes import Layout, Order
from cf_ax.files.networks.dialects import evidence, orders
from cf_ax.files.networks.dialects.companions import Companions
from cf_ax.files.networks.plan import Array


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


@dataclass(frozen=True)
class Own(Companions):
    """With `strict`, the companions need our own names too."""

    strict: bool

    def role_of(self, name: str) -> str | None:
        role = super().role_of(name)
        if role is None or not self.strict or self.is_stated(name, role):
            return role
        if role in ("connectivity", "pilots") and role not in self.scope and self.scope[name].size:
            doubt(f"{name} is ignored. Set {role}_variable to use it")
        return None

    def is_expected(self, name: str, layout: Layout) -> bool:
        return name == "R"

    def orders(self, role: str, layout: Layout) -> list[Order]:
        per_link = role in ("connectivity", "angle_rad")
        return [axes.GAIN] if per_link else super().orders(role, layout)

    def number(self, role: str, layout: Layout) -> Array:
        variable = self.roles[role]
        if variable.size != 1 or variable.holds != "numbers":
            raise mend_or_ignore(f"{variable} must be one number", variable.name)
        return Array(variable)

    def array(self, role: str, layout: Layout) -> Array | None:
        array = super().array(role, layout)
        return (
            replace(array, from_one=False) if array and array.variable.name == "pilots" else array
        )

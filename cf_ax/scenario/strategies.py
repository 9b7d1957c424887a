"""The ways to choose trials, by the name that `search.strategy` gives them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Strategy:
    """A way to choose the trials that follow the field's rules.

    Attributes:
        nodes: The function that makes its Ax generation nodes from a problem, as
            `module:function` in `cf_ax.search`. It is named so that a scenario needs no Ax.
        allocates: Whether it sets whole allocations on one network, and needs no Sobol trials.
    """

    nodes: str
    allocates: bool = False


STRATEGIES = {
    "nehvi": Strategy("nodes:acquisition_nodes"),
    "ehvi": Strategy("nodes:acquisition_nodes"),
    "parego": Strategy("nodes:acquisition_nodes"),
    "sobol": Strategy("nodes:sobol_nodes"),
    "ax": Strategy("stock:stock_nodes"),
    "emulator": Strategy("allocating:emulator_nodes", allocates=True),
}

"""The ways to choose trials, by the name that `search.strategy` gives them."""

from dataclasses import dataclass

EXACT_OBJECTIVES = 3
"""With more objectives, `nehvi` and `ehvi` estimate a gain in hypervolume from a sample."""

FAIR_OVERALL = ("min_ue_se", "p5_ue_se", "min_link_se", "jain")
FAIR_EACH_WAY = ("min_ue_ul_se", "min_ue_dl_se", "p5_ue_ul_se", "p5_ue_dl_se")
"""The metrics that gain from level SEs: over both directions, or in one."""


@dataclass(frozen=True)
class Strategy:
    """A way to choose the trials that follow the field's rules.

    Attributes:
        nodes: The function that makes its Ax generation nodes from a problem, as
            `module:function` in `cf_ax.ax_bridge`. It is named so that a scenario needs no Ax.
        allocates: Whether it sets whole allocations on one network, and needs no Sobol trials.
        improves: The only metrics that it works towards, if it cannot work towards any.
        acquisition: What it maximises with our own model: "nehvi", "ehvi" or "parego".
        plain: Whether it does only that, with a standard model and none of our own rules.
    """

    nodes: str
    allocates: bool = False
    improves: tuple[str, ...] = ()
    acquisition: str = ""
    plain: bool = True


STRATEGIES = {
    "nehvi": Strategy("nodes:acquisition_nodes", acquisition="nehvi", plain=False),
    "plain-nehvi": Strategy("nodes:acquisition_nodes", acquisition="nehvi"),
    "ehvi": Strategy("nodes:acquisition_nodes", acquisition="ehvi"),
    "parego": Strategy("nodes:acquisition_nodes", acquisition="parego"),
    "sobol": Strategy("nodes:sobol_nodes"),
    "ax": Strategy("stock:stock_nodes"),
    "emulator": Strategy("allocating:emulator_nodes", allocates=True),
    "model-free": Strategy(
        "allocating:model_free_nodes", allocates=True, improves=FAIR_OVERALL + FAIR_EACH_WAY
    ),
}

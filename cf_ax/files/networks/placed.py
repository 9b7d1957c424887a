"""Named arrays that hold positions, and no channel."""

from cf_ax.errors import InputError
from cf_ax.files.formats.findings import Findings
from cf_ax.files.networks import axes, discovery, evidence, spares
from cf_ax.files.networks.companions import Companions
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.networks.drafts import Draft, Source
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio import checks


def source_of(scope: Variables, options: ReadOptions, findings: Findings) -> Source:
    beside = Companions.among(scope, options, findings)
    clues = evidence.from_keys(options, "gain") + beside.clues("gain")
    layout, *others = evidence.narrowed(beside.layouts_of_positions(), clues)
    if others:
        findings.doubts.append(
            f"the positions were read as {layout}, but may be {others[0]}. Set aps and ues"
        )
    evidence.report_contradictions("the array of positions", layout, clues, findings)
    shadows = [v for v in discovery.with_role(scope, "shadow_db").values() if v.size > 1]
    shadowing = layout.companions(shadows[0].shape, [axes.GAIN, ("ue", "ap")]) if shadows else []
    if shadows and not shadowing:
        raise InputError(
            f"{shadows[0]} does not fit positions of {layout}. Mend it, or set "
            f"ignore = [{shadows[0].name!r}]"
        )

    def draft(setup: int, findings: Findings) -> Draft:
        parts = beside.parts(layout, setup, findings)
        if shadowing:
            values = shadowing[0].take(shadows[0], setup, axes.GAIN)
            parts["shadow_db"] = checks.numeric(shadows[0].name, values)
            findings.used[shadows[0].name] = "shadow_db"
        left = spares.of_variables(scope.values(), layout, setup, options, findings)
        return Draft(parts, spares=left)

    return Source("the array of positions", layout.size("setup"), draft)

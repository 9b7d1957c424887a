"""Which names are free for a user's metrics and parameters."""

import re

from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.tables import NAME

_COLUMNS = r"trial|status|generator|reason|basis|seed|se_[ud]l|.*_stderr|.*_noiseless"
_KNOBS = (
    r"(p_[ud]l_mw|w_[ud]l)(_.*)?|[ud]l_(backoff_db|exponent|focus|evenness|share)|share_slope"
    r"|link_flip"
)
# Format 1 had only these metrics. A simulator may declare any later one as its own.
FIRST_METRICS = tuple(METRICS)[: tuple(METRICS).index("energy_efficiency") + 1]
# Likewise, a parameter may have the name of a metric that format 2 lacked.
_SECOND_METRICS = tuple(METRICS)[: tuple(METRICS).index("p5_ue_dl_se") + 1]


def is_free_metric_name(name: str) -> bool:
    """Whether a name is plain, and is not that of a built-in metric, a column or a knob."""
    taken = re.fullmatch(f"{_COLUMNS}|{_KNOBS}", name) or name in FIRST_METRICS
    return bool(re.fullmatch(NAME, name)) and not taken


def is_free_parameter_name(name: str) -> bool:
    taken = re.fullmatch(f"{_COLUMNS}|field_rule|p_[ud]l_mw", name) or name in _SECOND_METRICS
    return not taken

"""The built-in policies, by the name that `search.space` gives them."""

from cf_ax.policies.base import Policy
from cf_ax.policies.feedback import Feedback
from cf_ax.policies.fractional import Fractional
from cf_ax.policies.links import Links
from cf_ax.policies.open_loop import OpenLoop

POLICIES: dict[str, type[Policy]] = {
    "policy": OpenLoop,
    "fractional": Fractional,
    "feedback": Feedback,
    "links": Links,
}

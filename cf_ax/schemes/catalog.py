"""The built-in policies, by the name that `search.space` gives them."""

from cf_ax.schemes.base import Policy
from cf_ax.schemes.feedback import Feedback
from cf_ax.schemes.fractional import Fractional
from cf_ax.schemes.links import Links
from cf_ax.schemes.open_loop import OpenLoop

POLICIES: dict[str, type[Policy]] = {
    "policy": OpenLoop,
    "fractional": Fractional,
    "feedback": Feedback,
    "links": Links,
}

"""Monte Carlo over the fading, for the processing that has no closed form.

A scheme turns a block of realisations into sums, and their means into a `Response`. Sums add up
over blocks, so memory does not grow with the number of realisations.
"""

from collections.abc import Iterator
from operator import add

import numpy as np
from torch import Tensor

from cf_ax.radio.allocation import Limits
from cf_ax.radio.central import Central
from cf_ax.radio.estimation import Estimator
from cf_ax.radio.local import Local
from cf_ax.radio.rates import Response

LOCAL = ("mr", "l-mmse", "lp-mmse")
_GROUPS = 10


def sampled_responses(
    estimator: Estimator,
    limits: Limits,
    processing: str,
    p_ul_mw: Tensor,
    realizations: int,
    seed: int,
    *,
    jackknife: bool,
) -> Iterator[Response]:
    """The responses of combiners made for some uplink powers, differentiable in those too.

    The first uses every realisation. With `jackknife`, each of the others leaves out one group of
    them. The realisations depend on neither the powers nor `jackknife`.
    """
    _keep_freed_memory()
    ue_mw = p_ul_mw if limits.joint else p_ul_mw.sum(0)
    scheme = (Local if processing in LOCAL else Central)(estimator, limits, processing, ue_mw)
    rng = np.random.default_rng(seed)
    groups = min(_GROUPS, realizations) if jackknife else 1
    # Whole rounds of the groups, so that only the last block is split unevenly.
    block = _GROUPS * max(1, scheme.block // _GROUPS)
    sums = scheme.sums(min(block, realizations), groups, rng)
    for done in range(block, realizations, block):
        sums = list(map(add, sums, scheme.sums(min(block, realizations - done), groups, rng)))
    total = [by_group.sum(0) for by_group in sums]
    yield scheme.response([part / realizations for part in total])
    for group in range(groups if jackknife else 0):
        rest = realizations - len(range(group, realizations, groups))
        yield scheme.response([(x - y[group]) / rest for x, y in zip(total, sums, strict=True)])


def _keep_freed_memory() -> None:
    """Stop glibc from handing each temporary array back to the system, and faulting it in again.

    It keeps twice the largest block freed so far, up to 32 MB (mallopt(3), M_MMAP_THRESHOLD). This
    block is never touched, so it costs no memory.
    """
    np.empty(31 * 2**20, dtype=np.uint8)

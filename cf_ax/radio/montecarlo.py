"""Monte Carlo over the fading, for the processing that has no closed form.

A scheme turns a block of realisations into sums, and their means into a `Response`. Sums add up
over blocks, so memory does not grow with the number of realisations.
"""

from collections.abc import Iterator
from operator import add

import numpy as np

from cf_ax.radio.central import Central
from cf_ax.radio.local import Local
from cf_ax.radio.rates import Response

_GROUPS = 10


def sampled_responses(
    scheme: Local | Central, realizations: int, seed: int, *, jackknife: bool
) -> Iterator[Response]:
    """The responses of a scheme's combiners, differentiable in the powers that they are made for.

    The first uses every realisation. With `jackknife`, each of the others leaves out one group of
    them. The realisations depend on neither the powers nor `jackknife`.
    """
    _keep_freed_memory()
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

"""Monte Carlo over the fading, for the processing that has no closed form.

A scheme turns a block of realisations into sums, and their means into a `Response`. Sums add up
over blocks, so memory does not grow with the number of realisations.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeVar

import numpy as np
from torch import Tensor

from cf_ax.radio.central import Central
from cf_ax.radio.estimation import Draw
from cf_ax.radio.local import Local
from cf_ax.radio.rates import Response

K = TypeVar("K")
V = TypeVar("V")

KEPT_SEEDS = 2
"""A scheme measures on one seed, and is scored on another."""
KEPT_RESPONSES = 4
KEPT_DRAW_BYTES = 7 * 2**20
"""For each seed. Larger draws are made anew, a block at a time."""
_GROUPS = 10


@dataclass(frozen=True, eq=False)
class Sampler:
    """Keeps the draws and the responses that it used last. No result depends on what it keeps."""

    scheme: Local | Central
    realizations: int
    _draws: dict[int, list[list[Draw]]] = field(default_factory=dict)
    _responses: dict[tuple[int, bytes], Response] = field(default_factory=dict)

    @property
    def sampled_bytes(self) -> int:
        """The most that it keeps of draws and responses."""
        draws = self.realizations * self.scheme.draw_bytes
        kept = KEPT_SEEDS * draws if draws <= KEPT_DRAW_BYTES else 0
        return kept + KEPT_RESPONSES * self.scheme.response_bytes

    @property
    def estimator_bytes(self) -> int:
        estimator = self.scheme.estimator
        # Where the phase turns, the estimator also keeps roots of the covariances.
        roots = estimator.error.nbytes if estimator.network.los_phase == "random" else 0
        return estimator.filters.nbytes + estimator.error.nbytes + roots

    def responses(self, ue_mw: Tensor, seed: int, *, jackknife: bool) -> Iterator[Response]:
        """Those of the combiners made for UE powers (K,), differentiable in those too.

        The first uses every realisation. With `jackknife`, each of the others leaves out one group
        of them. The realisations depend on neither the powers nor `jackknife`.
        """
        if jackknife or ue_mw.requires_grad:
            return self._sample(ue_mw, seed, jackknife=jackknife)
        key = seed, ue_mw.numpy().tobytes()
        response = self._responses.pop(key, None) or next(
            self._sample(ue_mw, seed, jackknife=False)
        )
        return iter([_keep(self._responses, key, response, KEPT_RESPONSES)])

    def _sample(self, ue_mw: Tensor, seed: int, *, jackknife: bool) -> Iterator[Response]:
        _keep_freed_memory()
        scheme, count = self.scheme, self.realizations
        groups = min(_GROUPS, count)
        sums = reduce(_added, scheme.sums(ue_mw, self._blocks(seed), groups, apart=jackknife))
        total = [by_group.sum(0) for by_group in sums]
        yield scheme.response(ue_mw, [part / count for part in total])
        for group in range(groups if jackknife else 0):
            rest = count - len(range(group, count, groups))
            means = [(x - y[group]) / rest for x, y in zip(total, sums, strict=True)]
            yield scheme.response(ue_mw, means)

    def _blocks(self, seed: int) -> Iterable[Iterable[Draw]]:
        # Whole rounds of the groups, so that only the last block is split unevenly.
        block = _GROUPS * max(1, self.scheme.block // _GROUPS)
        sizes = np.diff([*range(0, self.realizations, block), self.realizations]).tolist()
        rng = np.random.default_rng(seed)
        blocks = (self.scheme.draws(size, rng) for size in sizes)
        if self.realizations * self.scheme.draw_bytes > KEPT_DRAW_BYTES:
            return blocks
        kept = self._draws.pop(seed, None) or [list(draws) for draws in blocks]
        return _keep(self._draws, seed, kept, KEPT_SEEDS)


def _added(sums: list[Tensor], more: list[Tensor]) -> list[Tensor]:
    return [x + y for x, y in zip(sums, more, strict=True)]


def _keep(kept: dict[K, V], key: K, value: V, most: int) -> V:
    """Add an entry, and drop the oldest beyond `most`."""
    kept[key] = value
    for old in list(kept)[:-most]:
        kept.pop(old, None)
    return value


def _keep_freed_memory() -> None:
    """Stop glibc from handing each temporary array back to the system, and faulting it in again.

    It keeps twice the largest block freed so far, up to 32 MB (mallopt(3), M_MMAP_THRESHOLD). This
    block is never touched, so it costs no memory.
    """
    np.empty(31 * 2**20, dtype=np.uint8)

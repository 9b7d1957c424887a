"""Centralised MMSE combiners, solved once for each set of UEs that have the same serving APs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.estimation import Estimator
from cf_ax.radio.kernels import Gram, taken

SILENT_MW = 1e-30
"""Stands in for no power, so that a silent UE still has a combiner, and an SINR per mW."""


class _Cluster(NamedTuple):
    """The U UEs that have the same A serving APs, and the H UEs that their combiners suppress.

    Attributes:
        aps, heard: Those APs, (A,), and the suppressed UEs, (H,).
        targets: Picks the U UEs among them, (H, U).
    """

    aps: Tensor
    heard: Tensor
    targets: Tensor

    def solver(self, whitener: Tensor, ridge: Tensor) -> Callable[[Tensor], Tensor]:
        """From estimates (L, n, K, M) to how much of each is in each combiner, (n, H * U).

        The push-through identity swaps an AM x AM solve for this H x H one.

        Args:
            whitener: Makes each AP's noise and estimation errors white, (A, M, M).
            ridge: One over each UE's power, (K,).
        """
        ridge = ridge[self.heard]
        targets = (self.targets * ridge[:, None]).to(whitener.dtype)

        def mixtures(estimates: Tensor) -> Tensor:
            heard = taken(estimates.index_select(0, self.aps), self.heard, 2)
            white = (whitener @ heard.flatten(1, 2).mT).view(-1, *heard.shape[1:3])
            root = torch.linalg.cholesky_ex(Gram.apply(white.transpose(0, 1), ridge), upper=True).L
            return torch.cholesky_solve(targets, root, upper=True).flatten(1)

        return mixtures


class Clusters:
    """Here L counts only the APs that serve a UE.

    A combiner suppresses the UEs that share an AP with its own, or with `suppress_all` every UE.

    Attributes:
        serving: Those APs, (L,).
        ues, aps: The UE of each of the N links, and its AP's place among them, (N,) each.
    """

    def __init__(self, estimator: Estimator, links: np.ndarray, *, suppress_all: bool):
        self._estimator, self.serving = estimator, np.flatnonzero(links.any(axis=1))
        by_ue = links[self.serving].T
        self.ues, self.aps = map(torch.from_numpy, np.nonzero(by_ue))
        patterns = np.unique(by_ue[by_ue.any(axis=1)], axis=0)
        suppressed = (patterns @ by_ue.T) | suppress_all
        self._suppressed, self._patterns = torch.from_numpy(suppressed), torch.from_numpy(patterns)
        self._clusters, places, owner = [], [], np.zeros(len(by_ue), dtype=int)
        for index, pattern in enumerate(patterns):
            ues = np.flatnonzero((by_ue == pattern).all(axis=1))
            aps, heard = np.flatnonzero(pattern), np.flatnonzero(suppressed[index])
            self._clusters.append(
                _Cluster(*map(torch.from_numpy, (aps, heard, heard[:, None] == ues)))
            )
            places.append((heard[:, None] + len(by_ue) * ues).ravel())
            owner[ues] = index
        # Where the mixtures go in a flat (K, K), with a row for each combiner.
        self._places = torch.from_numpy(np.concatenate(places))
        # Each link's place among the clusters' APs, listed cluster by cluster.
        self._members = (patterns.cumsum() - 1).reshape(patterns.shape)[owner][by_ue]

    def combiner(self, ue_mw: Tensor) -> Callable[[Tensor], Tensor]:
        """For UE powers (K,): from estimates (n, K, L, M) to the links' rows `v^H`, (N, n, M)."""
        dtype = self._estimator.filters.dtype
        impairment = self._estimator.impairment(self.serving, (ue_mw * self._suppressed)[None])
        whitener = torch.linalg.inv(
            torch.linalg.cholesky(impairment.transpose(0, 1)[self._patterns])
        )
        inverse = (whitener.mH @ whitener).to(dtype)[self._members]
        whiteners = whitener.to(dtype).split([len(c.aps) for c in self._clusters])
        ridge = ue_mw.clamp_min(SILENT_MW).reciprocal().to(dtype.to_real())
        pairs = zip(self._clusters, whiteners, strict=True)
        solvers = [cluster.solver(own, ridge) for cluster, own in pairs]

        def rows(estimates: Tensor) -> Tensor:
            size, ues = estimates.shape[:2]
            by_ap = estimates.movedim(2, 0).contiguous()
            found = torch.cat([solve(by_ap) for solve in solvers], 1)
            mixtures = estimates.new_zeros(size, ues * ues).index_copy_(1, self._places, found)
            mixed = (mixtures.view(size, ues, ues) @ estimates.flatten(2)).view(estimates.shape)
            return mixed.movedim(0, 2)[self.ues, self.aps].contiguous().conj() @ inverse

        return rows

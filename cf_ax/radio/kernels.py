"""The Monte Carlo's inner loops: differentiable algebra on thousands of small matrices.

They work in the precision of their arguments.
"""

import math
from typing import Any

import torch
from torch import Tensor

from cf_ax.radio.moments import power

_FEW_ANTENNAS = 4
_CACHED_PRODUCTS = 2**15  # as many as stay in a core's cache


def mmse_rows(served: Tensor, heard: Tensor, weight_mw: Tensor, impairment: Tensor) -> Tensor:
    """Rows `h^H (sum_j p_j g_j g_j^H + Z)^-1`, (n, A, S, M), at A APs.

    Args:
        served, heard: Each h, (n, A, S, M), and each g, (n, A, H, M).
        weight_mw, impairment: Each p, (A, H), and Z, (A, M, M).
    """
    if served.shape[-1] > _FEW_ANTENNAS:
        gram = (heard * weight_mw[..., None]).mT @ heard.conj().resolve_conj() + impairment
        return torch.linalg.solve_ex(gram, served.mT).result.mH.resolve_conj()
    # LAPACK would spend its time on calls, so each step is taken for all realisations at once.
    columns, right = (x.permute(3, 2, 1, 0).contiguous() for x in (heard, served.conj()))
    weighted = columns.conj().resolve_conj().mul_(weight_mw.T[..., None])
    upper = [
        (row * columns[i:]).sum(1) + impairment[:, i:, i].T[..., None]
        for i, row in enumerate(weighted)
    ]
    return torch.stack(_eliminated(upper, list(right.resolve_conj()))).permute(3, 2, 1, 0)


def _eliminated(upper: list[Tensor], right: list[Tensor]) -> list[Tensor]:
    """Solve positive definite systems, given row by row from the diagonal on, (M - i, ...).

    The right sides and the result are M rows (S, ...). The lists are overwritten.
    """
    size = len(upper)
    for i in range(size):
        row, scale = upper[i], upper[i][0].real.reciprocal().to(right[i].dtype)
        upper[i], right[i] = row * scale, right[i] * scale
        for j, factor in enumerate(row[1:].conj().resolve_conj(), i + 1):
            upper[j] = upper[j].addcmul(factor, upper[i][j - i :], value=-1)
            right[j] = right[j].addcmul(factor, right[i], value=-1)
    for i in reversed(range(size)):
        for j in range(i + 1, size):
            right[i] = right[i].addcmul(upper[i][j - i], right[j], value=-1)
    return right


def product_sums(rows: Tensor, channels: Tensor) -> tuple[Tensor, Tensor]:
    """Sums of `v^H h` and `|v^H h|^2`, (G, A, S, K), from (n, G, A, S, M) and (n, G, A, K, M)."""
    if rows.shape[-1] == 1:  # |v h|^2 = |v|^2 |h|^2, so the n x S x K products are never formed
        left, right = (x[..., 0].movedim(0, -1).contiguous() for x in (rows, channels))
        return left @ right.mT, power(left) @ power(right).mT
    shape = (*rows.shape[1:4], channels.shape[3])
    cells = math.prod(shape[:2])
    step = cells * max(1, _CACHED_PRODUCTS // math.prod(shape))
    pairs = zip(rows.flatten(0, 2).split(step), channels.flatten(0, 2).mT.split(step), strict=True)
    parts = (torch.view_as_real(left.bmm(right)) for left, right in pairs)
    first = next(parts)
    second = first.clone().square_()  # a clone, as the gradient would need `first` unchanged
    for products in parts:
        first[: len(products)].add_(products)
        second[: len(products)].addcmul_(products, products)
    if len(first) > cells:
        first, second = (sums.unflatten(0, (-1, cells)).sum(0) for sums in (first, second))
    return torch.view_as_complex(first).view(shape), torch.add(*second.unbind(-1)).view(shape)


def taken(values: Tensor, indices: Tensor, axis: int) -> Tensor:
    """`index_select` of constants, several times faster where each piece is a few numbers.

    The result is in PyTorch's memory, whose fixed alignment keeps later rounding repeatable.
    """
    result = values.new_empty(*values.shape[:axis], len(indices), *values.shape[axis + 1 :])
    values.numpy().take(indices.numpy(), axis, result.numpy(), "clip")
    return result


class Gram(torch.autograd.Function):
    """`X^H X` plus a real diagonal (H,), as (n, H, H), from a complex X (n, D, H).

    NumPy sees that a product of real matrices is symmetric, and does half of PyTorch's work.
    """

    @staticmethod
    def forward(context: Any, matrices: Tensor, diagonal: Tensor) -> Tensor:
        context.save_for_backward(matrices)
        parts = torch.view_as_real(matrices.detach()).flatten(2).numpy()
        products = parts.mT @ parts
        products.reshape(len(parts), -1)[:, :: 4 * len(diagonal) + 2] += diagonal.detach().numpy()
        rows = torch.from_numpy(products).view(matrices.dtype)
        return torch.add(rows[:, ::2], rows[:, 1::2], alpha=-1j)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        (matrices,), (gradient,) = context.saved_tensors, gradients
        return matrices @ (gradient + gradient.mH), gradient.real.sum(0).diagonal()

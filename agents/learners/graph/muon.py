"""The Muon optimiser: momentum, orthogonalised (Jordan and others, 2024).

torch's own Muon uses bfloat16, which is slow on most CPUs.
"""

import torch
from torch import Tensor

_WEIGHT_DECAY = 0.02
_STEP_SIZE = 0.2  # the root mean square of a step's entries at a learning rate of 1, which is about Adam's
_ITERATIONS = 5
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315  # the coefficients of the Newton-Schulz iteration


class Muon(torch.optim.Optimizer):
    """Optimises matrices. Those of one shape form a parameter group, and are stepped as one stack."""

    def __init__(self, matrices: list[torch.nn.Parameter]) -> None:
        shapes = dict.fromkeys(matrix.shape for matrix in matrices)
        groups = [{"params": [matrix for matrix in matrices if matrix.shape == shape]} for shape in shapes]
        super().__init__(groups, {"lr": 0})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            # Nesterov momentum, with a coefficient of 0.95.
            gradients = torch.stack([matrix.grad for matrix in group["params"]])
            momentum = group.setdefault("momentum", torch.zeros_like(gradients))
            momentum.lerp_(gradients, 0.05)
            steps = _orthogonalised(gradients.lerp(momentum, 0.95))

            for matrix, step in zip(group["params"], steps):
                matrix.mul_(1 - _WEIGHT_DECAY * group["lr"])
                matrix.sub_(step, alpha=_STEP_SIZE * group["lr"] * max(matrix.shape) ** 0.5)


def _orthogonalised(matrices: Tensor) -> Tensor:
    """A stack of matrices with their singular values brought near 1."""
    is_tall = matrices.shape[1] > matrices.shape[2]
    wide = matrices.mT if is_tall else matrices
    wide = wide / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)

    for _ in range(_ITERATIONS):
        square = wide @ wide.mT
        wide = _LINEAR * wide + (_QUINTIC * square @ square + _CUBIC * square) @ wide
    return wide.mT if is_tall else wide

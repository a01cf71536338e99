"""The ``graph`` learner. It imitates the exact optimum on the markets that have a quick one, and on the others follows
the policy gradient, with plays of the same arrivals as each other's baseline. Rewards are too noisy for a critic to
learn the small differences that matter here.
"""

from collections.abc import Iterator

import numpy as np
import torch

from semgym.catalog import GRAPH
from semgym.errors import InputError
from semgym.networks.prices import PriceNetwork
from semgym.parallel import OnProgress
from semgym.policy.saved import SavedAgent
from semgym.policy.trainers import TrainingRun

from ..keeper import HELD_OUT, Keeper, isolated
from .lessons import Lesson, exact_lesson, exact_levels, minibatches, padded, played_lesson
from .losses import loss
from .network import PriceModule

STEPS = 500_000  # decisions learned from
_RATE, _RATE_GOING_ON = 3e-3, 1.5e-3
_WARM_UP = 20_000
_BATCH = 160
_POOL = 40_000  # rows drawn at a time. A played row counts as several, since it goes stale.
_STALENESS = 10
_PATIENCE = 300  # markets in a row that teach nothing


def _optimisers(module: PriceModule) -> list[torch.optim.Optimizer]:
    """Muon for the square-ish matrices, which halved the regret that Adam reached in the same time; Adam elsewhere."""
    matrices = [each for each in module.parameters() if each.ndim == 2 and min(each.shape) >= 16]
    others = [each for each in module.parameters() if not any(each is matrix for matrix in matrices)]
    return [_Muon(matrices), torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)]


class _Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised (Jordan and others, 2024). torch's own uses bfloat16, which is slow on most CPUs."""

    def __init__(self, matrices: list[torch.nn.Parameter]) -> None:
        shapes = dict.fromkeys(each.shape for each in matrices)
        super().__init__(
            [{"params": [each for each in matrices if each.shape == shape]} for shape in shapes], {"lr": 0}
        )

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            gradient = torch.stack([each.grad for each in group["params"]])
            momentum = group.setdefault("momentum", torch.zeros_like(gradient)).lerp_(gradient, 0.05)
            is_tall = gradient.shape[1] > gradient.shape[2]
            step = gradient.lerp(momentum, 0.95)
            step = (step.mT if is_tall else step) / (step.norm(dim=(1, 2), keepdim=True) + 1e-12)
            for _ in range(5):  # Newton and Schulz's iteration
                square = step @ step.mT
                step = 3.4445 * step + (2.0315 * square @ square - 4.775 * square) @ step
            for matrix, change in zip(group["params"], step.mT if is_tall else step):
                matrix.mul_(1 - 0.02 * group["lr"]).sub_(change, alpha=0.2 * group["lr"] * max(matrix.shape) ** 0.5)


def _lessons(run: TrainingRun, module: PriceModule, rng: np.random.Generator, most: int) -> Iterator[Lesson]:
    network = module.to_network()
    rows = 0
    idle = 0
    while rows < min(_POOL, most):
        instance = run.draw(int(rng.integers(HELD_OUT, 2**63)))
        levels = exact_levels(instance.market)
        if levels is None:
            lesson = played_lesson(instance, network, run.greedy, rng)
        else:
            lesson = exact_lesson(instance, levels, run.greedy, rng)
        rows += lesson.size * (1 if levels else _STALENESS)
        idle = 0 if lesson.size else idle + 1
        if idle > _PATIENCE:
            return
        yield lesson


def new_module(run: TrainingRun) -> PriceModule:
    if run.start is None:
        return PriceModule(run.greedy)
    if not isinstance(run.start.network, PriceNetwork):
        raise InputError(f"the agent to go on from trained with {run.start.algo}, and has no graph network.")
    return PriceModule.from_network(run.start.network)


def train(run: TrainingRun, report: OnProgress | None = None) -> SavedAgent:
    if run.env_id not in (None, GRAPH):
        raise InputError(f"graph doesn't fit {run.env_id}'s observations. It trains on {GRAPH}.")
    steps = run.steps or STEPS
    done = 0
    rng = np.random.default_rng([run.seed, 6, run.start.steps if run.start else 0])
    keeper = Keeper(run, steps, report)
    with isolated():
        torch.manual_seed(int(rng.integers(2**63)))
        module = new_module(run)
        optimisers = _optimisers(module)

        def agent() -> SavedAgent:
            return run.agent(GRAPH, module.to_network(), done)

        with keeper.watching(agent):
            while done < steps and (pool := minibatches(list(_lessons(run, module, rng, steps - done)), rng, _BATCH)):
                for parts in pool:
                    keeper.pass_by(done, agent)
                    batch = {key: torch.from_numpy(table) for key, table in padded(parts).items()}
                    done += len(batch["supply"])
                    schedule = min(done / min(_WARM_UP, steps / 10), 1, max(1 - done / steps, 0.01) / 0.8)
                    _update(module, optimisers, batch, schedule * (_RATE_GOING_ON if run.start else _RATE))
                    if done >= steps:
                        break
    return keeper.best


def _update(
    module: PriceModule, optimisers: list[torch.optim.Optimizer], batch: dict[str, torch.Tensor], rate: float
) -> None:
    module.zero_grad(set_to_none=False)
    loss(module, batch).backward()
    torch.nn.utils.clip_grad_norm_(module.parameters(), 1.0)
    for optimiser in optimisers:
        for group in optimiser.param_groups:
            group["lr"] = rate
        optimiser.step()

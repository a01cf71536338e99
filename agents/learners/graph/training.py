"""The ``graph`` learner.

It imitates the exact optimum on the markets where that is quick to find. On the others it follows the policy gradient,
with rollouts of the same arrivals as each other's baseline. Rewards are too noisy for a critic to learn the small
differences that matter here.
"""

import numpy as np
import torch
from torch import Tensor

from semgym._internal.parallel import OnProgress
from semgym._internal.seeds import Purpose, generator
from semgym.envs.catalog import GRAPHS, STAGED_GRAPH
from semgym.envs.graph_interface import GraphInterface
from semgym.envs.staged_interface import StagedInterface
from semgym.errors import InputError
from semgym.policy.networks.prices import PriceNetwork
from semgym.policy.saved import SavedAgent
from semgym.policy.training import TrainingRun

from ...graph.network import PriceModule
from ..isolation import isolated
from ..validation import HELD_OUT_MARKETS, Validator
from .examples import Examples, collate, minibatches
from .imitation import exact_examples, exact_levels
from .losses import loss
from .rollouts import rollout_examples

STEPS = 500_000  # the default number of examples to learn from
_LEARNING_RATE = 3e-3
_FINE_TUNING_RATE = 8e-4  # when going on from a saved agent
_WARM_UP_STEPS = 20_000
_DECAY_SHARE = 0.8  # the learning rate falls over this last share of the steps
_MAX_GRADIENT_NORM = 1.0
_BATCH_SIZE = 160
_POOL_SIZE = 40_000  # examples drawn at a time
_ROLLOUT_COST = 10  # a rollout's example fills this much of the pool, since it goes stale as the network changes
_BLIND_SHARE = 0.15  # of the markets with stays are shown as Graph-v0 shows them, so that the agent can play that too
_PATIENCE = 300  # markets in a row that give no example
_MUON_MIN_SIDE = 16  # Adam optimises any thinner matrix
_WEIGHT_DECAY = 0.02
_STEP_SIZE = 0.2  # the root mean square of a step's entries at a learning rate of 1, which is about Adam's
_ITERATIONS = 5
_LINEAR, _CUBIC, _QUINTIC = 3.4445, -4.775, 2.0315  # the coefficients of the Newton-Schulz iteration


def train(run: TrainingRun, report: OnProgress | None = None) -> SavedAgent:
    """Train a price network, and return the agent that did best on held-out episodes."""
    env_id = run.env_id or STAGED_GRAPH
    if env_id not in GRAPHS:
        raise InputError(f"the algorithm graph doesn't fit {env_id}. It trains on {' or '.join(GRAPHS)}.")

    steps = run.steps or STEPS
    peak_rate = _FINE_TUNING_RATE if run.start else _LEARNING_RATE
    rng = generator(run.seed, Purpose.GRAPH_TRAINING, run.start.steps if run.start else 0)
    validator = Validator(run, steps, report)

    with isolated():
        torch.manual_seed(int(rng.integers(2**63)))
        module = new_module(run, env_id)
        optimisers = _optimisers(module)
        done = 0

        def current_agent() -> SavedAgent:
            return run.agent(env_id, module.to_network(), done)

        with validator.validating_at_end(current_agent):
            while done < steps:
                pool = _draw_pool(run, env_id, module.to_network(), rng, min(_POOL_SIZE, steps - done))
                batches = minibatches(pool, rng, _BATCH_SIZE)
                if not batches:  # these markets have nothing to teach
                    break

                for minibatch in batches:
                    validator.on_progress(done, current_agent)
                    batch = {key: torch.from_numpy(table) for key, table in collate(minibatch).items()}
                    done += len(batch["supply"])
                    _update(module, optimisers, batch, _schedule(done, steps) * peak_rate)
                    if done >= steps:
                        break
    return validator.best


def reads_hints(run: TrainingRun, env_id: str) -> bool:
    """Whether the run's network has hints: on Graph-v1 always, and on Graph-v0 if the one that it starts from has."""
    start = run.start and run.start.network
    return env_id == STAGED_GRAPH or (isinstance(start, PriceNetwork) and start.reads_hints)


def new_module(run: TrainingRun, env_id: str) -> PriceModule:
    """The network that a run starts from: an untrained one, or a copy of ``run.start``'s."""
    if run.start is None:
        return PriceModule(run.greedy, reads_hints=reads_hints(run, env_id))
    if not isinstance(run.start.network, PriceNetwork):
        raise InputError(f"the starting agent trained with {run.start.algo}, and has no graph network.")
    return PriceModule.from_network(run.start.network, reads_hints(run, env_id))


def _optimisers(module: PriceModule) -> list[torch.optim.Optimizer]:
    """Muon for the larger matrices, where it reaches half Adam's regret in the same time, and Adam for the rest."""

    def suits_muon(parameter: torch.nn.Parameter) -> bool:
        return parameter.ndim == 2 and min(parameter.shape) >= _MUON_MIN_SIDE

    matrices = [parameter for parameter in module.parameters() if suits_muon(parameter)]
    others = [parameter for parameter in module.parameters() if not suits_muon(parameter)]
    return [Muon(matrices), torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)]


def _draw_pool(
    run: TrainingRun, env_id: str, network: PriceNetwork, rng: np.random.Generator, size: int
) -> list[Examples]:
    """Draw training markets until their examples fill a pool of ``size``, or too many in a row give none."""
    pool = []
    filled = 0
    empty_in_a_row = 0
    while filled < size and empty_in_a_row <= _PATIENCE:
        instance = run.draw(int(rng.integers(HELD_OUT_MARKETS, 2**63)))
        shows_horizon = env_id == STAGED_GRAPH and instance.market.dynamics.has_stays and rng.random() > _BLIND_SHARE
        interface_class = StagedInterface if shows_horizon else GraphInterface

        levels = exact_levels(instance.market)
        if levels is None:
            examples = rollout_examples(instance, network, run.greedy, interface_class, rng)
            filled += examples.size * _ROLLOUT_COST
        else:
            examples = exact_examples(instance, levels, network, run.greedy, interface_class, rng)
            filled += examples.size

        pool.append(examples)
        empty_in_a_row = 0 if examples.size else empty_in_a_row + 1
    return pool


def _schedule(done: int, steps: int) -> float:
    """The learning rate as a share of its peak. It rises, stays level, and falls almost to 0."""
    warm_up = done / min(_WARM_UP_STEPS, steps / 10)
    decay = max(1 - done / steps, 0.01) / _DECAY_SHARE
    return min(warm_up, 1, decay)


def _update(
    module: PriceModule, optimisers: list[torch.optim.Optimizer], batch: dict[str, torch.Tensor], learning_rate: float
) -> None:
    module.zero_grad(set_to_none=False)
    loss(module, batch).backward()
    torch.nn.utils.clip_grad_norm_(module.parameters(), _MAX_GRADIENT_NORM)

    for optimiser in optimisers:
        for group in optimiser.param_groups:
            group["lr"] = learning_rate
        optimiser.step()


class Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised (Jordan and others, 2024). torch's own Muon uses bfloat16, which is slow on most CPUs.

    It optimises matrices. Those of one shape form a parameter group, and are stepped as one stack.
    """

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

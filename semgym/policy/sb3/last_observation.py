"""Reads what it can from the last observations of training, which a stable-baselines3 model keeps even when saved."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from semgym.envs.outlook import SOON, TOTAL, VARIANCE
from semgym.envs.stream_features import unpack
from semgym.market.market import Market
from semgym.policy.sb3.preprocessing import FrameStack, Normalisation, Preprocessing

_SLACK = 1e-3  # for sums in single precision


def last_observations(model: Any, preprocessing: Sequence[Preprocessing]) -> Any:
    """A batch of observations from training, as they were before ``preprocessing``. None if the model kept none."""
    observations = model._last_obs
    frames = 1
    for step in reversed(preprocessing):
        if isinstance(step, Normalisation):
            observations = model._last_original_obs
            frames = 1
        elif isinstance(step, FrameStack):
            frames = step.frames

    def latest_frame(stacked: np.ndarray) -> np.ndarray:
        return stacked if frames == 1 else stacked[..., -(stacked.shape[-1] // frames) :]

    if isinstance(observations, Mapping):
        return {key: latest_frame(part) for key, part in observations.items()}
    return None if observations is None else latest_frame(observations)


def had_vec_normalize(model: Any) -> bool:
    """Whether the model shows signs of having trained behind a ``VecNormalize``, which may have scaled only rewards.

    A saved model doesn't hold its ``VecNormalize``. But it keeps its last observation twice: as the network saw it
    (``_last_obs``), and as it was before normalisation (``_last_original_obs``).
    """
    original = model._last_original_obs
    last = model._last_obs
    if original is None:
        return False

    # An on-policy model, such as PPO, keeps an original only behind a VecNormalize.
    is_off_policy = hasattr(model, "replay_buffer")
    if last is None or not is_off_policy:
        return True

    # An off-policy model always keeps one. Subtracting the mean shows as negative numbers where there were none.
    pairs = [(original[key], last[key]) for key in last] if isinstance(last, Mapping) else [(original, last)]
    return any(before.min() >= 0 > after.min() for before, after in pairs)


def looks_raw(observations: Any, model: Any, market: Market) -> bool:
    """Whether a built-in env could have shown these observations, on a market with as many objects and periods.

    If not, something such as a wrapper changed them, and the model would be scored on inputs that it never saw.
    """
    # A flat observation begins with period / T, the number waiting, and each object's supply and claims.
    if not isinstance(observations, Mapping):
        periods = observations[:, 0] * market.periods
        sizes = observations[:, : 2 + 2 * len(market.objects)]
        return _are_counts(periods) and bool(sizes.min() >= 0)

    # Matching-v0 shows only counts, apart from the expected returns.
    if "ranks" not in observations:
        is_count = [_are_counts(part) for key, part in observations.items() if key != "expected_returns"]
        return all(is_count) and all(part.min() >= 0 for part in observations.values())

    return _is_graph_observation(observations) and _has_same_rewards(observations, model._last_original_obs)


def looks_like_a_stream(observations: np.ndarray) -> bool:
    """Whether Stream-v0 could have shown these observations."""
    parts = unpack(observations)
    is_flag = np.isin(parts["mask"], (0, 1)).all() and np.isin(parts["stay_is_known"], (0, 1)).all()
    shares = np.array([parts[name] for name in ("worth", "free", "scarcity")])
    return bool(is_flag and parts["mask"].any(1).all() and 0 <= shares.min() <= shares.max() <= 1)


def _are_counts(values: np.ndarray) -> bool:
    return bool(np.abs(values - np.round(values)).max() < _SLACK and values.min() >= 0)


def _is_graph_observation(seen: Mapping[str, np.ndarray]) -> bool:
    """Checks Graph-v0's tables against each other, by their definitions."""
    ranks = seen["ranks"]
    counts = (seen["arrival"], seen["waiting"], seen["supply"], seen["in_use"], ranks + 1)
    if not all(map(_are_counts, counts)) or min(seen[key].min() for key in ("forecast", "inflow", "summary")) < 0:
        return False

    total, soon, variance = (seen["forecast"][..., column] for column in (TOTAL, SOON, VARIANCE))
    wants = (ranks[..., :-1] >= 0).any(2)
    half_of_stock_or_demand = np.minimum((total * wants).sum(1), seen["supply"].sum(1)) / 2
    own_ranks = np.einsum("bk,bkx->bx", seen["arrival"], ranks)

    return bool(
        np.allclose((soon * wants).sum(1), half_of_stock_or_demand, _SLACK, _SLACK)
        and (variance + seen["waiting"] <= total * (1 + _SLACK) + _SLACK).all()
        and not seen["rewards"][ranks < 0].any()
        and (own_ranks[seen["action_mask"] > 0] >= 0).all()
        and seen["supply"][seen["action_mask"][:, :-1] > 0].all()
    )


def _has_same_rewards(seen: Mapping[str, np.ndarray], original: Mapping[str, np.ndarray] | None) -> bool:
    """On one market the rewards never vary, so normalising them leaves zeros that no other check objects to."""
    if original is None or not np.array_equal(seen["ranks"], original["ranks"]):
        return True
    return bool(np.abs(seen["rewards"]).max() >= 0.1 * np.abs(original["rewards"]).max())


def shown_greedy(observations: Any, market: Market) -> bool | None:
    """Whether the env that gave these observations was greedy, if their masks tell."""
    if isinstance(observations, Mapping):
        masks = observations["action_mask"]
    else:
        masks = observations[:, -len(market.objects) - 1 :]

    if not masks[:, -1].all():  # only a greedy env ever forbids refusing
        return True
    ties_with_outside = any(ranking[-1] for ranking in market.rankings)
    return False if masks[:, :-1].any() and not ties_with_outside else None

"""What a user would write to score a policy without semgym's help, and policies that notice every observation."""

import zlib

import numpy as np
from gymnasium import spaces


def rewards_in_a_loop(env, act, seeds, options=None):
    """Each episode's total reward. ``act`` takes the observation and the action mask, which may be None."""
    has_mask = env.has_wrapper_attr("action_masks")
    totals = []
    for seed in map(int, seeds):
        observation, _ = env.reset(seed=seed, options=options)
        total = 0.0
        is_over = False
        while not is_over:
            mask = env.get_wrapper_attr("action_masks")() if has_mask else None
            observation, reward, terminated, truncated, _ = env.step(act(observation, mask))
            total += reward
            is_over = terminated or truncated
        totals.append(total)
    return totals


def sensitive_policy(action_space):
    """A deterministic policy whose action changes with any entry of its observation."""

    def act(observation, action_masks=None):
        parts = [observation[key] for key in sorted(observation)] if isinstance(observation, dict) else [observation]
        content = b"".join((np.asarray(part, float).round(4) + 0.0).tobytes() for part in parts)  # + 0.0 drops -0.0
        rng = np.random.default_rng(zlib.crc32(content))
        if isinstance(action_space, spaces.Discrete):
            return rng.choice(np.flatnonzero(action_masks))
        return rng.uniform(action_space.low, action_space.high).astype(action_space.dtype)

    return act


def acting(model):
    """A stable-baselines3 model as the ``act`` of ``rewards_in_a_loop``."""

    def act(observation, mask):
        masks = {"action_masks": mask} if type(model).__name__ == "MaskablePPO" else {}
        return model.predict(observation, deterministic=True, **masks)[0]

    return act

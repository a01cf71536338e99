"""Reads stable-baselines3's models, archives and vector envs. The library is imported only once one is in hand."""

import copy
import json
import pickle
import sys
import zipfile
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import gymnasium as gym

from semgym.errors import InputError
from semgym.policy.views import FrameStack, Normalisation, View
from semgym.storage import PathLike, read_bytes

RL_EXTRA = (
    "needs stable-baselines3 and sb3-contrib, which semgym's rl extra installs. "
    "In a checkout run `pip install '.[rl]'`; elsewhere, `pip install stable-baselines3 sb3-contrib`."
)


def is_a(value: object, module: str, name: str) -> bool:
    """``isinstance`` for a class of stable-baselines3 or sb3-contrib. If it isn't loaded, nothing is one."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_model(value: object) -> bool:
    return is_a(value, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_vec_env(value: object, name: str = "VecEnv") -> bool:
    return is_a(value, "stable_baselines3.common.vec_env", name)


def is_recurrent(model: Any) -> bool:
    return is_a(model.policy, "sb3_contrib.common.recurrent.policies", "RecurrentActorCriticPolicy")


def travelling_copy(model: Any) -> Any:
    """The model without its env, buffers and logger, which can't go to another process. It shares the weights."""
    light = copy.copy(model)
    for name in ("env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger"):
        setattr(light, name, None)
    return light


@dataclass
class Stack:
    """What a ``VecEnv`` shows of how a model trained."""

    env: gym.Env[Any, Any] | None = None  # its first copy, if that is in this process
    greedy: bool | None = None
    views: list[View] = field(default_factory=list)  # innermost first
    unknown: list[str] = field(default_factory=list)  # the wrappers that can't be played
    normalised: bool = False  # whether it has a VecNormalize, even one for rewards alone


def read_stack(envs: Any) -> Stack:
    stack = Stack()
    while is_vec_env(envs, "VecEnvWrapper"):
        if is_vec_env(envs, "VecNormalize"):
            stack.normalised = True
            stack.views[:0] = normalisation(envs)
        elif is_vec_env(envs, "VecFrameStack"):
            stack.views.insert(0, FrameStack(envs.stacked_obs.n_stack))
        elif not any(is_vec_env(envs, name) for name in ("VecMonitor", "VecCheckNan", "VecVideoRecorder")):
            stack.unknown.append(type(envs).__name__)
        envs = envs.venv
    if is_vec_env(envs, "DummyVecEnv"):
        stack.env = envs.envs[0]
    elif not (is_vec_env(envs, "SubprocVecEnv") and envs.closed) and envs.has_attr("greedy"):
        stack.greedy = bool(envs.get_attr("greedy")[0])
    return stack


def normalisation(normaliser: Any) -> list[View]:
    """What a ``VecNormalize`` does to observations, as it stands now."""
    if not normaliser.norm_obs:
        return []
    parts = normaliser.obs_rms if isinstance(normaliser.obs_rms, dict) else {None: normaliser.obs_rms}
    moments = {key: (part.mean.copy(), part.var.copy()) for key, part in parts.items()}
    return [Normalisation(moments, normaliser.epsilon, normaliser.clip_obs)]


def require_trust(path: PathLike, what: str, allow_pickle: bool) -> None:
    if not allow_pickle:
        raise InputError(
            f"{path}: is {what}, which can run code as it loads. "
            "If you trust it, pass --allow-pickle (allow_pickle=True)."
        )


def load_statistics(path: PathLike, allow_pickle: bool) -> Any:
    require_trust(path, "a pickle", allow_pickle)
    try:
        return pickle.loads(read_bytes(path))
    except (pickle.UnpicklingError, EOFError, ImportError, AttributeError) as error:
        raise InputError(f"{path}: isn't a saved VecNormalize or obs_rms ({error}).") from None


def is_archive(path: PathLike) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "data" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_archive(path: PathLike, allow_pickle: bool) -> Any:
    require_trust(path, "a stable-baselines3 archive", allow_pickle)
    try:
        core, contrib = import_module("stable_baselines3"), import_module("sb3_contrib")
    except ImportError:
        raise InputError(f"Loading {path} {RL_EXTRA}") from None
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        # A policy class of one's own doesn't name its algorithm, but the buffer's class may.
        home = ".".join(data[key]["__module__"] for key in ("policy_class", "rollout_buffer_class") if data.get(key))
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(f"{path}: isn't a whole stable-baselines3 archive.") from None
    by_policy = {"maskable": contrib.MaskablePPO, "recurrent": contrib.RecurrentPPO, "sac": core.SAC,
                 "td3": core.TD3, "dqn": core.DQN, "tqc": contrib.TQC, "qrdqn": contrib.QRDQN}  # fmt: skip
    by_policy["graph"] = contrib.MaskablePPO
    on_policy = core.PPO if "clip_range" in data else core.A2C
    return next((by_policy[part] for part in home.split(".") if part in by_policy), on_policy).load(path, device="cpu")

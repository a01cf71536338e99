"""Loads the files that stable-baselines3 saves. They are pickles, so each needs the caller's trust."""

import copy
import pickle
import zipfile
from importlib import import_module
from typing import Any

from semgym._internal.optional import RL_EXTRA
from semgym._internal.storage import PathLike, read_bytes
from semgym.errors import InputError

_CORE_ALGORITHMS = ("PPO", "A2C", "DQN", "SAC", "TD3")
_CONTRIB_ALGORITHMS = ("TRPO", "MaskablePPO", "RecurrentPPO", "QRDQN", "TQC", "CrossQ", "ARS")

# An attribute that only the algorithm saves. It tells apart those that share a policy class.
_OWN_SETTINGS = {"PPO": "clip_range", "TRPO": "cg_max_steps"}


def _require_trust(path: PathLike, what: str, allow_pickle: bool) -> None:
    if not allow_pickle:
        raise InputError(
            f"{path}: is {what}, which can run code as it loads. "
            "If you trust it, pass --allow-pickle (allow_pickle=True)."
        )


def load_statistics(path: PathLike, allow_pickle: bool) -> Any:
    _require_trust(path, "a pickle", allow_pickle)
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
    """The model in a ``.zip``. An archive doesn't name its algorithm, so that is found from its policy's class."""
    _require_trust(path, "a stable-baselines3 archive", allow_pickle)
    try:
        algorithms = _algorithms()
        read = import_module("stable_baselines3.common.save_util").load_from_zip_file
    except ImportError:
        raise InputError(f"Loading {path} {RL_EXTRA}") from None

    try:
        data, _, _ = read(path, device="cpu")
        policy_class = data["policy_class"]
    except (ImportError, AttributeError) as error:
        raise InputError(f"{path}: needs code that can't be imported here ({error}).") from None
    except (KeyError, TypeError, ValueError, RuntimeError, zipfile.BadZipFile):
        raise InputError(f"{path}: isn't a whole stable-baselines3 archive.") from None

    return algorithms[_algorithm_of(policy_class, data, algorithms)].load(path, device="cpu")


def _algorithms() -> dict[str, Any]:
    core = import_module("stable_baselines3")
    contrib = import_module("sb3_contrib")
    algorithms = {name: getattr(core, name) for name in _CORE_ALGORITHMS}
    return algorithms | {name: getattr(contrib, name) for name in _CONTRIB_ALGORITHMS}


def _algorithm_of(policy_class: type, data: dict[str, Any], algorithms: dict[str, Any]) -> str:
    """The algorithm that has the nearest of the policy's base classes as one of its own policies."""
    owners = ["PPO", "A2C", "TRPO"]  # for a class that derives from none of theirs
    for base in policy_class.__mro__:
        if found := [name for name, algorithm in algorithms.items() if base in algorithm.policy_aliases.values()]:
            owners = found
            break

    by_setting = [name for name in owners if _OWN_SETTINGS.get(name) in data]
    return (by_setting or [name for name in owners if name not in _OWN_SETTINGS])[0]


def portable_copy(model: Any) -> Any:
    """The model without its env, buffers and logger, which can't go to another process. It shares the weights."""
    portable = copy.copy(model)
    for name in ("env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger"):
        setattr(portable, name, None)
    return portable

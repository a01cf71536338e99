"""Reads the settings that rl_zoo3 saves beside a model, in a folder named after the env."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from semgym._internal.storage import PathLike, read_bytes
from semgym.errors import InputError
from semgym.policy.protocol import Model, WrapperLike


def with_zoo_settings(model: Model, archive: PathLike) -> Model:
    """``model`` with what it leaves open filled in from the run's files, if there are any. They can run code."""
    folders = [config.parent for config in Path(archive).parent.glob("SemGym*/config.yml")]
    if len(folders) != 1:
        return model

    (folder,) = folders
    config = _read(folder / "config.yml")
    arguments = _read(folder / "args.yml")
    if config.get("vec_env_wrapper") and model.wrappers is None:
        raise InputError(f"{folder}: the run used a vec_env_wrapper. Pass the env that it builds as wrappers=.")

    env_arguments = (config.get("env_kwargs") or {}) | (arguments.get("env_kwargs") or {})
    found = {
        "env": folder.name.removeprefix("SemGym-"),
        "greedy": env_arguments.get("greedy", True),
        "wrappers": _wrappers(config.get("env_wrapper") or []),
        "normalize": _statistics(Path(archive), folder) if config.get("normalize") else False,
        "frame_stack": config.get("frame_stack") or None,
    }
    return replace(model, **{name: value for name, value in found.items() if getattr(model, name) is None})


def _read(path: Path) -> dict[str, Any]:
    import yaml

    if not path.exists():
        return {}
    try:
        return dict(yaml.unsafe_load(read_bytes(path)))  # rl_zoo3 writes Python's own tags
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise InputError(f"{path}: can't be read as rl_zoo3's record of a run ({error}).") from None


def _statistics(archive: Path, folder: Path) -> Path:
    """A checkpoint's own statistics if it has them, else the run's."""
    own = archive.with_name(re.sub(r"_(\d+_steps)\.zip$", r"_vecnormalize_\1.pkl", archive.name))
    return own if own != archive and own.exists() else folder / "vecnormalize.pkl"


def _wrappers(listed: Any) -> list[WrapperLike]:
    result: list[WrapperLike] = []
    for entry in listed if isinstance(listed, list) else [listed]:
        with_options: dict[Any, Any] = entry if isinstance(entry, dict) else {entry: {}}
        ((name, options),) = with_options.items()
        try:
            result.append(partial(resolve_name(name) if isinstance(name, str) else name, **options))
        except (ImportError, AttributeError) as error:
            raise InputError(f"the run's wrapper {name!r} can't be loaded: {error}.") from None
    return result

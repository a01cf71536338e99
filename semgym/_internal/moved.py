"""Keeps the earlier paths of the modules that an entry point or the manual has named, or that define a public name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "semgym.evaluation.optimum": "semgym.evaluation.optima.optimum",
    "semgym.evaluation.programme": "semgym.evaluation.optima.programme",
    "semgym.families": "semgym.market.families",
    "semgym.parallel": "semgym._internal.parallel",
    "semgym.players": "semgym.policy",
    "semgym.training": "semgym.policy.training",
    "semgym_agents.boston": "semgym_agents.mechanisms.boston",
    "semgym_agents.fluid": "semgym_agents.planners.fluid",
    "semgym_agents.graph.training": "semgym_agents.learners.graph.training",
    "semgym_agents.lookahead": "semgym_agents.planners.lookahead",
    "semgym_agents.message_passing": "semgym_agents.planners.message_passing",
    "semgym_agents.sem": "semgym_agents.mechanisms.sem",
    "semgym_agents.serial": "semgym_agents.mechanisms.serial",
    "semgym_agents.short_stays": "semgym_agents.mechanisms.short_stays",
    "semgym_agents.training": "semgym_agents.learners.sb3",
}


class MovedModules:
    """An import hook under which an earlier path gives the very module that the present path does."""

    def find_spec(self, name: str, *unused: object) -> ModuleSpec | None:
        package, _, module = name.rpartition(".")
        present = f"{MOVED[package]}.{module}" if package in MOVED else MOVED.get(name)
        return ModuleSpec(name, self, loader_state=present) if present else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python then makes an empty module, which ``exec_module`` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)  # type: ignore[union-attr]

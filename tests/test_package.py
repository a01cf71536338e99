import ast
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import semgym
from semgym import storage

ROOT = Path(__file__).parent.parent
LAYERS = [
    "kernels",
    "market",
    "families",
    "rules",
    "readers",
    "equilibrium",
    "episodes",
    "planning",
    "envs",
    "networks",
    "policy",
    "sb3",
    "players",
    "evaluation",
    "incentives",
    "suite",
    "placement",
    "report",
    "cli",
]


def test_imports_point_down_the_layers_and_never_at_the_agents():
    for path in (ROOT / "semgym").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                package, _, rest = (getattr(node, "module", None) or node.names[0].name).partition(".")
                assert package not in ("agents", "semgym_agents"), path
                if package == "semgym" and (layer := rest.partition(".")[0]) in LAYERS:
                    assert LAYERS.index(layer) <= LAYERS.index(path.parent.name), (path, rest)


def test_import_and_help_load_nothing_heavy():
    code = "import sys, semgym.cli; print([m for m in ('torch', 'matplotlib', 'numba', 'scipy') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("name", semgym.__all__)
def test_public_names_document_each_argument_and_result(name):
    public = getattr(semgym, name)
    assert public.__doc__ and not public.__doc__.startswith(f"{name}(")
    methods = [getattr(public, each) for each in vars(public) if each[0] != "_" and each not in ("reset", "step")]
    for function in filter(inspect.isroutine, filter(callable, methods if inspect.isclass(public) else [public])):
        signature = inspect.signature(function)
        for argument in set(signature.parameters) - {"self"}:
            assert re.search(rf"``{argument}``|[ *]{argument}:", function.__doc__ or ""), (function, argument)
        assert function.__doc__
        assert function is not public or signature.return_annotation is None or "Returns:" in function.__doc__


def test_results_print_as_tables():
    results = semgym.compare("two-homes", episodes=5), semgym.converge("two-homes", sizes=[1], episodes=5)
    for result in (*results, semgym.misreport("two-homes", ["sd-rtb"], [1], 2)):
        assert re.search(r"sd-rtb .* \d\.\d{4}", repr(result))


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    storage.write_atomically(tmp_path / "kept", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(semgym.InputError, match="No space"):
        storage.write_atomically(tmp_path / "kept", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]

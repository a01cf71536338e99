import ast
import importlib.util
import inspect
import os
import re
import runpy
import subprocess
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import semgym
from semgym._internal import storage
from semgym._internal.moved import MOVED

ROOT = Path(__file__).parent.parent
LAYERS = [folder for _, row in reversed(runpy.run_path(str(ROOT / ".ci" / "pictures.py"))["LAYERS"]) for folder in row]
MODULES = {
    ".".join((package, *path.relative_to(ROOT / folder).with_suffix("").parts)).removesuffix(".__init__"): path
    for package, folder in [("semgym", "semgym"), ("semgym_agents", "agents")]
    for path in (ROOT / folder).rglob("*.py")
}
PACKAGES = [name for name, path in MODULES.items() if path.name == "__init__.py"]
DIRECTORIES = "semgym._internal.moved", "semgym.envs.catalog"  # which list paths for Python and Gymnasium to import
SHOWING_A_RESULT = "semgym._internal.printing", "semgym.report.views"  # the one import that points up


def imports_of(module, with_annotations=True):
    """The modules that a module names: in an import anywhere in it, or in a string such as "semgym.a:b"."""
    package = module if module in PACKAGES else module.rpartition(".")[0]
    nodes = [ast.parse(MODULES[module].read_text(encoding="utf-8"))]
    named = set()
    for node in nodes:
        if with_annotations or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            nodes += ast.iter_child_nodes(node)
        if isinstance(node, ast.Import):
            named.update(each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            named.update(name if (name := f"{source}.{each.name}") in MODULES else source for each in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and module not in DIRECTORIES:
            named.update(re.findall(r"^(semgym\w*(?:\.\w+)+)(?::\w+)?$", node.value) if "." in node.value else ())
    assert not any(name.partition(".")[0] == "agents" or name in MOVED for name in named), module
    return {name for name in named if name in MODULES and (module, name) != SHOWING_A_RESULT}


def test_imports_point_down_the_layers_and_never_at_the_agents():
    def layer(module):
        return LAYERS.index(module.split(".")[1]) if module not in ("semgym", "semgym.errors") else -1

    for module in MODULES:
        if module.startswith("semgym.") and module != "semgym.__main__":
            for imported in imports_of(module):
                assert not imported.startswith("semgym_agents"), module
                assert layer(imported) <= layer(module), (module, imported)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_folders_modules_and_subfolders_import_one_another_in_no_circle(package):
    def entry(module):
        return module.removeprefix(f"{package}.").partition(".")[0]

    graph = defaultdict(set)
    for module in (name for name in MODULES if name.startswith(f"{package}.")):
        inside = (name for name in imports_of(module, with_annotations=False) if name.startswith(f"{package}."))
        graph[entry(module)].update({*map(entry, inside)} - {entry(module)})
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_wheel_has_every_folder():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = {name if name in PACKAGES else name.rpartition(".")[0] for name in MODULES}
    assert set(settings["tool"]["setuptools"]["packages"]) == folders == set(PACKAGES)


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

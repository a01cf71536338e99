"""Kernels give the same results as plain Python and compiled, and their cache survives accidents."""

import ast
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from semgym._internal.compiler import cache, interpreter, jit

KERNELS = """
import numpy as np
from semgym._internal.compiler.jit import direct, kernel
from .inner import value

@kernel
def add_up(totals, turns):
    totals[1] += 1
    for _ in range(turns):
        totals[0] += value()
    return totals[0] / float(turns - 3)

def run(turns=5):
    totals = np.zeros(2)
    print(add_up(totals, turns), direct(add_up)(totals, turns), totals.tolist())
"""
CALLEE = "from semgym._internal.compiler.jit import kernel\n@kernel\ndef value(): return 2"
ANSWER = "5.0 10.0 [20.0, 2.0]"


@pytest.fixture
def project(tmp_path):
    """Starts a process that runs two small kernels of its own package, with a cache of its own."""
    package = tmp_path / "semgym_trial"
    package.mkdir()
    (package / "outer.py").write_text(KERNELS)
    (package / "inner.py").write_text(CALLEE)

    def start(code="run()", prelude="", interpret="0"):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "SEMGYM_INTERPRET": interpret}
        command = [sys.executable, "-c", f"import sys\n{prelude}\nfrom semgym_trial.outer import run\n{code}"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=tmp_path, env=environment, text=True, **pipes)

    return start


def finish(process):
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return printed.strip(), errors


@pytest.mark.slow
def test_every_kernel_that_python_may_run_gives_the_same_bits():
    report = json.loads(subprocess.check_output([sys.executable, Path(__file__).with_name("shadow.py"), "12"]))
    assert report["faults"] == []
    assert {"sem_lottery", "eat", "round_counts", "gamma", "poisson", "dictate", "settle"} <= set(report["compared"])


def test_a_command_prints_the_same_with_an_empty_cache_and_compiles_nothing(cli, folder):
    arguments = ["compare", "hospital", "--episodes", "20", "--no-ceilings", "--json"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder), "SEMGYM_INTERPRET": "1"}
    first = subprocess.run(
        [sys.executable, "-m", "semgym", *arguments], env=environment, capture_output=True, text=True
    )
    assert (json.loads(first.stdout), first.stderr) == (cli(*arguments), "")
    assert not list(folder.rglob("*.nbi"))


@pytest.mark.slow
def test_a_small_job_never_imports_numba_and_a_long_job_is_compiled_for_good(project):
    code = "run({}); print('numba' in sys.modules)"
    assert finish(project(code.format(5), interpret="1")) == (f"{ANSWER}\nFalse", "")

    printed, errors = finish(project(code.format(10**8), interpret="1"))
    assert printed.endswith("[400000000.0, 2.0]\nTrue")  # the abandoned call left no trace
    assert errors.count("compiling") == 1
    assert finish(project(code.format(5), interpret="1")) == (f"{ANSWER}\nTrue", "")


def test_a_call_that_fails_in_python_starts_again_compiled(monkeypatch):
    scope = {}
    exec("def ratio(seen, x):\n    seen[0] += 1\n    return 1.0 / x", scope)  # with no source file, it has no cache
    monkeypatch.setenv("SEMGYM_INTERPRET", "1")
    monkeypatch.setattr(interpreter._meter, "taken", 0)
    ratio, seen = jit.kernel(scope["ratio"]), np.zeros(1)
    assert (ratio(seen, 2.0), "compiled" in vars(ratio)) == (0.5, False)
    assert (ratio(seen, 0.0), seen[0]) == (np.inf, 2)


def test_the_cache_stays_out_of_the_package_and_notices_an_edit_to_a_callee(project, tmp_path):
    assert finish(project())[0] == ANSWER
    (tmp_path / "semgym_trial" / "inner.py").write_text(CALLEE.replace("return 2", "return 20"))
    assert finish(project())[0] == "50.0 100.0 [200.0, 2.0]"
    assert not list((tmp_path / "semgym_trial").rglob("*.nb?"))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.slow
def test_a_truncated_cache_file_mends_itself(project, tmp_path, pattern):
    finish(project())
    for file in tmp_path.rglob(pattern):
        file.write_bytes(file.read_bytes()[:40])

    printed, errors = finish(project())
    assert (printed, errors.count("compiling")) == (ANSWER, 1)
    assert finish(project()) == (ANSWER, "")


@pytest.mark.slow
def test_a_failed_write_to_the_cache_costs_only_time(project):
    full_disk = "import os\ndef fail(*_): raise OSError(28, 'No space left on device')\nos.replace = fail"
    printed, errors = finish(project(prelude=full_disk))
    assert (printed, errors.count("No space left")) == (ANSWER, 1)


@pytest.mark.slow
def test_a_read_only_cache_is_still_read(project):
    finish(project())
    read_only = "import os\nos.access = lambda path, mode, **_: mode != os.W_OK"  # permissions don't bind root
    assert finish(project(prelude=read_only)) == (ANSWER, "")


def test_the_cache_notices_an_edit_to_a_callee_that_a_subpackage_re_exports(project, tmp_path):
    inner = tmp_path / "semgym_trial" / "inner"
    (inner / "deeper").mkdir(parents=True)
    callee = inner.with_suffix(".py").rename(inner / "deeper" / "values.py")
    (inner / "deeper" / "__init__.py").write_text("from .values import value")
    (inner / "__init__.py").write_text("from semgym_trial.inner.deeper import value")
    assert finish(project())[0] == ANSWER

    callee.write_text(callee.read_text().replace("return 2", "return 20"))
    assert finish(project())[0] == "50.0 100.0 [200.0, 2.0]"


def test_a_modules_digest_covers_every_file_that_it_imports():
    """Python's own import system says which files those are."""
    checked = 0
    for package in ("semgym", "semgym_agents"):
        root = Path(importlib.util.find_spec(package).origin).parent
        for module in root.rglob("*.py"):
            parent = ".".join((package, *module.relative_to(root).parts[:-1]))
            for name in imported_names(module, parent):
                assert Path(importlib.util.find_spec(name).origin) in cache._imports(module), (module, name)
                checked += 1
    assert checked > 1000


def imported_names(module, parent):
    for node in ast.parse(module.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names if each.name.startswith("semgym"))
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("semgym")):
            source = importlib.util.resolve_name("." * node.level + (node.module or ""), parent)
            yield source
            if importlib.util.find_spec(source).submodule_search_locations:
                yield from filter(importlib.util.find_spec, (f"{source}.{each.name}" for each in node.names))


@pytest.mark.slow
def test_two_first_runs_at_once(project):
    for process in [project(), project("run(np.int32(5))", prelude="import numpy as np")]:
        assert finish(process)[0] == ANSWER
    assert finish(project())[0] == finish(project("run(np.int32(5))", prelude="import numpy as np"))[0] == ANSWER


@pytest.mark.slow
def test_machine_code_for_other_types_is_never_loaded(project, tmp_path):
    finish(project("run(); run(np.int32(5))", prelude="import numpy as np"))
    first, second = sorted(tmp_path.rglob("*add_up*.nbc"))
    first.write_bytes(second.read_bytes())  # as when two runs give one file name to two signatures
    assert "compiling" in finish(project())[1]


@pytest.mark.parametrize(
    "removal",
    [
        "from numba.core.cpu import CPUTargetOptions as options; del options.__base__.no_cfunc_wrapper",
        "from numba.core import caching; del caching.Cache.flush, caching._Cache.flush",
    ],
)
@pytest.mark.slow
def test_without_numbas_private_parts_plain_njit_serves(project, tmp_path, removal):
    printed, errors = finish(project(prelude=removal))
    assert (printed, "can't cache" in errors) == (ANSWER, True)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_a_draw_is_the_same_under_plain_njit(folder):
    code = """
from semgym._internal.compiler import backend as compiler
from semgym.placement.history.draw import Lottery, draw
{}
lotteries = [Lottery(name, ((0, 1), ()), (0.3, 0.45, 0.25)) for name in "pqrst"]
print([draw(lotteries, 2, seed, 0) for seed in range(5)])
"""
    plain, usual = (
        subprocess.check_output([sys.executable, "-c", code.format(change)], stderr=subprocess.DEVNULL)
        for change in ("compiler.can_use_private_parts = lambda: False", "")
    )
    assert plain == usual


@pytest.mark.slow
def test_after_compile_the_commands_compile_nothing(cli):
    assert cli("compile", "--jobs", 1, "--json")["folder"]
    code = """
import semgym
from semgym._internal.compiler.backend import progress
for market in ("hospital", "foster", "surge", "shelter"):
    semgym.compare(market, ["sem", "sd-rtb", "generalist", "message-passing"], episodes=2, ceilings=False)
print(progress.compiled)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0"


def test_compile_says_when_it_has_nowhere_to_write(folder):
    (folder / "file").write_text("")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "file")}
    result = subprocess.run(
        [sys.executable, "-m", "semgym", "compile"], env=environment, capture_output=True, text=True
    )
    assert (result.returncode, "NUMBA_CACHE_DIR" in result.stderr) == (2, True)

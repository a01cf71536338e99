"""Runs what the docs and the examples show. Blocks marked `text` need data or machines from elsewhere."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import pytest
from marks import slow_except

import semgym
from semgym._internal.limits import LIMITS

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


WITH_BLOCKS = [name for name in PAGES if re.search("```(sh|python|toml)", text(name))]


@pytest.mark.parametrize("name", slow_except(WITH_BLOCKS, "audit.md"))
@pytest.mark.filterwarnings("ignore:Zoe Hart has waited")  # the tutorial on placing shows this warning
def test_blocks_run(name, cli, folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    shutil.copytree(ROOT / "examples" / "data", folder, dirs_exist_ok=True)
    scope = {}  # a page's blocks build on each other
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text(name), re.DOTALL):
        if language == "toml":
            assert semgym.Market.from_dict(tomllib.loads(block)).mass.any()
        if language == "python":
            if re.search("sb3_contrib|torch", block):
                pytest.importorskip("sb3_contrib")
            exec(block, scope)
        for line in re.findall("^semgym (.*)", block.replace("\\\n", ""), re.MULTILINE) if language == "sh" else []:
            if "train" in line:
                pytest.importorskip("sb3_contrib")
            assert (printed := cli(*shlex.split(line), *["--steps", 2000] * ("train" in line)))
        if language == "output":
            assert " ".join(block.split()) in " ".join(printed.split())


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_map_of_the_paper_names_real_functions_and_tests():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("*.py"))
    rows = re.findall(r"\| `([\w.]+)`.* \| `(test_\w+)` \|", text("paper.md"))
    assert len(rows) > 15
    for function, test in rows:
        assert resolve_name(f"semgym.{function}")
        assert f"def {test}(" in tests


def test_the_stated_limits_are_the_real_ones():
    assert all(f"| {most:,} | {what} |" in text("markets.md") for what, most in LIMITS.items())


def run_script(*command):
    environment = {**os.environ, "PYTHONUTF8": "1"}
    return subprocess.check_output([sys.executable, ROOT / command[0], *command[1:]], encoding="utf-8", env=environment)


EXAMPLES = {
    "animate.py": r"Wrote episode.gif",
    "play_an_episode.py": r"SEM placed \d+ of 20",
    "own_policy.py": r"less SEM's: -0.*\nEnvy: 0.0",
    "place_arrivals.py": r"case 2: b ",
    "train_with_sb3.py": r"learned: (1\.0|0\.9)",
    "imitate_then_improve.py": r"cloned, .*: -?0\.00.*\nimproved, .*interval 0\.0",
    "learn_from_history.py": r"ppo .* 0\.9\d+ ",
    "everybody_lies.py": r"boston: [3-7]\d% .*\nsem: (\d|1\d)% ",
    "learn_to_lie.py": r"boston: gains \+0\.0[1-9].*\nsem: gains (-|\+0\.000)",
}


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
@pytest.mark.slow
def test_examples(path, folder):
    if "rl extra" in path.read_text(encoding="utf-8"):
        pytest.importorskip("sb3_contrib")
    assert re.search(EXAMPLES[path.name], run_script(path, *["1500000"] * (path.name == "learn_from_history.py")))


def test_the_reference_of_the_commands_is_up_to_date():
    assert run_script(".ci/commands.py") == text("commands.md"), "run: python .ci/commands.py > docs/commands.md"


def test_the_diagram_has_every_layer():
    folders = {path.parent.name for path in (ROOT / "semgym").glob("*/__init__.py")}
    drawn = runpy.run_path(str(ROOT / ".ci" / "pictures.py"))["LAYERS"]
    assert {folder for _, row in drawn for folder in row} == folders

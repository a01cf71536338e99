"""Results and commands print on streams that aren't UTF-8, as redirected output on Windows isn't."""

import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout

import gymnasium as gym
import pytest
from typer.testing import CliRunner

import semgym
from semgym._internal.printing import encodable
from semgym.cli import app

NARROW_ENCODINGS = ["ascii", "cp1252", "cp437", "cp932"]
KOREAN = {
    "periods": 1,
    "arrivals_per_period": 3,
    "objects": {"집": 1, "é": 1, "c": 1},
    "types": {"아이": "집 > é > c", "other": "é > 집 > c"},
}
STUDIES = {
    "compare": lambda: semgym.compare("two-homes", episodes=5),
    "converge": lambda: semgym.converge("two-homes", sizes=[1], episodes=5),
    "misreport": lambda: semgym.misreport("contested", ["boston"], sizes=[1], draws=10),
    "frontier": lambda: semgym.frontier("two-homes", ["sd-rtb"], budgets=[], episodes=5, lying_draws=0),
    "reproduce": lambda: semgym.reproduce(episodes=5),
    "benchmark": lambda: semgym.benchmark([], ["small"]),
}


def stream_in(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding=encoding)


def printed(value, encoding):
    """What ``print`` writes when standard output has this encoding."""
    with redirect_stdout(stream_in(encoding)) as stream:
        print(value)
    stream.seek(0)
    return stream.read()


@pytest.fixture(scope="module", params=STUDIES)
def result(request):
    return STUDIES[request.param]()


@pytest.mark.parametrize("encoding", NARROW_ENCODINGS)
def test_results_print_in_any_encoding_without_escapes(result, encoding):
    text = printed(result, encoding)
    assert "-----" in text
    assert "\\" not in text


def test_a_result_fits_a_windows_file_while_standard_output_is_utf8(result, tmp_path):
    with redirect_stdout(stream_in("utf-8")), open(tmp_path / "result.txt", "w", encoding="cp1252") as file:
        print(result, file=file)
    assert (tmp_path / "result.txt").read_text(encoding="cp1252") == printed(result, "utf-8")


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "±1 2×3 µs é 집"),
        ("cp1252", "±1 2×3 µs é \\uc9d1"),
        ("cp437", "±1 2x3 µs é \\uc9d1"),
        ("ascii", "+/-1 2x3 us \\xe9 \\uc9d1"),
    ],
)
def test_only_what_the_stream_lacks_is_replaced(encoding, expected):
    assert encodable("±1 2×3 µs é 집", stream_in(encoding)) == expected


@pytest.mark.parametrize("stream", [None, io.StringIO()])
def test_text_is_kept_where_standard_output_has_no_encoding(stream):
    with redirect_stdout(stream):
        assert encodable("± 집") == "± 집"


def test_escaped_names_keep_the_columns_aligned():
    result = semgym.compare(KOREAN, {"정책": "sd-rtb"}, episodes=5, ceilings=False)
    lines = printed(result, "ascii").splitlines()
    rule = next(line for line in lines if line.startswith("-----"))
    row = next(line for line in lines[lines.index(rule) :] if line.startswith("\\uc815\\ucc45"))
    assert len(row) == len(rule)
    assert "정책" in printed(result, "utf-8")


def test_a_log_prints_its_names_as_escapes():
    log = semgym.Log(objects=("집",), names=("아이",), rankings=(((0,), ()),), periods=(0,))
    assert "\\uc9d1" in printed(log, "cp1252")
    assert printed(log, "utf-8") == f"{log!r}\n"


def test_a_text_frame_prints_in_ascii():
    env = gym.make("SemGym/Matching-v0", market=semgym.load_market(KOREAN, 10), render_mode="ansi")
    env.reset(seed=0)
    env.step([[1, 0, 0, 0], [0, 1, 0, 0]])
    with redirect_stdout(stream_in("ascii")):
        frame = env.render()
    assert frame.isascii()
    assert "10 x other -> \\xe9" in frame


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_commands_print_in_any_encoding(folder, encoding):
    semgym.save_market(semgym.load_market(KOREAN), "집.toml")
    (folder / "today.csv").write_text("name,preferences\n아이,집 > é\n", encoding="utf-8")
    commands = [
        "solve 집.toml",
        "compare 집.toml --episodes 5",
        "converge 집.toml --sizes 1 --episodes 5",
        "misreport 집.toml --sizes 1 --draws 10 --policy boston --report page.html",
        "frontier 집.toml --episodes 5 --budgets none --lying-draws 0 --policy sd-rtb",
        "replay 집.toml today.csv --episodes 5",
        "import today.csv --supply 1 -o imported.toml",
        "match 집.toml today.csv",
        "record ledger.sqlite --left 아이",
        "ledger",
    ]

    for command in commands:
        run = CliRunner(charset=encoding).invoke(app, command.split(), catch_exceptions=False)
        assert run.exit_code == 0, run.output
        assert "\\uc9d1" in run.stdout, command
        assert not re.search(r"\\x(b1|d7)", run.stdout), command  # ± and × are spelt out, and never escaped

    # A page is UTF-8, whatever the terminal is.
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert "type 아이" in page
    assert "\\uc9d1" not in page


def test_the_installed_command_spells_out_the_signs_in_an_error(folder):
    mapping = "periods = 10000\n[objects]\na = 1\n[types]\n" + "".join(f't{k} = "a"\n' for k in range(10_001))
    (folder / "huge.toml").write_text(mapping)
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    run = subprocess.run([sys.executable, "-m", "semgym", "solve", "huge.toml"], env=environment, capture_output=True)
    assert run.returncode == 2
    assert b"(periods x types)" in run.stderr

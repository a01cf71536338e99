import re

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

import semgym
from semgym._internal import fonts
from semgym.envs.catalog import PLACING_ENVS
from semgym.report.comparison_tables import findings
from semgym.report.plots.comparison import comparison_plots
from semgym.report.worst_off import worst_off_table

# Under SEM the easy agent leaves a for the hard agent who follows. Under SD-RTB she takes a half the time.
PAIR = {
    "periods": 2,
    "objects": {"a": 1, "b": 1},
    "types": {"easy": "a = b", "hard": "a"},
    "arrivals": {"easy": [1, 0], "hard": [0, 1]},
}


def test_findings_count_people_and_name_the_right_winner():
    lost, same, refusing = findings(semgym.compare(PAIR, ["sd-rtb", "optimal", "random"], 4000, ceilings=False))
    assert re.match(r"Of 2 arrivals, SEM places 2 and random .* 1\.5\. That is 0\.(4[7-9]|5[0-3]?) more for SEM", lost)
    assert "no clear difference" in same
    assert "go without something better that was free" in refusing
    assert findings(semgym.compare(PAIR, ["sem"], 5)) == ["Of 2 arrivals in an average episode, SEM places 2."]

    misled = PAIR | {"types": {"easy": "a = b", "hard": "b"}}
    assert "more for random" in findings(semgym.compare(PAIR, ["sd-rtb"], 200, forecast=misled, ceilings=False))[0]


def test_a_page_opens_with_the_finding_and_explains_its_terms(cli, folder):
    (folder / "log.csv").write_text("name,preferences\nA Private Name,a\n")
    assert "A Private Name" in cli("replay", "two-homes", "log.csv", "--episodes", 5, "--report", "r.html")
    page = (folder / "r.html").read_text(encoding="utf-8")
    picture = page.index('alt="People placed, compared with SEM"')
    assert page.index('class="finding"') < picture < page.index("<table>")
    assert "<dt>sd-rtb</dt>" in page
    assert "<dt>placement rate</dt>" in page
    assert "A Private Name" not in page


def test_the_worst_off_come_first():
    rows = worst_off_table(semgym.compare(PAIR, episodes=400, ceilings=False)).rows
    assert [row[:3] for row in rows] == [["a (hard)", "1.0", "0.0%"], ["a = b (easy)", "1.0", "0.0%"]]
    assert float(rows[0][3].rstrip("%")) == pytest.approx(50, abs=8)


def test_rare_rankings_are_grouped_by_what_they_wanted():
    ranks = np.where(np.random.default_rng(0).random((300, 12)) < 0.5, 0, -1)
    ranks[:30] = [0] + [-1] * 11
    market = semgym.Market.from_ranks(ranks, [5] + [40] * 11)
    wishes = [row[0] for row in worst_off_table(semgym.compare(market, episodes=5, ceilings=False)).rows]
    assert wishes[:2] == ["one object only", "'o0' as a first choice"]


@pytest.mark.parametrize("objects", [3, 20])
def test_supply_plots_show_every_object_on_one_scale(objects):
    result = semgym.compare(semgym.random_market(objects=objects, types=30), episodes=5, ceilings=False)

    series_counts = []
    scales = []
    for plot in comparison_plots(result):
        if plot.title.startswith("Supply"):
            axes = Figure().add_subplot()
            plot.draw(axes)
            series_counts.append(len(axes.lines) or len(axes.images[0].get_array()))
            scales.append((axes.get_ylim(), [image.get_clim() for image in axes.images]))

    assert series_counts == [objects, objects]
    assert scales[0] == scales[1]


def test_a_font_is_found_for_what_the_usual_one_lacks(monkeypatch):
    bundled = [font.fname for font in fonts.font_manager.fontManager.ttflist if "STIXGeneral.ttf" in font.fname]
    monkeypatch.setattr(fonts.font_manager, "findSystemFonts", lambda: bundled)
    assert fonts._families(frozenset("éの")) == ["DejaVu Sans", "STIXGeneral"]
    with pytest.warns(UserWarning, match="no installed font has 龘"):
        fonts._families(frozenset("龘"))


@pytest.mark.parametrize("name", [record.name for record in PLACING_ENVS.values()])
def test_rendering_shows_placements_and_who_is_served(name):
    text_env = gym.make(f"SemGym/{name}", market=PAIR, render_mode="ansi")
    image_env = gym.make(f"SemGym/{name}", market=PAIR, render_mode="rgb_array")
    action = {"Matching-v0": [[1, 0, 0]] * 2, "PostedPrice-v0": np.float32([-1, 1])}.get(name, 0)
    serves_one_agent = np.ndim(action) == 0

    image_env.reset(seed=0)
    first_image = image_env.render()
    image_env.step(action)
    assert not np.array_equal(image_env.render(), first_image)

    text_env.reset(seed=0)
    assert "placed" not in text_env.render()
    text_env.step(action)
    assert "just placed: easy -> a" in text_env.render()
    assert ("serving: hard, who wants a" in text_env.render()) == serves_one_agent

    text_env.step(action)
    assert "1 placed, 1 unplaced\njust placed: hard -> (unplaced)" in text_env.render()
    text_env.reset()
    assert "placed" not in text_env.render()


def test_help_is_whole_and_grouped(cli):
    assert "..." not in cli("--help").partition("Options:")[2]
    for command in re.findall(r"^  ([a-z]+)  ", cli("--help"), re.MULTILINE):
        assert not re.search(r"<(list|str|int|float)", cli(command, "--help"))
    assert all(words in cli("compare", "--help") for words in ("Training:", "Output:", "sem-adaptive"))


def test_where_the_counts_disagree_the_reward_decides():
    finding = findings(semgym.compare("hospital", ["generalist"], 300, ceilings=False))[0]
    assert re.match(
        r"Of 32 arrivals, SEM places [\d.]+ and generalist places [\d.]+ That is [\d.]+ more for SEM", finding
    )
    assert re.search(r"Under generalist, .* get a first choice. By reward, generalist is ahead.$", finding)

import csv
from html.parser import HTMLParser

import pytest

import semgym

# Names that would be markup in HTML, a spreadsheet, Rich, Matplotlib and a terminal.
NAMES = ["<b>", "=1+1", "[red]", "$x^$", "_\x1b[2J"]


class Page(HTMLParser):
    """The tags, links and visible text of an HTML file."""

    def __init__(self, path):
        super().__init__()
        self.tags = set()
        self.links = []
        self.text = ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_compare_agrees_with_its_rows_and_with_evaluate(cli):
    document = cli(
        "compare", "two-homes", "--n", 5, "--episodes", 50, "--seed", 2, "--metric", "all", "--csv", "r.csv", "--json"
    )
    expected = semgym.evaluate("sd-rtb", semgym.load_market("two-homes", 5), episodes=50, seed=2)

    for metric, values in expected.items():
        assert document["policies"]["sd-rtb"][metric] == expected.interval(metric).to_dict()
        assert [float(row[metric]) for row in rows("r.csv") if row["policy"] == "sd-rtb"] == values.tolist()
    assert document["differences_from_sem"]["sd-rtb"]["reward"]["high"] < 0
    assert document["ceilings"]["optimal_greedy"]["mean"] == pytest.approx(0.955951, abs=1e-6)


@pytest.mark.parametrize(
    "command",
    [
        "compare shelter --episodes 1",
        "compare two-homes --forecast two-homes --episodes 2",
        "solve shelter",
        "solve hospital --tie-breaking random",
        "converge surge --sizes 1,2 --episodes 1",
        "misreport two-homes --sizes 1 --draws 2",
        "scenarios",
    ],
)
@pytest.mark.filterwarnings("ignore:The market has a hidden mix")  # surge has one
def test_commands_print_tables_or_json(cli, command):
    assert "───" in cli(*command.split())
    assert isinstance(cli(*command.split(), "--json"), dict)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("compare two-home", "Did you mean 'two-homes'"),
        ("compare two-homes --n 0", "n must be"),
        ("compare two-homes --seed -1", "seed must be"),
        ("compare two-homes --episodes 0", "episodes must be"),
        ("compare two-homes --metric envey", "Did you mean 'envy'"),
        ("compare two-homes --train pppo", "Did you mean 'ppo'"),
        ("compare two-homes --report no/such.html", "doesn't exist"),
        ("compare two-homes --forecast hospital", "8 periods"),
        ("compare two-homes --jobs 0", "jobs must be"),
        ("converge two-homes --sizes 1,x", "--sizes"),
        ("converge two-homes --plot x.gif", ".png"),
        ("misreport two-homes --epsilon 0", "epsilon"),
        ("solve two-homes --tie-breaking often", "unknown"),
        ("import missing.csv -o m.toml", "can't be read"),
        ("ledger", "no ledger"),
    ],
)
def test_bad_input_exits_with_2(cli, folder, command, words):
    assert words in cli(*command.split(), status=2)
    assert not any(folder.iterdir())


def test_an_output_may_not_replace_an_input(cli):
    semgym.save_market(semgym.load_market("two-homes"), "m.toml")
    assert "also reads" in cli("compare", "m.toml", "--csv", "m.toml", status=2)


def test_episodes_without_arrivals_stay_out_of_the_rates(cli):
    mapping = {
        "periods": 1,
        "process": "poisson",
        "arrivals_per_period": 0.5,
        "objects": {"a": 99},
        "types": {"t": "a"},
    }
    semgym.save_market(semgym.Market.from_dict(mapping), "m.json")
    document = cli("compare", "m.json", "--episodes", 40, "--metric", "all", "--report", "r.html", "--json")
    assert document["policies"]["sem"]["placement_rate"]["mean"] == 1
    assert document["episodes_without_arrivals"] > 10


@pytest.mark.parametrize(
    "command",
    [
        "compare <i>.toml --episodes 5",
        "converge <i>.toml --sizes 1,2 --episodes 5",
        "misreport <i>.toml --sizes 2 --draws 3",
    ],
)
def test_names_stay_text_in_reports(cli, folder, command):
    mapping = {"periods": 2, "arrivals_per_period": 3, "objects": dict.fromkeys(NAMES, 1)}
    types = {name: [[name], [other for other in NAMES if other != name]] for name in NAMES}
    semgym.save_market(semgym.Market.from_dict(mapping | {"types": types}), "<i>.toml")

    printed = cli(*command.split(), "--report", "r.html", "--csv", "r.csv")
    page = Page(folder / "r.html")

    assert not page.tags & {"b", "i", "script", "link"}
    assert page.links and all(link.startswith("data:image/png") for link in page.links)
    assert "<i>.toml" in page.text and f"semgym {semgym.__version__}" in page.text
    assert "converge" in command or "<b>" in page.text
    assert "\x1b" not in printed + page.text
    assert len(rows("r.csv")) > 5


def test_names_stay_text_in_the_terminal_and_in_csv(cli, folder):
    (folder / "today.csv").write_text("name,preferences\n" + "".join(f"{name},a\n" for name in NAMES))
    printed = cli("match", "two-homes", "today.csv", "--csv", "out.csv")
    assert all(name.replace("\x1b", "\\x1b") in printed for name in NAMES)
    assert [row["name"] for row in rows("out.csv")][:3] == ["<b>", "'=1+1", "[red]"]


@pytest.mark.slow
def test_reproduce(cli, folder):
    document = cli("reproduce", "--episodes", 200, "--report", "r.html", "--json")
    for sizes in document["table"].values():
        assert all(abs(cell["mean"] - cell["exact"]) < 4 * cell["sd"] / 200**0.5 for cell in sizes.values())
    assert len(Page(folder / "r.html").links) == 4


@pytest.mark.slow
def test_train_then_compare(cli, folder):
    pytest.importorskip("sb3_contrib")
    cli("train", "two-homes", "--steps", 1500, "--seeds", 2, "-o", "a.npz", "--plot", "curve.svg", "--csv", "curve.csv")
    assert {row["seed"] for row in rows("curve.csv")} == {"0", "1"}
    document = cli(
        "compare", "two-homes", "--policy", "a-seed1.npz", "--train", "ppo", "--steps", 1500, "--episodes", 20, "--json"
    )
    assert list(document["policies"]) == ["a-seed1.npz", "ppo"]
    assert "doesn't fit" in cli("compare", "hospital", "--policy", "a-seed1.npz", status=2)

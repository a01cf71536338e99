import datetime

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semgym
from semgym import InputError
from semgym.market.rankings import format_ranking

SUPPLY = {"Elm Court": 2, "Château Rue": 1, "Oak": 3}
EXPECTED = {"Elm Court = Château Rue > Oak": 0.5, "Oak": 0.25, "Château Rue > Elm Court": 0.25}
SCORES = "child,Elm Court,Château Rue,Oak\np,2,2,0.5\nq,0,,1\nr,1,1.5,0\ns,9,9,1\n"
RANKINGS = (
    "child,preferences\np,Elm Court = Château Rue > Oak\nq,Oak\n"
    "r,Château Rue > Elm Court\ns,Château Rue=Elm Court>Oak\n"
)
CHOICES = (
    "Second choice,ID,1st Choice,choice_3\nOak,007,Elm Court = Château Rue,\n,1.0,oak,none\n"
    "ELM  COURT,7,Château Rue,\nOak,8,Château Rue = Elm Court,n/a\n"
)
CATEGORIES = (
    "# NUMBER ALTERNATIVES: 3\n# NUMBER VOTERS: 4\n# CATEGORY NAME 1: Yes\n# CATEGORY NAME 2: Maybe\n"
    "# CATEGORY NAME 3: No\n# ALTERNATIVE NAME 1: Oak\n# ALTERNATIVE NAME 2: Elm Court\n"
    "# ALTERNATIVE NAME 3: Château Rue\n2: {2, 3},1,{}\n1: {},1,{2,3}\n1: 3, 2 ,1\n"
)
ORDERS = (
    "# ALTERNATIVE NAME 1: Oak\n# ALTERNATIVE NAME 2: Elm Court\n# ALTERNATIVE NAME 3: Château Rue\n"
    + "2: {2,3},1\n1: 1\n1: 3,2\n"
)


def dated(*dates):
    return "".join(f"{date},{line}\n" for date, line in zip(["date", *dates], RANKINGS.splitlines()))


@pytest.fixture
def read(tmp_path):
    def run(content, name="in.csv", supply=SUPPLY, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return semgym.import_market(tmp_path / name, supply, **options)

    return run


def shares(market):
    mass = market.mass.sum(0)
    return {format_ranking(r, market.objects): share for r, share in zip(market.rankings, mass / mass.sum())}


FORMS = {
    "plain": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "european": lambda text: text.replace(",", ";").replace(".", ",").encode("cp1252"),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "titles and gaps": lambda text: "Intake, spring\n,,\n\n" + text.replace("\n", "\n,,\n", 2),
    "spaces": lambda text: text.replace(",", " ,\xa0"),
    "upper case": str.upper,
    "decomposed": lambda text: text.replace("â", "a\u0302"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "quoted": lambda text: "\n".join(",".join(f'"{c}"' for c in line.split(",")) for line in text.splitlines()),
    "reversed": lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines()),
    "fenced": lambda text: f"```csv\n{text}```\n",
    "with notes": lambda text: text.replace("\n", ",remark\n", 1),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [SCORES, RANKINGS, CHOICES], ids=["scores", "rankings", "choices"])
def test_ordinary_files_give_the_clean_market(read, text, form):
    assert shares(read(FORMS[form](text)).market) == EXPECTED


def test_rows_spread_evenly_and_objects_come_from_the_table(read):
    market, notes = read(SCORES, supply=None, periods=3)
    assert (market.arrivals_per_period.tolist(), market.supply.tolist()) == ([2, 1, 1], [2, 2, 2])
    assert shares(market) == shares(read(RANKINGS, supply=5).market) == EXPECTED
    assert "No --supply" in " ".join(notes)


def test_ranks_as_scores(read):
    assert shares(read("id,Oak,Elm Court\n1,2,1\n", lower_is_better=True).market) == {"Elm Court > Oak": 1}


def test_what_is_left_out_is_said(read):
    notes = " ".join(read("Title\n" + RANKINGS.replace("\n", ",age\n", 1) + "t,\nTotal,5\n").notes)
    for words in ("skipped line 1", "'age'", "is a total", "want no object"):
        assert words in notes


@pytest.mark.parametrize(
    "text",
    [
        "home,beds\nElm Court,2\nChâteau Rue,1\nOak,3\n",
        "Beds in 2026\n\nCapacity;Name;Postcode\n2,0;Elm Court;11\n1;Château Rue;12\n3;Oak;13\n6;Total;\n",
        "Elm Court,2\nChâteau Rue,1\nOak,3\n",
        "Elm Court,Château Rue,Oak\n2,1,3\n",
    ],
)
def test_supply_tables(read, tmp_path, text):
    (tmp_path / "supply.csv").write_text(text, encoding="utf-8")
    market = read(SCORES, supply=tmp_path / "supply.csv").market
    assert dict(zip(market.objects, market.supply)) == SUPPLY


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("home,beds\nOak,2\noak,1\n", "line 3: 'oak' is already on line 2"),
        ("home,beds\nOak,2.5\n", "line 2: .* isn't a count"),
        ("home,beds\nOak,1\nElm,\n", "line 3: .* isn't a count"),
        ("home;beds\nOak;1.200\n", "line 2: .*--decimal"),
    ],
)
def test_bad_supply_tables(read, tmp_path, text, words):
    (tmp_path / "supply.csv").write_text(text)
    with pytest.raises(InputError, match="supply.csv, " + words):
        read(SCORES, supply=tmp_path / "supply.csv")


def test_numeric_ids(read, tmp_path):
    (tmp_path / "supply.csv").write_text("ProjectID,Capacity\n1.0,4\n007,5\n")
    market = read("StudentID \\ ProjectID,7,1\n1.0,1.0,0.5\n2.0,1.0,0.5\n", supply=tmp_path / "supply.csv").market
    assert (shares(market), market.supply.tolist()) == ({"007 > 1": 1}, [4, 5])


@pytest.mark.parametrize(
    "dates",
    [
        ("2026-05-04", "2026-05-10T23:00:00", "2026/5/18", "20260524"),
        ("04/05/2026", "10/05/2026", "18/05/2026", "24/05/2026 09:30"),
        ("5/4/26", "5/10/26", "5/18/26", "5/24/26"),
        ("4.5.2026", "10.5.2026", "18.5.2026", "24.5.2026"),
        ("4 May 2026", '"May 10, 2026"', "18-May-26", "Sun 24th May 2026"),
        ("46146", "46152", "46160", "46166"),
    ],
)
def test_dated_logs(read, dates):
    market = read(dated(*dates), by="week").market
    assert (market.arrivals_per_period.tolist(), shares(market)) == ([2, 0, 2], EXPECTED)
    assert [read(dated(*dates), by=by).market.periods for by in ("day", "month")] == [21, 1]


def test_an_option_settles_ambiguous_dates(read):
    text = dated("01/02/2026", "01/02/2026", "03/02/2026", "04/02/2026")
    with pytest.raises(InputError, match=r"line 2: day and month .* --date-order"):
        read(text)
    assert [read(text, by="month", date_order=order).market.periods for order in ("dmy", "mdy")] == [1, 4]


def test_smoothing_keeps_a_real_season(read):
    text = "date,ranking,count\n2026-01-05,Oak,90\n2026-01-05,Elm Court,10\n2026-02-05,Elm Court,60\n"
    market = read(text, by="month", poisson=True).market
    assert 0.85 < market.mix[0, 0] < 0.9
    assert 0 < market.mix[1, 0] < 0.05
    assert market.arrivals_per_period.tolist() == [90, 70]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (RANKINGS.replace("q,Oak", "q,Oaks"), "line 3: unknown object 'Oaks'. Did you mean 'Oak'"),
        (RANKINGS.replace("q,Oak", "q,Oak,Elm Court"), "line 3: has 3 cells"),
        (RANKINGS.replace("q,Oak", 'q,"Oak'), "line 3: .*stray quote"),
        (SCORES.replace("Oak", "Oka"), "line 1: unknown object 'Oka'"),
        (SCORES.replace("Oak", "elm court"), "line 1: 'Elm Court' has two columns"),
        (SCORES.replace("1.5", "high"), "line 4: 'high' under 'Château Rue' isn't a number"),
        (dated("2026-01-01", "2026-02-30", "2026-01-01", "2026-01-01"), "line 3: .*isn't a whole date"),
        (dated("13/01/2026", "01/13/2026", "2026-01-01", "2026-01-01"), "line 3: .*doesn't fit"),
        (SCORES.replace("\n", "\n,-,-,-\n", 1), "line 2: has neither a name nor a preference"),
        (SCORES.encode() + b"t\xff,1", "line 6: isn't utf-8 text.*--encoding"),
        ("child,Берёзка\np,1\n".encode("cp1251"), "line 1: isn't utf-8 text.*--encoding"),
        ("child,preferences\np,\n", "line 2: no row accepts any object"),
        ("child,preferences\n", "line 1: there are no rows"),
        ("", "line 1: the file is empty"),
    ],
)
def test_wrong_files_name_the_line_and_the_cause(read, text, words):
    with pytest.raises(InputError, match="in.csv, " + words):
        read(text)


def test_workbooks(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Intake"])
    workbook.active.append(["when", "child", *SUPPLY])
    for day, scores in zip((4, 10, 18, 24), ([2, 2, 0.5], [0, None, 1], [1, 1.5, 0], [9, 9, 1])):
        workbook.active.append([datetime.date(2026, 5, day), day, *scores])
    beds = workbook.create_sheet("Beds")
    for row in [("home", "beds"), *SUPPLY.items()]:
        beds.append(row)
    workbook.save(path := tmp_path / "in.xlsx")
    with pytest.raises(InputError, match="Choose one with --sheet"):
        semgym.import_market(path)
    market = semgym.import_market(path, path, sheet="sheet", supply_sheet="Beds").market
    assert (shares(market), market.periods, market.supply.tolist()) == (EXPECTED, 3, [2, 1, 3])
    workbook.active["C3"] = "=1+1"
    workbook.save(path)
    with pytest.raises(InputError, match="line 3: the formula"):
        semgym.import_market(path, sheet="Sheet")


def test_preflib(read):
    assert shares(read(ORDERS, "in.toi").market) == shares(read(CATEGORIES, "in.cat").market) == EXPECTED
    assert shares(read(CATEGORIES, "in.cat", acceptable=["yes"]).market)["none"] == 0.25
    assert shares(read("3: 2,1\n", "in.soc", supply=1).market) == {"2 > 1": 1}
    for text, words in [
        (CATEGORIES.replace("1: 3, 2 ,1\n", ""), "line 2: promises 4 voters"),
        (CATEGORIES.replace("3, 2 ,1", "3,2,4"), "line 11: alternatives run from 1 to 3"),
        (CATEGORIES.replace("3, 2 ,1", "3,{2,1"), "line 11: .*isn't an order"),
        (CATEGORIES.replace("ALTERNATIVES: 3", "ALTERNATIVES: 99999999999"), "too many objects"),
    ]:
        with pytest.raises(InputError, match=words):
            read(text, "in.cat")


def test_logs_keep_their_order(tmp_path):
    forecast = semgym.Market.from_dict(
        {"periods": 3, "arrivals_per_period": [1, 0, 3], "objects": SUPPLY, "types": {"t": "Oak"}}
    )
    for text, periods in (
        (RANKINGS, (0, 2, 2, 2)),
        (dated("2026-03-01", "2026-01-31", "2026-02-01", "2026-01-01"), (2, 0, 1, 0)),
    ):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        log = semgym.read_log(tmp_path / "log.csv", forecast)
        assert (log.names, log.periods) == (tuple("pqrs"), periods)
        assert "3 of 4 arrivals have a ranking that the forecast never saw." in log.notes


PIECES = st.sampled_from(
    [*',;\t\n"=>{}:#0-.', "", "Oak", "1e999", "9" * 30, "none", "date", "count", "\0", "²", "01/02/03"]
)
SAMPLES = [("in.csv", SCORES), ("in.csv", RANKINGS), ("in.csv", CHOICES), ("in.csv", dated(*["2026-01-05"] * 4)),
           ("in.csv", "who,option,rank\np,Oak,1\np,Elm Court,2\n"), ("in.csv", "home,p,q\nOak,1,2\nElm Court,0,1\n"),
           ("in.csv", 'id,Homes [Oak],Homes [Elm Court]\n1,1st,2nd\n'), ("in.csv", 'name,wants\np,"Oak, Elm Court"\n'),
           ("in.json", '{"p": ["Oak", ["Elm Court", "Château Rue"]], "q": {"Oak": 1}}'),
           ("in.csv", "p,Oak,Elm Court\nq,Oak\n"),
           ("in.cat", CATEGORIES), ("in.toi", ORDERS),
           ("supply.csv", "home,beds\nElm Court,2\nChâteau Rue,1\nOak,3\n")]  # fmt: skip


@pytest.mark.filterwarnings("ignore::semgym.ResultWarning")
@settings(max_examples=1500)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 250), st.integers(0, 30), PIECES | st.text(max_size=2)), max_size=4),
    st.booleans(),
)
@pytest.mark.slow
def test_damaged_files_give_a_market_or_the_clear_error(read, tmp_path, sample, edits, with_supply):
    name, text = sample
    for at, length, piece in edits:
        text = text[: at % (len(text) + 1)] + piece + text[at % (len(text) + 1) + length :]
    try:
        if name == "supply.csv":
            (tmp_path / name).write_text(text, encoding="utf-8")
            market = read(SCORES, supply=tmp_path / name).market
        else:
            market = read(text, name, SUPPLY if with_supply else None).market
    except InputError as error:
        assert ".csv" in str(error) or name in str(error) or "limit" in str(error)
    else:
        assert semgym.Market.from_dict(market.to_dict()) == market


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@given(
    st.sampled_from([b"", b"PK\x03\x04", b"\xff\xfe", b"{"]),
    st.binary(max_size=60),
    st.sampled_from(["in.csv", "in.soi", "in.toml"]),
)
def test_random_bytes_are_refused_clearly(read, tmp_path, start, rest, name):
    (tmp_path / name).write_bytes(start + rest)
    with pytest.raises(InputError, match=name):
        semgym.load_market(tmp_path / name) if name == "in.toml" else semgym.import_market(tmp_path / name, SUPPLY)

"""Invented tables in the shapes that people export. Unless a case says otherwise, each holds the same rankings."""

import json
import re
import warnings
import zipfile
from datetime import date

import openpyxl
import pytest

import semgym
from semgym import InputError, ResultWarning
from semgym._internal.limits import LIMITS
from semgym.market.rankings import format_ranking
from semgym.readers.preferences import read_preferences

pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning")
HOMES = ("Fir", "Ash", "Box")
RANKINGS = {"Ines": "Fir > Ash", "Omar": "Ash > Box > Fir"}
LAYOUTS = {
    "worker first": "social worker,client,ranking/Kim,Ines,Fir > Ash/Lee,Omar,Ash > Box > Fir",
    "parent's name": "Parent name,Child name,ranking/Kim,Ines,Fir > Ash/Lee,Omar,Ash > Box > Fir",
    "email first": "Email,Student,ranking/i@x.test,Ines,Fir > Ash/o@x.test,Omar,Ash > Box > Fir",
    "former home": "name,current placement,would like/Ines,Box,Fir > Ash/Omar,Fir,Ash > Box > Fir",
    "pets": "name,number of pets,ranking/Ines,0,Fir > Ash/Omar,4,Ash > Box > Fir",
    "question titles": "name,Your 1st choice?,Why is it your first choice?,Second-choice home,3rd choice (if any)"
    "/Ines,Fir,near school,Ash,/Omar,Ash,friends,Box,Fir",
    "numbered stems": "name,Home 1,Home 2,Home 3/Ines,Fir,Ash,/Omar,Ash,Box,Fir",
    "numbers from 0": "name,score,0,1,2/Ines,9,Fir,Ash,/Omar,4,Ash,Box,Fir",
    "hashes": "name,Choice #1,Choice #2,Choice #3/Ines,Fir,Ash,-/Omar,Ash,Box,Fir",
    "places in a form": "name,Homes [1st],Homes [2nd],Homes [3rd]/Ines,Fir,Ash,/Omar,Ash,Box,Fir",
    "ordinal grid": "name,Homes [Fir],Homes [Ash],Homes [Box]/Ines,First choice,Second choice,/Omar,3rd,1st,2nd",
    "ranked grid": "name,age,Rank these [Fir],Rank these [Ash],Rank these [Box]/Ines,7,1,2,/Omar,9,3,1,2",
    "scores": "name,Fir,Ash,Box/Ines,9,7,0/Omar,2,9,5/Total,11,16,5/Average,5.5,8,2.5",
    "labelled scores": "name,Fir,Ash,Box/Ines,5 - keen,4 - glad,0 - no/Omar,1 - cool,5 - keen,4 - glad",
    "two header rows": "Name,Q4_1,Q4_2,Q4_3/Your name,Put in order - Fir,Put in order - Ash,Put in order - Box"
    "/Ines,1,2,/Omar,3,1,2",
    "spanning question": "Name,Rank the homes,,/,Fir,Ash,Box/Ines,1,2,/Omar,3,1,2",
    "long": "student,project,rank/Ines,Ash,2/Omar,Fir,3/Omar,Ash,1/Ines,Fir,1/Omar,Box,2",
    "long scores": "score,home,child/.9,Fir,Ines/.5,Ash,Ines/0,Box,Ines/.1,Fir,Omar/1,Ash,Omar/.4,Box,Omar",
    "long ordinals": "name,choice,option/Ines,1st,Fir/Ines,2nd,Ash/Omar,1st,Ash/Omar,2nd,Box/Omar,3rd,Fir",
    "ordered list": "name,Rank the homes/Ines,Fir;Ash;/Omar,Ash;Box;Fir;",
    "programme's list": """name,prefs/Ines,"['Fir', 'Ash']"/Omar,"['Ash', 'Box', 'Fir']\"""",
    "numbered list": "name,prefs/Ines,1. Fir 2. Ash/Omar,1. Ash 2. Box 3. Fir",
    "no header": "Ines,Fir,Ash/Omar,Ash,Box,Fir",
    "no header, rankings": "Ines,Fir > Ash/Omar,Ash > Box > Fir",
    "lettered": "name,Choice A,Choice B,Choice C/Ines,Fir,Ash,/Omar,Ash,Box,Fir",
    "in French": "nom;Choix 1;Choix 2;Choix 3/Ines;Fir;Ash;/Omar;Ash;Box;Fir",
    "colons": "Ines: Fir > Ash/Omar: Ash > Box > Fir",
    "pronouns": "name,Preferred name,Preferred pronouns,Fir,Ash,Box/Ines,I,she,9,7,0/Omar,O,he,2,9,5",
    "bare brackets": "name,age,[Fir],[Ash],[Box]/Ines,1,9,7,0/Omar,1,2,9,5",
    "a column each": "rank,Ines,Omar/1,Fir,Ash/2,Ash,Box/3,,Fir",
    "index": ",name,Fir,Ash,Box/0,Ines,9,7,0/1,Omar,2,9,5",
    "json": json.dumps({"Ines": ["Fir", "Ash"], "Omar": ["Ash", "Box", "Fir"]}),
    "json scores": json.dumps({"Ines": {"Fir": 9, "Ash": 4}, "Omar": {"Fir": 0.5, "Ash": 7, "Box": 4}}),
    "json records": json.dumps(
        {"rows": [{"name": who, "choices": each.split(" > ")} for who, each in RANKINGS.items()]}
    ),
}
WITH_SUPPLY = {
    "options as rows": "home,capacity,Ines,Omar/Fir,1,9,2/Ash,1,7,9/Box,1,0,5",
    "options as rows, named last": "Ines,Omar,home/9,2,Fir/7,9,Ash/0,5,Box",
    "prefixed": "name,age,rank_Fir,rank_Ash,rank_Box/Ines,7,1,2,/Omar,9,3,1,2",
    "facts beside scores": "name,age,zip,Fir,Ash,Box,consent/Ines,7,10115,9,7,0,yes/Omar,9,10117,2,9,5,yes",
    "lines in a cell": 'name,ranking/Ines,"Fir\nAsh"/Omar,"Ash\nBox\nFir"',
}


@pytest.fixture
def read(folder):
    def run(text, objects=HOMES, **options):
        (folder / "in.csv").write_text(text.replace("/", "\n"), encoding="utf-8")
        return read_preferences("in.csv", objects, semgym.ReadOptions(**options), [])

    return run


def rankings_of(profile):
    return {name: format_ranking(ranking, profile.objects) for name, ranking in zip(profile.names, profile.rankings)}


@pytest.mark.parametrize("objects", [HOMES, None], ids=["supply", "no supply"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name, objects):
    profile = read(LAYOUTS[name], objects)
    assert (rankings_of(profile), profile.counts, profile.dates) == (RANKINGS, [1, 1], None)


@pytest.mark.parametrize("name", WITH_SUPPLY)
def test_layouts_that_the_supply_settles(read, name):
    assert rankings_of(read(WITH_SUPPLY[name])) == RANKINGS


@pytest.mark.parametrize(
    ("text", "option", "answer", "expected"),
    [
        ('name,prefs/Ines,"Fir, Ash"', "--lists", {"lists": "ordered"}, "Fir > Ash"),
        ('name,prefs/Ines,"Fir, Ash"', "--lists", {"lists": "tied"}, "Fir = Ash"),
        (
            "name,Rank [Fir],Rank [Ash]/Ines,0,1/Omar,1,0",
            "--zero",
            {"zero": "best", "lower_is_better": True},
            "Fir > Ash",
        ),
        ("name,Fir,Ash/Ines,love,like", "--scale", {"scale": ["love", "like"]}, "Fir > Ash"),
        ("name,Fir,Ash/Ines,✓,x", "--scale", {"scale": ["✓"]}, "Fir"),
        ("name,a,b/Ines,Fir,Ash", "--choice-column", {"choice_column": ["b", "a"]}, "Ash > Fir"),
        ("name,previous home/Ines,Fir", "--ranking-column", {"ranking_column": "column 2"}, "Fir"),
        ("name,prefs,Fir,Ash/Ines,Fir,1,9", "--score-column", {"score_column": ["Fir", "Ash"]}, "Ash > Fir"),
        ("name,choice 1,choice 3/Ines,Fir,Ash", "--choice-column", {"choice_column": ["choice 1"]}, "Fir"),
    ],
)
def test_split_evidence_asks_and_the_option_settles_it(read, text, option, answer, expected):
    with pytest.raises(InputError, match=option):
        read(text)
    assert rankings_of(read(text, **answer))["Ines"] == expected


@pytest.mark.parametrize(
    ("text", "option", "answer"),
    [
        ("name,years here,height,Fir,Ash/Ines,7,120,9,5", "--score-column", {"score_column": ["Fir", "Ash"]}),
        ("name,Ortsnummer,Fir,Ash/Ines,10115,9,5", "--ignore", {"ignore": "Ortsnummer"}),
        ("name,Fir,Ash,Box/Ines,glad,fine,busy/Omar,busy,glad,glad", "--scale", {"scale": ["glad", "fine"]}),
        ("project,Ines,Omar/Fir,9,1/Ash,5,7", "--options-as-rows", {"options_as_rows": True}),
    ],
)
def test_without_a_supply_it_asks_what_the_objects_are(read, text, option, answer):
    with pytest.raises(InputError, match=option):
        read(text, None)
    assert rankings_of(read(text, None, **answer))["Ines"] == "Fir > Ash"


@pytest.mark.parametrize(
    ("text", "warning", "kept", "answer", "settled"),
    [
        ("name,Fir,Ash/Ines,1,2", "--lower-is-better", "Ash > Fir", {"lower_is_better": True}, "Fir > Ash"),
        ("name,Fir,Ash/Ines,1,2", "--higher-is-better", "Ash > Fir", {"lower_is_better": False}, "Ash > Fir"),
        ("name,choice 1,spare/Ines,Fir,Ash", "--choice-column", "Fir", {"ignore": ["spare"]}, "Fir"),
        (
            "name,home/Ines,Fir/Ines,Ash",
            "--option-column",
            "Ash",
            {"option_column": "home", "lists": "tied"},
            "Fir = Ash",
        ),
        ("name,seen on,prefs/Ines,2026-01-05,Fir", "--date-column", "Fir", {"date_column": "none"}, "Fir"),
        ("name,count,prefs/Ines,3,Fir", "--count-column", "Fir", {"count_column": "none"}, "Fir"),
        ("child,patient,prefs/Ines,Kim,Fir", "--id-column", "Fir", {"id_column": "child"}, "Fir"),
    ],
)
def test_one_of_two_fair_readings_warns_until_settled(read, text, warning, kept, answer, settled):
    with pytest.warns(ResultWarning, match=warning):
        assert rankings_of(read(text))["Ines"] == kept
    assert rankings_of(read(text, **answer))["Ines"] == settled


@pytest.mark.parametrize("text", ["name,prefs/Ines,Fir > Ash > fir", "name,1st,2nd,3rd/Ines,Fir,Fir,Ash"])
def test_a_repeated_choice_keeps_its_better_place(read, text):
    with pytest.warns(ResultWarning, match="line 2 ranks 'Fir' twice"):
        assert rankings_of(read(text)) == {"Ines": "Fir > Ash"}


def test_numbers_that_could_be_ids_or_ranks_warn(read):
    with pytest.warns(ResultWarning, match="--choice-column"):
        read("name,home 1,home 2/Ines,14,7/Omar,9,12", None)
    for row in ("1,2,2/Omar,2,3,1", "1,2,99"):
        with pytest.warns(ResultWarning, match="--lower-is-better"):
            read(f"name,Fir,Ash,Box/Ines,{row}")


@pytest.mark.parametrize("objects", [("X", "Y"), None])
def test_objects_may_be_called_as_answers_are(read, objects):
    assert rankings_of(read("name,1,2/Ines,X,Y/Omar,Y,X", objects)) == {"Ines": "X > Y", "Omar": "Y > X"}


def test_without_a_supply_remarks_and_slips_make_no_silent_objects(read):
    assert read("name,Fir,Ash,remarks/Ines,yes,no,ok", None).objects == ("Fir", "Ash")
    with pytest.warns(ResultWarning, match="two objects"):
        read("name,prefs/Ines,Fir/Omar,Fir.", None)


def test_yes_and_no(read):
    assert rankings_of(read("name,Fir,Ash,Box/Ines,Y,maybe,N/Omar,x,TRUE,")) == {
        "Ines": "Fir > Ash",
        "Omar": "Fir = Ash",
    }
    assert rankings_of(read('name,Tick all that suit/Ines,"Fir, Ash"')) == {"Ines": "Fir = Ash"}


def test_a_name_may_hold_the_mark_of_its_list(read):
    profile = read('name,ranking/Ines,"Ash, Leeds, UK, Fir"', ("Fir", "Ash", "Leeds, UK"))
    assert rankings_of(profile) == {"Ines": "Ash > Leeds, UK > Fir"}


@pytest.mark.parametrize(
    ("titles", "arrival"),
    [
        ("born,admitted", date(2026, 3, 9)),
        ("referral date,review date", date(2020, 1, 6)),
        ("Timestamp,arrival", date(2026, 3, 9)),
        ("DOB,discharge date", None),
    ],
)
def test_only_arrivals_are_dates_of_arrival(read, titles, arrival):
    profile = read(f"name,{titles},kept up to date,prefs/Ines,2020-01-06,2026-03-09,yes,Fir")
    assert profile.dates == (arrival and [arrival])


def test_two_dates_of_arrival_ask(read):
    with pytest.raises(InputError, match=r"'referred' and 'admitted' .* --date-column"):
        read("name,referred,admitted,prefs/Ines,2026-01-06,2026-03-09,Fir")


@pytest.mark.parametrize("titles", ["first name,last name", "First,Last", "Forename,Surname"])
def test_names_in_two_columns(read, titles):
    text = f"{titles},prefs/Ines,Total,Fir"
    assert read(text, None).names == ["Ines Total"]
    assert read(text, id_column=titles.split(",")[::-1]).names == ["Total Ines"]


@pytest.mark.parametrize(
    "text",
    [
        "home,beds in use,free/Fir,9,1/Ash,7,2",
        "id,home,vacancies/1,Fir,1/2,Ash,2",
        "home,min places,max,max age/Fir,0,1,12/Ash,0,2,17",
        "contact name,home,beds/Kim,Fir,1/Lee,Ash,2",
        '{"Fir": 1, "Ash": 2}',
    ],
)
def test_supply_columns(folder, text):
    (folder / "supply.csv").write_text(text.replace("/", "\n"))
    (folder / "in.csv").write_text("prefs\nFir\n")
    market = semgym.import_market("in.csv", "supply.csv").market
    assert (market.objects, market.supply.tolist()) == (("Fir", "Ash"), [1, 2])


def test_two_capacities_ask_or_warn(folder):
    (folder / "in.csv").write_text("prefs\nFir\n")
    (folder / "two.csv").write_text("home,total beds,free beds\nFir,9,1\n")
    (folder / "used.csv").write_text("home,beds,occupied\nFir,9,8\n")
    with pytest.raises(InputError, match="--capacity-column"):
        semgym.import_market("in.csv", "two.csv")
    assert semgym.import_market("in.csv", "two.csv", capacity_column="free beds").market.supply == [1]
    with pytest.warns(ResultWarning, match="'occupied'"):
        semgym.import_market("in.csv", "used.csv")


def test_the_layout_and_the_first_rows_are_printed(cli, folder):
    (folder / "in.csv").write_text(LAYOUTS["worker first"].replace("/", "\n"))
    printed = cli("import", "in.csv", "-o", "market.toml")
    assert "names: 'client'; rankings: 'ranking'; not used: 'social worker'." in printed
    assert "line 3: Omar, wants Ash > Box > Fir" in printed


def test_every_command_that_reads_a_table_has_every_option(cli):
    wanted = {"--" + name.replace("_", "-") for name in vars(semgym.ReadOptions())}
    about_the_supply = {"--supply-sheet", "--object-column", "--capacity-column"}
    for command, needed in (
        ("import", wanted - {"--value-column"}),  # a market has no values
        ("replay", wanted - about_the_supply),
        ("train", wanted - about_the_supply),
        ("match", wanted - about_the_supply - {"--value-column"}),
    ):
        assert needed <= set(re.findall("--[a-z-]+", cli(command, "--help")))


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_the_market_remembers_the_layout_and_the_calendar(folder, ending):
    header = "day,tag,name,Fir,Ash\n"
    (folder / "past.csv").write_text(header + "02/03/2026,t1,Kim,1,2\n25/03/2026,t2,Lee,2,1\n")
    (folder / "later.csv").write_text(header + "10/03/2026,t3,Ines,1,2\n")
    (folder / "other.csv").write_text("child,prefs\nOmar,Ash\n")
    semgym.save_market(semgym.import_market("past.csv", 2, id_column="tag", lower_is_better=True).market, f"m.{ending}")
    log = semgym.read_log("later.csv", f"m.{ending}")
    assert (log.names, log.rankings, log.periods) == (("t3",), (((0,), (1,), ()),), (1,))
    assert semgym.read_log("later.csv", f"m.{ending}", lower_is_better=False).rankings == (((1,), (0,), ()),)
    assert semgym.read_log("other.csv", f"m.{ending}").names == ("Omar",)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"layout": {"zeros": "best"}}, "Did you mean 'zero'"),
        ({"calendar": {"by": "week", "start": "soon"}}, "start must"),
    ],
)
def test_a_bad_layout_or_calendar_is_refused(folder, extra, words):
    with pytest.raises(InputError, match=words):
        semgym.read_log("in.csv", {"periods": 1, "objects": {"a": 1}, "types": {"t": "a"}, **extra})


def test_yaml_is_named(folder):
    with pytest.raises(InputError, match="YAML is not supported"):
        semgym.import_market("in.yml")


def test_too_many_types_end_the_reading_at_once(read, monkeypatch):
    monkeypatch.setitem(LIMITS, "types", 50)
    rows = "".join(f"/{i % 100} > {100 + i % 7}" for i in range(10_000))
    with pytest.raises(semgym.TooLargeError, match="first 10,000 rows"):
        read("prefs" + rows + "/> never reached", None)


def test_open_document_workbooks(folder):
    def cell(text):
        return f'<t:table-cell office:value-type="string" office:string-value="{text}"/>'

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in [("name", "prefs"), *RANKINGS.items()]
    ).replace("<t:", "<table:")
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table")
    )
    with zipfile.ZipFile("in.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"""<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="s">{rows}
            </table:table></office:spreadsheet></office:body></office:document-content>""",
        )
    assert rankings_of(read_preferences("in.ods", HOMES, semgym.ReadOptions(), [])) == RANKINGS


def test_what_a_quick_reader_would_lose_in_a_workbook(folder):
    def names_after(change):
        workbook = openpyxl.Workbook()
        workbook.active.append(["id", "Fir", "Ash"])
        workbook.active.append([7, 9, 5])
        change(workbook.active)
        workbook.save("in.xlsx")
        with warnings.catch_warnings(action="ignore"):
            return read_preferences("in.xlsx", HOMES, semgym.ReadOptions(), []).names

    assert names_after(lambda page: None) == ["7"]
    assert names_after(lambda page: setattr(page["A2"], "number_format", "000")) == ["007"]
    with pytest.raises(InputError, match=r"'#DIV/0!' under 'Ash'"):
        names_after(lambda page: page.cell(2, 3, "#DIV/0!"))
    with pytest.raises(InputError, match="line 30000"):
        names_after(lambda page: page.cell(30_000, 16_000, "stray"))


def test_a_remembered_first_name_gains_a_later_files_surname(folder):
    (folder / "past.csv").write_text("name,prefs\nKim,Fir\n")
    (folder / "later.csv").write_text("name,surname,prefs\nInes,Roth,Fir\n")
    assert semgym.read_log("later.csv", semgym.import_market("past.csv").market).names == ("Ines Roth",)

"""Invented tables of kinds that are easy to misread. Each must be read rightly, or asked about."""

import json
from datetime import date

import pytest

import semgym
from semgym import InputError, ResultWarning
from semgym.market.rankings import format_ranking
from semgym.readers.preferences import read_preferences

pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning")
HOMES = ("Fir", "Ash", "Box")


@pytest.fixture
def read(folder):
    def run(*lines, objects=None, **options):
        (folder / "in.txt").write_text("\n".join(lines))
        return read_preferences("in.txt", objects, semgym.ReadOptions(**options), [])

    return run


def first(profile):
    return profile.names[0], format_ranking(profile.rankings[0], profile.objects)


@pytest.mark.parametrize("objects", [None, HOMES])
def test_an_untitled_surname_is_part_of_the_name(read, objects):
    rows = "Ines,Roth,7,Fir,Ash", "Omar,Said,9,Ash,Box", "Ines,Said,8,Box,Fir"
    assert first(read(*rows, objects=objects)) == ("Ines Roth", "Fir > Ash")


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [(["Roth", "Said"], ("Ines Roth", "Fir > Ash")), (["Box", "Box"], ("Ines", "Box > Fir > Ash"))],
)
def test_an_untitled_column_that_shares_nothing_is_doubted(read, seconds, expected):
    with pytest.warns(ResultWarning, match="column 2 could hold first choices or facts"):
        assert first(read(f"Ines,{seconds[0]},Fir,Ash", f"Omar,{seconds[1]},Ash,Fir")) == expected


@pytest.mark.parametrize(
    "titles",
    [
        ("Wed 8:00 AM - 10:00 AM", "Wed 8:00 AM - 12:00 PM", "Wed 8:00 AM - 5:00 PM"),
        ("Intro to Art - Lab", "Intro to Art - Talk", "History of Music - Lab"),
        ("Intro to Art - Lab", "Intro to Art - Talk", "Drama"),
        ("Life in Rome: a tour", "Maps of Mars: a tour", "Drama"),
    ],
)
def test_objects_keep_titles_that_hold_a_dash_or_a_colon(read, titles):
    assert read(",".join(["name", *titles]), "Ines,9,5,0", "Omar,0,7,4").objects == titles


@pytest.mark.parametrize("mark", "_/+-")
@pytest.mark.parametrize("objects", [None, HOMES])
def test_a_list_with_an_unusual_mark_is_asked_about(read, mark, objects):
    rows = "name,choices", f"Ines,Fir{mark}Ash", f"Omar,Ash{mark}Box", "Kim,Box"
    with pytest.raises(InputError, match="--lists ordered"):
        read(*rows, objects=objects)
    assert first(read(*rows, objects=objects, lists="ordered")) == ("Ines", "Fir > Ash")


def test_a_mark_within_names_separates_nothing(read):
    assert read("name,choices", "Ines,room_1", "Omar,room_2", "Kim,hall_1").objects == ("room_1", "room_2", "hall_1")


def test_cells_between_spaces(read):
    assert first(read("a1  Fir Ash", "a2  Ash Box Fir")) == ("a1", "Fir > Ash")
    assert read("my preferences", "Old Fir House", "New Fir House", "Old Fir House").objects[0] == "Old Fir House"


def test_choices_among_numbered_objects(read):
    assert first(read("name,choice 1,choice 2", "Ines,3,2", "Omar,2,1", objects=("1", "2", "3"))) == ("Ines", "3 > 2")


def test_titles_below_a_row_of_codes(read):
    rows = "name,v1,v2", "Your name,Fir,Ash", "Ines,9,5", "Omar,4,7"
    with pytest.raises(InputError, match="--header 2"):
        read(*rows)
    assert first(read(*rows, header=2)) == first(read(*rows, objects=HOMES)) == ("Ines", "Fir > Ash")


def test_a_skipped_line_that_is_fuller_than_the_header_is_doubted(read):
    with pytest.warns(ResultWarning, match="--header 1"):
        read("spring,intake,list", "name,prefs", "Ines,Fir")


@pytest.mark.parametrize("objects", [None, HOMES])
def test_a_turned_table_with_several_labels_headings_and_a_key(read, objects):
    rows = "code,home,town,Ines,Omar", "North,,,,,,Key", "h1,Fir,Ely,9,0,0 = no", "h2,Ash,Rye,5,4", "h3,Box,Rye,0,8"
    with pytest.raises(InputError, match="--options-as-rows"):
        read(*rows, objects=objects)
    profile = read(*rows, objects=objects, options_as_rows=True)
    assert (profile.names, first(profile)[1]) == (["Ines", "Omar"], "Fir > Ash")


def test_json_with_both_sides(read):
    homes = {"Fir": ["Omar", "Ines"], "Ash": ["Ines"]}
    people = {"Ines": ["Fir", "Ash"], "Omar": ["Fir"]}
    assert first(read(json.dumps({"homes": homes, "students": people}))) == ("Ines", "Fir > Ash")
    with pytest.raises(InputError, match=r"'left', 'right'.*--sheet"):
        read(json.dumps({"left": homes, "right": people}))
    assert first(read(json.dumps({"left": homes, "right": people}), sheet="right")) == ("Ines", "Fir > Ash")

    records = {name: {"choices": choices} for name, choices in people.items()}
    assert first(read(json.dumps(records))) == ("Ines", "Fir > Ash")


@pytest.mark.parametrize("header", ["row,dossier nr,area,prefs", "age,file no.,area,prefs", ",akte,area,prefs"])
def test_a_number_names_people_better_than_a_zone_does(read, header):
    assert read(header, "1,701,up,Fir", "2,702,up,Ash", ignore="column 1" * header.startswith(",")).names[0] == "701"


def test_the_arrival_is_the_earlier_of_two_dates(read):
    row = "Ines,2026-03-20,2026-03-02,Fir"
    assert read("name,enddate,admitdate,prefs", row).dates == [date(2026, 3, 2)]
    with pytest.warns(ResultWarning, match="'intime' is read as the date of arrival"):
        assert read("name,outtime,intime,prefs", row).dates == [date(2026, 3, 2)]
    with pytest.raises(InputError, match="--date-column"):
        read("name,nacido,visto,prefs", "Ines,2015-03-20,2026-03-02,Fir")


def test_a_market_in_which_nobody_competes_is_doubted(folder):
    (folder / "in.csv").write_text("name,prefs\n" + "".join(f"p{i},x{i}~y{i % 2}\n" for i in range(5)))
    with pytest.warns(ResultWarning, match="5 of 5 objects.*only one person"):
        semgym.import_market("in.csv")

"""Rankings from rules, on invented children and homes."""

import operator
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import semgym
from semgym import InputError, Ledger, ResultWarning, match, record
from semgym.market.rankings import format_ranking
from semgym.readers.rules.rule import parse_rule
from semgym.readers.rules.rulebook import Member, Rulebook

pytestmark = pytest.mark.filterwarnings("error::semgym.ResultWarning")
HOMES = """home,places,beds,from,to,area,offers
Fir,1,1,0,4,east,
Ash,1,3,0,11,east,insulin
Box,1,2,7,17,west,"insulin; ramp"
Ivy,1,2,,,west,
"""
HEADER = "date,child,family,age,area,needs\n"
CHILDREN = f"""{HEADER}2026-05-04,Ines,R,2,East.,
2026-05-04,Omar,S,8,west,Insulin
2026-05-05,Kim,P,3,west,
2026-05-06,Max,,14,east,"ramp, insulin"
2026-05-05,Lee,P,10,west,
2026-05-07,Noa,T,15,east,
2026-05-07,Pia,T,1,east,
2026-05-07,Raf,T,6,east,
"""
RANKINGS = {
    "Ines": "Fir = Ash > Ivy",
    "Omar": "Box > Ash",
    "Kim and Lee": "Ivy > Ash",
    "Max": "Box",
    "Noa, Pia and Raf": "none",
}
RULES = {"require": ["age >= from", "age <= to", "needs in offers", "size <= beds"], "prefer": "area = area"}


@pytest.fixture
def fit(folder):
    def run(children=CHILDREN, homes=HOMES, **options):
        Path("children.csv").write_text(children, encoding="utf-8")
        Path("homes.csv").write_text(homes, encoding="utf-8")
        return semgym.import_market("children.csv", "homes.csv", **RULES | {"household_column": "family"} | options)

    return run


def rankings_in(table, market, **options):
    log = semgym.read_log(table, market, **options)
    return {name: format_ranking(ranking, log.objects) for name, ranking in zip(log.names, log.rankings)}


def intake(*rows, header=HEADER):
    Path("intake.csv").write_text(header + "\n".join(rows), encoding="utf-8")
    return "intake.csv"


@pytest.mark.parametrize("ending", ["toml", "json"])
def test_the_market_file_keeps_the_rules_for_a_plain_sheet(fit, ending):
    market, notes = fit()
    assert (market.types, market.mass.sum()) == (tuple(RANKINGS.values()), 5)
    assert any("Ash: Noa is 15, and its to is 11" in note for note in notes)
    assert any("spare beds in that unit stay unused" in note for note in notes)

    semgym.save_market(market, f"m.{ending}")
    assert rankings_in("children.csv", f"m.{ending}") == RANKINGS
    assert semgym.load_market(f"m.{ending}", 2).to_dict()["format"] == 3


def test_data_frames_give_what_files_give(fit):
    from_files = fit().market
    children = pd.read_csv("children.csv", parse_dates=["date"])
    children["needs"] = [cell.split(", ") if isinstance(cell, str) else [] for cell in children["needs"]]
    homes = pd.read_csv("homes.csv", index_col="home")

    market = semgym.import_market(children, homes, household_column="family", **RULES).market
    assert market.to_dict() == from_files.to_dict()
    assert rankings_in(children, market) == RANKINGS
    assert [each.name for each in match(market, children[children.family == "P"], "beds").placements] == ["Kim and Lee"]
    with pytest.raises(InputError, match="the log's DataFrame, row 2: 'old' under 'age'"):
        semgym.read_log(children.assign(age=[1, "old", *range(6)]), market)


def test_data_frames_of_scores_and_of_edges():
    scores = pd.DataFrame({"Fir": [9, 0], "Ash": [5, 7.5]}, index=["Ines", "Omar"])
    assert semgym.import_market(scores).market.types == ("Fir > Ash", "Ash")
    edges = pd.DataFrame({"source": ["p", "p", "q"], "target": ["Fir", "Ash", "Ash"]})
    assert semgym.read_graph(edges).market.to_dict()["types"] == {"p": "Fir = Ash", "q": "Ash"}
    with pytest.raises(InputError, match="path or a pandas DataFrame, not a list"):
        semgym.import_market([["Fir"]])


SIGNS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, "!=": operator.ne, ">": operator.gt, ">=": operator.ge}
SOME_RULES = st.lists(
    st.tuples(st.sampled_from("ab"), st.sampled_from(sorted(SIGNS)), st.sampled_from("ab")), max_size=2
)


@given(
    SOME_RULES,
    SOME_RULES,
    st.lists(st.fixed_dictionaries(dict.fromkeys("ab", st.integers(0, 2))), min_size=1, max_size=2),
    st.lists(st.fixed_dictionaries(dict.fromkeys("ab", st.sampled_from([0, 1, 2, ""]))), min_size=1, max_size=4),
)
def test_a_ranking_follows_the_definition(require, prefer, people, homes):
    def holds(rule, home):
        mine, sign, its = rule
        return home[its] == "" or all(SIGNS[sign](person[mine], home[its]) for person in people)

    names = list(map(str, range(len(homes))))
    rules = Rulebook.parse(map(" ".join, require), map(" ".join, prefer)).with_objects(names, dict(zip(names, homes)))
    ranking = rules.ranking([Member("p", facts) for facts in people])

    rank = {x: position for position, tied in enumerate(ranking) for x in tied}
    assert set(rank) == {x for x, home in enumerate(homes) if all(holds(rule, home) for rule in require)}
    merits = {x: [holds(rule, homes[x]) for rule in prefer] for x in rank}
    assert all((rank[x] < rank[y]) == (merits[x] > merits[y]) for x in rank for y in rank)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("Age in years<=Max  age", ("age in years", "<=", "max age")),
        ('"lives in" IN "takes in"', ("lives in", "in", "takes in")),
        ("child's age ≥ `age > x`", ("child's age", ">=", "age > x")),
    ],
)
def test_titles_may_hold_spaces_and_operators(text, parts):
    assert parse_rule(text)[1:] == parts


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("agee <= to", "children.csv, line 1: has no column 'agee'.*Did you mean 'age'"),
        ("age <= too", "homes.csv, line 1: has no column 'too'"),
        ("from <= age", "goes on the left, as in 'age >= from'"),
        ("age <= 12", "Both sides of a rule are columns"),
        ("from <= age <= to", "2 operators"),
        ("age =< to", "unknown operator"),
        ("age <=", "a column on each side"),
        ("area <= to", "line 2: 'East.' under 'area' isn't a number"),
        ("age <= area", "homes.csv, line 2: 'east' under 'area' isn't a number"),
        ("open('ran', 'w') = to", "has no column"),
        ("__import__('os')", "no operator"),
    ],
)
def test_a_bad_rule_is_refused_and_never_run(fit, rule, words):
    with pytest.raises(InputError, match=words):
        fit(require=rule, capacity_column="places")
    assert not Path("ran").exists()


def test_a_blank_that_a_requirement_compares_is_asked_about(fit):
    market = fit().market
    sheet = intake("2026-05-04,Ines,,,,")
    with pytest.raises(InputError, match=r"line 2: has nothing under 'age'.*--blanks pass"):
        rankings_in(sheet, market)
    assert rankings_in(sheet, market, blanks="pass") == {"Ines": "Fir = Ash = Box = Ivy"}
    assert rankings_in(sheet, market, blanks="fail") == {"Ines": "Ivy"}
    assert "blanks" not in fit(blanks="pass").market.layout


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Insulin", "insulinn", "Did you mean 'insulin'"),
        ("ramp, insulin", "ramp and insulin", "Separate a list's items"),
        ("2,east", '2,"east, west"', "Only 'in' reads lists"),
        ("st,", ",", "share none"),
    ],
)
def test_words_that_nearly_match_are_doubted(fit, old, new, words):
    with pytest.warns(ResultWarning, match=words):
        fit(CHILDREN.replace("East.", "east").replace(old, new))


def test_yes_and_no_compare_in_any_spelling(fit):
    market = fit(
        "child,stairs\nInes,TRUE\nOmar,no\n",
        "home,places,lift\nFir,1,Y\nAsh,1,0\n",
        require="stairs <= lift",
        prefer=(),
        household_column=None,
    ).market
    assert market.types == ("Fir", "Fir = Ash")


def test_beds_are_not_taken_for_households(fit):
    homes = "home,beds\nFir,3\n"
    with pytest.raises(InputError, match="--capacity-column"):
        fit(homes=homes, require="size <= beds", prefer=())
    with pytest.warns(ResultWarning, match="3 households of 3"):
        fit(homes=homes, require="size <= beds", prefer=(), capacity_column="beds")


def test_a_column_called_size_is_asked_about(fit):
    children = "child,family,size\nInes,R,140\nOmar,R,120\n"
    with pytest.raises(InputError, match="--ignore size"):
        fit(children, require="size <= beds", prefer=())
    assert fit(children, require="size <= beds", prefer=(), ignore="size").market.types == ("Ash = Box = Ivy",)


def test_rules_narrow_stated_wishes_and_households_share_theirs(fit):
    market = fit().market
    rows = (
        "Ines,,9,west,,Fir > Ash = Ivy",
        "Kim,P,9,west,,Ash > Ivy > Box",
        "Lee,P,9,west,,Box > Ivy",
        "Max,Q,9,west,,Ash",
        "Noa,Q,9,west,,Ivy",
    )
    sheet = intake(*rows, header="child,family,age,area,needs,preferences\n")
    assert rankings_in(sheet, market) == {"Ines": "Ivy > Ash", "Kim and Lee": "Ivy > Box", "Max and Noa": "none"}


def test_a_household_that_comes_back_arrives_twice_and_a_sheet_without_households_is_doubted(fit):
    rows = "".join(f"2026-05-{day},{name},R,3,east,\n" for day in (11, 25) for name in ("Ines", "Omar"))
    market = fit(HEADER + rows).market
    assert (market.types, market.arrivals_per_period.tolist()) == (("Ash > Ivy",), [1, 0, 1])
    with pytest.warns(ResultWarning, match="siblings may be split"):
        rankings_in(intake("Kim,3,east,", header="child,age,area,needs\n"), market)


def test_outcomes_are_explained_by_the_rules(fit):
    market = fit().market
    reasons = {
        each.name: each.reason for each in match(market, intake("2026-05-04,Max,,14,east,ramp"), "beds").placements
    }
    assert reasons == {"Max": "Box is a first choice, though Max's area is east, and its area is west"}
    (late,) = match(market, intake("2026-05-05,Noa,,9,west,ramp"), "beds").placements
    assert late.reason.startswith(
        "Box was already full; nothing else suits. Ash: Noa has ramp under needs, and its offers lack"
    )
    with pytest.warns(ResultWarning, match="Fir: Noa is 9, and its to is 4"):
        record("beds", placed={"Noa": "Fir"})


@pytest.mark.parametrize("how", ["recorded", "refitted"])
def test_a_new_home_serves_those_whom_nothing_suited(fit, how):
    market = fit().market
    sheet = intake(*CHILDREN.splitlines()[-3:])
    match(market, sheet, "beds")
    if how == "refitted":
        market = fit(homes=HOMES + "Oak,1,4,,17,east,\n").market
    else:
        with pytest.warns(ResultWarning, match="'Oak' is offered to nobody"):
            record("beds", capacity={"Oak": 1})
        with pytest.warns(ResultWarning, match="'Oak' is offered to nobody"):
            assert match(market, None, "beds", serve_waiting=True).status == "empty"
        with pytest.raises(InputError, match="needs a number"):
            record("beds", attributes={"Oak": {"to": "teens"}})
        record("beds", attributes={"Oak": {"beds": 4, "from": None, "To": "17", "area": "east", "offers": []}})

    match(market, sheet, "beds", serve_waiting=True)
    assert Ledger("beds").occupants()["Oak"] == ["Noa, Pia and Raf"]


def test_a_recorded_attribute_overrules_the_market_until_it_is_undone(fit, cli):
    market = fit().market
    match(market, intake("2026-05-04,Max,,14,east,ramp"), "beds")
    cli("record", "beds", "--attribute", "Fir:to=17")
    teenager = intake("2026-05-04,Noa,,15,east,")
    assert match(market, teenager, "beds", dry_run=True).placements[0].object == "Fir"
    with pytest.warns(ResultWarning, match="the market gives 'Fir' '6'"):
        match(fit(homes=HOMES.replace("0,4", "0,6")).market, teenager, "beds", dry_run=True)
    record("beds", undo=True)
    assert match(market, teenager, "beds").placements[0].object == "Ivy"


def test_no_sibling_gets_a_second_bed(fit):
    market = fit().market
    kim, lee = "2026-05-05,Kim,P,3,west,", "2026-05-05,Lee,P,10,west,"
    match(market, intake(kim, lee), "beds")
    assert match(market, intake(lee, kim), "beds").status == "repeated"
    for rows in ([lee], [lee.replace("P", "Q")], [kim, lee, "2026-05-12,Mo,P,1,west,"], ["2026-05-12,Mo,P,1,west,"]):
        with pytest.raises(InputError, match="shares a member or a household with 'Kim and Lee'"):
            match(market, intake(*rows), "beds")

    with pytest.raises(InputError, match="'Kim' is one of 'Kim and Lee'"):
        record("beds", left="Kim")
    record("beds", left="P")
    with pytest.warns(ResultWarning, match="--again"):  # a birthday doesn't bring them back
        assert match(market, intake(kim, lee.replace("10", "11")), "beds").status == "repeated"


SIBLINGS = "2026-05-05,Kim Park,P,3,west,", "2026-05-05,Lee Park,P,10,west,"


@pytest.mark.parametrize("name", ["Kim and Lee Park", "Lee Park & Kim Park", "P"])
def test_a_household_is_known_however_an_officer_names_it(fit, name):
    market = fit().market
    match(market, intake("2026-05-04,Max,,14,east,ramp"), "beds")
    record("beds", placed={name: "Ash"})
    with pytest.raises(InputError, match="--rename"):
        match(market, intake(*SIBLINGS), "beds")

    record("beds", rename={name: "Kim Park and Lee Park"})
    assert match(market, intake(*SIBLINGS), "beds").status == "empty"
    for other_name in ("Lee Park", "Lee Park, Kim Park and Mo Park"):
        with pytest.raises(InputError, match="Kim Park and Lee Park"):
            record("beds", placed={other_name: "Ivy"})


def test_a_member_is_known_by_her_case_number(fit):
    market = fit().market
    header = HEADER.replace("needs", "needs,case no")
    match(market, intake(f"{SIBLINGS[0]},K1", f"{SIBLINGS[1]},K2", header=header), "beds")
    with pytest.raises(InputError, match="shares a member"):
        match(market, intake("2026-06-01,Kimberly Cho,,3,west,,K1", header=header), "beds")
    assert match(market, intake("2026-06-01,Kim Park,,3,east,,K9", header=header), "beds").status == "recorded"


def test_no_option_places_siblings_twice_and_an_edit_brings_none_back(fit):
    market = fit().market
    match(market, intake(*SIBLINGS), "beds")
    three = *SIBLINGS, "2026-05-12,Mo Park,P,1,west,"
    with pytest.raises(InputError, match="can't be placed, since 'Kim Park and Lee Park' holds"):
        match(market, intake(*three), "beds", new="Kim Park, Lee Park and Mo Park")

    record("beds", left="P")
    for rows in (SIBLINGS[1:], three):
        with pytest.raises(InputError, match="who has left"):
            match(market, intake(*rows), "beds")


def test_a_household_can_be_split_by_hand(fit):
    market = fit().market
    match(market, intake(*CHILDREN.splitlines()[-3:]), "beds")
    record("beds", rename={"T": "Pia and Raf"})
    record("beds", placed={"Noa": "Box"})
    match(market, None, "beds", serve_waiting=True)
    assert Ledger("beds").occupants()["Ash"] == ["Pia and Raf"]


def test_nobody_is_served_on_stale_facts(fit):
    market = fit().market
    match(market, intake("2026-05-04,Ines,,2,east,"), "beds")
    with pytest.warns(ResultWarning, match="doesn't accept 'Fir'"):
        match(market, intake("2026-05-04,Ines,,13,east,"), "beds")
    record("beds", declined="Ines")
    assert match(market, None, "beds", serve_waiting=True, dry_run=True).placements[0].ranking == "Box = Ivy"

    record("beds", rename={"Ines": "Ines and Bo"})
    with pytest.warns(ResultWarning, match="can't be served until a sheet"):
        assert match(market, None, "beds", serve_waiting=True).status == "empty"


def test_a_placement_by_hand_is_held_against_the_latest_rules(fit):
    match(fit().market, intake("2026-05-04,Ines,,2,east,"), "beds")
    refitted = fit(homes=HOMES.replace("Ivy,1,2,,", "Ivy,1,2,12,")).market
    with pytest.warns(ResultWarning, match="Box: Omar is 3"):
        match(
            refitted, intake("2026-05-05,Omar,,3,east,,Box", header=HEADER[:-1] + ",in\n"), "beds", placed_column="in"
        )
    with pytest.warns(ResultWarning, match="Ivy: Ines is 2, and its from is 12"):
        record("beds", placed={"Ines": "Ivy"})

"""What a column's title suggests. A title is only evidence: ``layout`` weighs it with the contents."""

import re
from functools import lru_cache

from semgym.errors import fold


@lru_cache(maxsize=50_000)
def words(title: str) -> str:
    """``StudentID_2`` as ``student id 2``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=[0-9])", " ", title)
    return " ".join(re.findall(r"[^\W_]+", fold(spaced)))


class Vocabulary:
    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(rf"\b(?:{pattern})\b")

    def is_in(self, title: str) -> bool:
        return bool(self._pattern.search(words(title)))

    def is_all_of(self, title: str) -> bool:
        return bool(self._pattern.fullmatch(words(title)))


_PEOPLE = (
    "child|children|kid|student|pupil|agent|patient|applicant|person|people|client|guest|respondent|participant"
    "|candidate|voter|camper|resident|family|household|member|user|employee|reviewer|youth|customer|team|who"
)
PERSON = Vocabulary(rf"(?:{_PEOPLE})s?")
NAME = Vocabulary(r"(?:full ?|user ?|nick ?)?names?|surname|forename|nom|nombre|nome|naam")
IDENTIFIER = Vocabulary(
    r"\w*id(?<!valid)(?<!paid)(?<!bid)|identifier|case|ref|reference|no|number|code|row|index|unnamed"
)
EMAIL = Vocabulary(r"e ?mail")
GIVEN_NAME = Vocabulary(r"(?:.* )?(?:first ?name|given names?|forename|fname|vorname|prénom)|first|given")
SURNAME = Vocabulary(r"(?:.* )?(?:last ?name|family name|surname|lname|nachname)|last|family|nom")
SOMEBODY_ELSE = Vocabulary(
    r"\w*workers?|staff|teachers?|parents?|guardian|mother|father|carer|supervisor|advis[eo]r|tutor|mentor|doctor"
    r"|nurse|manager|officer|coordinator|referrer|contact|partner|friend|siblings?|by|recipient"
)
OBJECT = Vocabulary(
    r"(?:home|option|object|project|item|school|course|shelter|ward|room|site|alternative|topic|hospital|program"
    r"|programme|placement|activity|workshop|paper|shift|slot|house|centre|center)s?"
)
ATTRIBUTE = Vocabulary(
    r"age|zip|zipcode|postcode|postal|phone|mobile|tel|score|rank|total|sum|mean|average|weight|height|year|grade|gpa"
    r"|income|priority|gender|sex|siblings|number of|progress|duration|finished|status|latitude|longitude|nights|days"
    r"|weeks|stay|lottery|credits|points|size"
)

RANKING = Vocabulary(r"(?:\w+ )?(?:preferences?|prefs?|rankings?|choices|preference (?:order|list))")
WISH = Vocabulary(r"prefer\w*|prefs?|rank\w*|choices?|choose|wants?|wanted|wish\w*|request\w*|desired|accept\w*|like")
NO_WISH = Vocabulary(
    r"previous\w*|prior|former|past|current\w*|last|old|assigned|allocated|placed|matched|actual|result|outcome|origin"
    r"|from|avoid|exclude\w*|veto\w*|not|never|least|refuse\w*|reject\w*|unacceptable|siblings?|nearest|lives"
    r"|pronouns?|name|language|contact|gender|diet\w*|food|size|partners?|teammates?|friends?"
)
REMARK = Vocabulary(r"why|reasons?|comments?|explain|explanation|notes?|remarks?|motivation|describe|text")
IN_ORDER = Vocabulary(r"rank\w*|order\w*|position|best first")
IN_NO_ORDER = Vocabulary(r"all that|tick|acceptable|any order|no (?:particular )?order|unordered|unranked")
SCORE = Vocabulary(r"scores?|ratings?|rate|weight|utility|value|points|stars|bid|interest")
RANK_OR_SCORE = Vocabulary(r"preference|pref|choice|priority")

COUNT = Vocabulary(rf"count|voters|frequency|(?:number|count) of (?:{_PEOPLE}|arrival|vote|response)s?")
STAY = Vocabulary(r"nights|days|weeks|stay|los|length|discharged?|depart(?:ed|ure)|left|leaving|check ?out|exit")

ARRIVAL = Vocabulary(r"arriv\w*|admitted|admission|referr(?:al|ed)|intake|entry|entered|check ?in|received|applied")
BARE_DATE = Vocabulary(r"date|day|when|time|date ?time|datum|fecha")
STAMP = Vocabulary(r"timestamp|start(?:ed)?|submi(?:tted|ssion)|recorded|created|completion|completed")
OTHER_DATE = Vocabulary(
    r"birth\w*|dob|d o b|born|discharged?|depart\w*|left|leav\w*|check ?out|exit|end(?:ed)?|until|review\w*|updated"
    r"|modified|due|deadline|expir\w*|closed|last|next|previous"
)

CAPACITY = Vocabulary(r"capacit(?:y|ies)|supply|beds|seats|units|places|slots|spaces|quota|count|quantity|qty")
ROOM = Vocabulary(r"free|vacan\w*|available|open(?:ings)?|remaining|spare|max(?:imum)?|upper|limit|spots|size|cap")
IN_USE = Vocabulary(r"occupied|occupancy|used|in use|taken|filled|enrolled|booked")
NO_CAPACITY = Vocabulary(r"min(?:imum)?|lower|age|id|code|zip|postcode|phone|cost|price|fee|year|rating|distance")

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_CHOICE = "(?:choice|preference|pref|pick|rank|wish|choix|voeu|vœu|wunsch|wahl|keuze|opci[oó]n|opção|scelta)"


def _with_figures(title: str) -> str:
    """``first choice`` as ``1th choice``, which leaves one form of ordinal."""
    text = re.sub(r"\b([0-9]+)(?:st|nd|rd|th)", r"\1th ", words(title))
    text = re.sub(rf"\btop(?= {_CHOICE}\b)", "1th", text)
    text = re.sub(r"(?<=\bchoice )[a-j]$", lambda letter: str(ord(letter[0]) - ord("a") + 1), text)
    return " ".join(f"{_ORDINALS.index(word) + 1}th" if word in _ORDINALS else word for word in text.split())


def choice_number(title: str) -> int | None:
    """The 2 of a title that is just ``second choice``, ``Choice #2`` or ``2nd``."""
    found = re.fullmatch(
        rf"{_CHOICE} (?:no |number )?([0-9]{{1,4}})|([0-9]{{1,4}})(?:th|(?:th)? {_CHOICE})", _with_figures(title)
    )
    return int(found[1] or found[2]) if found else None


def mentioned_choice(title: str) -> int | None:
    """The 2 of ``What is your second choice?``."""
    pattern = rf"\b([0-9]{{1,4}})th (?:\w+ ){{0,2}}?{_CHOICE}|\b{_CHOICE} (?:no |number )?([0-9]{{1,4}})\b"
    found = re.search(pattern, _with_figures(title))
    return int(found[1] or found[2]) if found else None


def numbered(title: str) -> tuple[str, int] | None:
    """``Project 2`` as its stem and its last number."""
    found = re.fullmatch(r"(.*?)\b([0-9]{1,4})(?:th)?\b([^0-9]*)", _with_figures(title))
    return (found[1] + found[3], int(found[2])) if found else None


def question_and_option(title: str) -> tuple[str, str] | None:
    """A form's ``Homes [Elm]``, or a survey's ``Order the homes - Elm``."""
    if found := re.fullmatch(r"(.*?) ?\[(.+)\]", title):
        return found[1], found[2].strip()
    found = re.fullmatch(r"(.+?)(?: [-–] |: )(.+)", title)
    if found and (len(found[1].split()) > 2 or any(each.is_in(found[1]) for each in (WISH, IN_ORDER, SCORE))):
        return found[1], found[2]
    return None

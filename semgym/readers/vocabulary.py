"""The words that suggest a column's role. A title is only evidence, which ``layout`` weighs with the contents."""

import re
from functools import lru_cache

from semgym.errors import fold

# The gap in "admitdate" or "dateleft". Ordinary words such as "update" and "candidate" have none.
_GLUED_DATE = re.compile(r"(?<=[a-z]{2})(?<!up)(?<!candi)(?<!man)(?<!vali)(?=date\b)|(?<=\bdate)(?=[a-z]{2})")


@lru_cache(maxsize=50_000)
def words(title: str) -> str:
    """The title as lower-case words: ``StudentID_2`` gives ``student id 2``, and ``admitdate`` two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=[0-9])", " ", title)
    unglued = _GLUED_DATE.sub(" ", fold(spaced))
    return " ".join(re.findall(r"[^\W_]+", unglued))


class Vocabulary:
    """A pattern that is matched against the whole ``words`` of a title."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(rf"\b(?:{pattern})\b")

    def is_in(self, title: str) -> bool:
        return bool(self._pattern.search(words(title)))

    def is_all_of(self, title: str) -> bool:
        return bool(self._pattern.fullmatch(words(title)))


def mentions(title: str, *vocabularies: Vocabulary) -> bool:
    """Whether the title has words from any of the vocabularies."""
    return any(vocabulary.is_in(title) for vocabulary in vocabularies)


def is_just(title: str, *vocabularies: Vocabulary) -> bool:
    """Whether the whole title comes from one of the vocabularies."""
    return any(vocabulary.is_all_of(title) for vocabulary in vocabularies)


# Who or what a row is about.
_PEOPLE = (
    "child|children|kid|student|pupil|agent|patient|applicant|person|people|client|guest|respondent|participant"
    "|candidate|voter|camper|resident|family|household|member|user|employee|reviewer|youth|customer|team|who"
)
PERSON = Vocabulary(rf"(?:{_PEOPLE})s?")
NAME = Vocabulary(r"(?:full ?|user ?|nick ?)?names?|surname|forename|nom|nombre|nome|naam")
IDENTIFIER = Vocabulary(
    r"\w*id(?<!valid)(?<!paid)(?<!bid)|identifier|case|ref|reference|no|number|code|row|index|unnamed"
)
BARE_IDENTIFIER = Vocabulary(r"id|code|no|number|ref")
ROW_NUMBER = Vocabulary(r"(?:row|line|index|unnamed)(?: no| number| 0)?")
IDENTIFIER_ENDING = Vocabulary(r".* (?:no|nr|num|number|ref|reference|key)")
NOT_PERSONAL = Vocabulary(r"family|household|team|group|response|submission|form|bed|unit|area|district|region")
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

# Facts about a person, which can look like the scores of an object.
ATTRIBUTE = Vocabulary(
    r"age|zip|zipcode|postcode|postal|phone|mobile|tel|score|rank|total|sum|mean|average|weight|height|year|grade|gpa"
    r"|income|priority|gender|sex|siblings|number of|progress|duration|finished|status|latitude|longitude|nights|days"
    r"|weeks|stay|lottery|credits|points|size"
)

# Preferences. RANKING is matched against a whole title, and NOT_PREFERENCE overrules it.
RANKING = Vocabulary(r"(?:\w+ )?(?:preferences?|prefs?|rankings?|choices|preference (?:order|list))")
PREFERENCE = Vocabulary(
    r"prefer\w*|prefs?|rank\w*|choices?|choose|wants?|wanted|wish\w*|request\w*|desired|accept\w*|like"
)
NOT_PREFERENCE = Vocabulary(
    r"previous\w*|prior|former|past|current\w*|last|old|assigned|allocated|placed|matched|actual|result|outcome|origin"
    r"|from|avoid|exclude\w*|veto\w*|not|never|least|refuse\w*|reject\w*|unacceptable|siblings?|nearest|lives"
    r"|pronouns?|name|language|contact|gender|diet\w*|food|size|partners?|teammates?|friends?"
)
PLACED = Vocabulary(r"placed|placement|assigned|allocated|current\w*|now|lives|living|staying")
REMARK = Vocabulary(r"why|reasons?|comments?|explain|explanation|notes?|remarks?|motivation|describe|text")

# Whether a list is ordered, and whether numbers are ranks or scores.
IN_ORDER = Vocabulary(r"rank\w*|order\w*|position|best first")
IN_NO_ORDER = Vocabulary(r"all that|tick|acceptable|any order|no (?:particular )?order|unordered|unranked")
SCORE = Vocabulary(r"scores?|ratings?|rate|weight|utility|value|points|stars|bid|interest")
RANK_OR_SCORE = Vocabulary(r"preference|pref|choice|priority")

# How many agents a row stands for, and how long they stay.
COUNT = Vocabulary(rf"count|voters|frequency|(?:number|count) of (?:{_PEOPLE}|arrival|vote|response)s?")
STAY = Vocabulary(r"nights|days|weeks|stay|los|length|discharged?|depart(?:ed|ure)|left|leaving|check ?out|exit")

# Dates. A timestamp may stand in for the date of arrival, but an OTHER_DATE never does.
ARRIVAL = Vocabulary(
    r"arriv\w*|admit(?:ted)?|admission|referr(?:al|ed)|intake|entry|entered|check ?in|received|applied"
)
BARE_DATE = Vocabulary(r"date|day|when|time|date ?time|datum|fecha")
TIMESTAMP = Vocabulary(r"timestamp|start(?:ed)?|submi(?:tted|ssion)|recorded|created|completion|completed")
OTHER_DATE = Vocabulary(
    r"\w*birth\w*|dob|d o b|born|discharged?|depart\w*|left|leav\w*|check ?out|exit|end(?:ed)?|until|review\w*|updated"
    r"|modified|due|deadline|expir\w*|closed|last|next|previous"
)

# The numbers in a supply table. AVAILABLE is weaker evidence of a capacity than CAPACITY is.
CAPACITY = Vocabulary(r"capacit(?:y|ies)|supply|beds|seats|units|places|slots|spaces|quota|count|quantity|qty")
AVAILABLE = Vocabulary(r"free|vacan\w*|available|open(?:ings)?|remaining|spare|max(?:imum)?|upper|limit|spots|size|cap")
IN_USE = Vocabulary(r"occupied|occupancy|used|in use|taken|filled|enrolled|booked")
NOT_CAPACITY = Vocabulary(r"min(?:imum)?|lower|age|id|code|zip|postcode|phone|cost|price|fee|year|rating|distance")

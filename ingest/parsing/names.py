"""What the usual names of columns, sheets and lines mean."""

import re
import unicodedata

from lossbench.ingest.parsing.dates import parse_period, plain_label
from lossbench.ingest.parsing.languages import in_english
from lossbench.schemas.lines import SCHEDULE_P_LINES

AMOUNTS = ("paid", "reported", "incurred", "premium", "bulk", "case", "exposure")
SIZES = ("premium", "exposure")
"""The amounts that belong to an origin as a whole."""
LOSSES = ("paid", "reported", "incurred", "bulk", "case")

CAS_SUFFIXES = {"b": "PP", "c": "CA", "d": "WC", "f2": "MC", "h1": "OO", "r1": "PO"}
CAS_LINES = {"medmal": "MC", "othliab": "OO", "prodliab": "PO"}

_UNIT = "(?:year|yr|quarter|qtr|halfyear|month|mth|mo|period)s?"
_FILLER = (
    "(?:(?:non|not)?(?:cum|cumul|cumulative)|incremental|incr|(?:in|during)(?:the)?(?:year|period)"
    "|(?:loss|losses|claims?)(?:(?:and)?(?:alae|lae|dcc))?"
    "|amounts?|amt|net|gross|direct|dir|total|todate|itd|triangle|in|usd|eur|gbp|chf|cad|aud"
    "|dollars|thousands|millions|000s?|k|m)*"
)
_MEASURE_WORDS = {
    "paid": "paid|payments?|pd",
    "reported": "reported|rept|rptd?|caseincurred|incurredcase",
    "incurred": "incurred|incur|incd?",
    "premium": "(?:earned)?(?:net|gross)?(?:premiums?|prem)(?:earned)?|[ng]?ep",
    "bulk": "(?:bulk(?:(?:and)?ibnr)?|ibnr)(?:reserves?)?",
    "case": "case(?:outstanding|reserves?|estimates?|os)?|outstanding(?:case)?(?:reserves?)?"
    "|os(?:lr|reserves?)?|ocr|rbns",
    "exposure": "(?:earned)?(?:exposures?(?:units?)?|(?:car|vehicle|house)years|payroll)",
}

# For each role, patterns from the surest to the least sure.
_PATTERNS: dict[str, tuple[str, ...]] = {
    "origin": (
        f"(?:accident|acc|origin)(?:{_UNIT}|half|date)?(?:ay)?|(?:loss|occurrence|injury){_UNIT}"
        f"|a[yq]|(?:incurred|incurral|service)(?:{_UNIT}|date)|{_UNIT}(?:of)?(?:incurred|incurral|service)",
        f"(?:underwriting|uw|policy|report|treaty){_UNIT}|uw?y|py|yoa|cohort|periodstart|lossdate",
        "(?:fiscal)?(?:year|yr|quarter|period)|halfyear|yearsinwhich(?:losses|premiums)were.*",
        "month",
    ),
    "lag": (
        f"(?:development|develop|dev)?(?:lag|age|maturity|delay)(?:in)?(?:{_UNIT})?"
        f"|(?:development|develop|dev)(?:in)?(?:{_UNIT}|date)?|d[yq]|months(?:ofdevelopment)?"
        f"|(?:calendar|cal|evaluation|eval|valuation|val|asof|asat|payment|transaction)"
        f"(?:{_UNIT}|date)|evaluation|valuation|asof|asat|cy|paid(?:{_UNIT}|date)|{_UNIT}(?:of)?(?:paid|payment)",
    ),
    "company": (
        "company|grcode|(?:company|group|entity|naic|insurer)(?:code|id|no|number)|naic",
        "grname|(?:company|group|entity|insurer|carrier)name|entity|insurer|carrier",
    ),
    "line": ("line|lob|linesofbusiness|lineofbusiness|(?:line|lob)code|(?:line|lob)name",),
    "measure": ("measure|metric|variable|type|basis|item|(?:loss|amount|value|data)type",),
    "claim": (
        "(?:claim|clm|claimfile|file|occurrence)(?:id|no|nr|nbr|num|number|ref|reference|key)",
        "claim",
    ),
    "report_date": (
        "(?:claim)?(?:report|reported|rpt|notification|notified|notice|open|opened)(?:date|dt|on)"
        "|date(?:of)?(?:report|reported|notification|notified|opened)",
    ),
    "close_date": (
        "(?:claim)?(?:closed?|closing|closure|settlement|settled|finali[sz](?:ed|ation))"
        "(?:date|dt|on)|date(?:of)?(?:closed|closure|settlement|settled|finali[sz]ed)",
    ),
    "value": (f"{_FILLER}(?:values?)?",),
    **{role: (f"{_FILLER}(?:{words}){_FILLER}",) for role, words in _MEASURE_WORDS.items()},
}
_NOT_AMOUNTS = re.compile(
    r"\b(?:counts?|numbers|number of|ldfs?|cdfs?|factors?|ratios?|link|ata|age to age"
    r"|severit(?:y|ies)|frequency|averages?|salvage|written|exposures?"
    r"|best estimate claims provisions?)\b"
)
# Words that name the origins of a lag table, and no amount.
_PERIOD_WORDS = (
    rf"years? in which .*|\bincurred (?:month|quarter|date)\b|\b{_UNIT} incurred\b(?! [a-z])"
)
_RATIOS = re.compile(r"\b(?:ldfs?|cdfs?|factors?|link|ata|age to age)\b")
_INCREMENTAL = re.compile(
    r"(?:\bnon|\bnot|\bun|\bde) ?(?:ac)?cum(?:ul\w*)?|incremental\w*|\bincrements?\b"
    r"|\b(?:paid|incurred|reported) (?:movements?|changes?)\b|\b(?:annual|yearly) payments\b"
    r"|\b(?:movements?|changes?) in (?:paid|incurred|reported)\b"
    r"|\bincr (?=paid|loss|claim|rep|inc)|(?<=\w) incr\b"
    r"|\b(?:paid|payments?)(?: claims| losses)? (?:in|during|per) (?:the |each )?"
    r"(?:development |calendar )?(?:year|quarter|month|period)\b(?! (?:end|\d))"
)
_CUMULATIVE = re.compile(r"\b(?:ac)?cum(?:ul\w*)?\b|\bto date\b|\b[iy]td\b")
_LAG_LABEL = re.compile(
    rf"(?:development|dev|lag|age|dy|dq|[dxlmqy])?[ _.:-]*(?:lag|{_UNIT})?[ _.:-]*"
    rf"(\d{{1,4}}(?:[.,]\d+)?) ?(?:st|nd|rd|th)?[ _-]*(?:{_UNIT}|[mqy])?\.?\+?"
)


def squash(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case, for comparison."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


_LINE_CODES = {
    **{squash(text): code for code, name in SCHEDULE_P_LINES.items() for text in (code, name)},
    "wkcomp": "WC",
    "workerscomp": "WC",
    "ppauto": "PP",
    "comauto": "CA",
}


def words_of(name: str) -> str:
    """Split a name such as `CumPaid_Loss` into lower-case words with single spaces."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def meaning(name: str) -> str:
    """The words of a name, in English."""
    return words_of(in_english(name))


def rank(name: str, role: str) -> int | None:
    """How surely a column's name means a role: 0 is the surest, None not at all."""
    key = squash(name[: -len(suffix) - 1] if (suffix := cas_suffix(name)) else in_english(name))
    if not key or len(key) > 60:
        return None
    matches = (n for n, pattern in enumerate(_PATTERNS[role]) if re.fullmatch(pattern, key))
    return next(matches, None)


def cas_suffix(name: str) -> str:
    """The Schedule P part that ends a name such as CumPaidLoss_D."""
    match = re.fullmatch(r"(?:incur|cumpaid|bulk|earnedprem)\w*_(\w\d?)", name.lower())
    return match[1] if match and match[1] in CAS_SUFFIXES else ""


def amount_named(name: str) -> str | None:
    """The amount that a column's whole name means."""
    return next((role for role in AMOUNTS if rank(name, role) is not None), None)


def amount_mentioned(title: str) -> str | None:
    """The one amount that a sheet's name or a title speaks of."""
    if whole := amount_named(title):
        return whole
    # A bracket often says what an amount is made of, as in "Incurred (paid plus case)".
    if (outer := re.sub(r"\(.*\)", "", title)) != title and (named := amount_mentioned(outer)):
        return named
    words = re.sub(_PERIOD_WORDS, "", meaning(title)).replace("case incurred", "reported")
    if re.search(r"\b(?:reported but not settled|rbns|oslr)\b", words):
        return "case"
    cues = {"paid": "paid|payments", "reported": "reported|rptd", "incurred": "incurred"}
    found = [role for role, cue in cues.items() if re.search(rf"\b(?:{cue})\b", words)]
    if not found and re.search(r"\bpremiums?$", words) and not re.search("loss|claim", words):
        return "premium"
    is_short = len(words.split()) <= 6
    if not found and is_short and re.search(r"\bcase (?:reserves|outstanding)|outstanding$", words):
        return "case"
    return found[0] if len(found) == 1 else None


def is_not_amounts(title: str) -> bool:
    """Whether a title speaks of claim counts, link ratios or the like, rather than amounts."""
    return bool(_NOT_AMOUNTS.search(meaning(title)))


def says_ratios(title: str) -> bool:
    """Whether a title speaks of link ratios."""
    return bool(_RATIOS.search(words_of(title)))


def says_incremental(name: str) -> bool:
    """Whether a heading or title says that its amounts are each period's own."""
    return bool(_INCREMENTAL.search(re.sub(r"\b(?:not|non) incremental", "", meaning(name))))


def says_cumulative(name: str) -> bool:
    """Whether a heading or title says that its amounts are totals to date."""
    return bool(_CUMULATIVE.search(_INCREMENTAL.sub("", meaning(name))))


def without_amount_words(name: str) -> str:
    """Remove the words for amounts from a name: `Acme paid triangle` becomes `Acme`."""
    if in_english(name) != name and amount_named(name):
        return ""
    name = re.sub(r"(?i)[\s_-]*(?<![a-z])part[\s_-]*[1-4][a-v]?(?![a-z\d])", "", name)
    parts = re.split(r"[\s_-]+", name)
    kept = [part for part in parts if not amount_named(part) and rank(part, "value") is None]
    return name if kept == parts else " ".join(kept).strip()


def lag_number(text: str) -> float | None:
    """The number in a label such as `12`, `Dev 1` or `24 months`."""
    label = plain_label(text).lstrip("'")
    match = _LAG_LABEL.fullmatch(label) or _LAG_LABEL.fullmatch(in_english(label))
    return float(match[1].replace(",", ".")) if match else None


def lag_heading(name: str) -> tuple[str, str | None] | None:
    """The lag, and any amount, that heads a column of a wide triangle: `12`, `Paid 12`."""
    period = parse_period(name)
    if lag_number(name) is not None or (period and period.is_dated):
        return name, None
    match = re.fullmatch(r"(\D+?)[ _.-]*(\d.*)", name)
    if match and (amount := amount_named(match[1])) and not amount_named(name):
        inner = lag_heading(match[2])
        return (inner[0], amount) if inner else None
    return None


def line_code(label: str) -> str:
    """The Schedule P code for a code or full name in any case; another label stays as it is."""
    return _LINE_CODES.get(squash(label), label) if label[:1].isalpha() else label

"""The currency, and the side of reinsurance, that a label names."""

import re

from lossbench.ingest.parsing import names

_COMMON = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY"
# Some of these are also words, so they count only in capitals.
_OTHERS = "CNY|HKD|SGD|INR|KRW|THB|MYR|ZAR|BRL|MXN|ARS|CLP|COP|SEK|NOK|DKK|PLN|CZK|HUF|RON|TRY|AED"
_CODE = re.compile(rf"(?<![A-Za-z])(?:(?i:{_COMMON})|{_OTHERS})(?![A-Za-z])")
_SIGNS = {"\u20ac": "EUR", "\xa3": "GBP", "\xa5": "JPY", "\u20b9": "INR"}
_WORDS = {
    "euro": "EUR",
    "sterling": "GBP",
    "pound": "GBP",
    "yen": "JPY",
    "dollar": "$",
    "franc": "CHF",
}
DOLLARS = {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "MXN", "ARS", "CLP", "COP", "BRL"}
"""The currencies that `$` may stand for."""
_SIDES = {
    "gross": r"gross|direct (?:and )?assumed",
    "ceded": r"ceded|reinsurers?(?: s)? share"
    r"|(?<!of )(?:reinsurance|ri) (?:recover\w+|rbns|undisc\w+)",
    "net": r"net|retained",
}
_NOT_A_SIDE = r"\b(?:net|gross) of (?!(?:all )?(?:reinsurance|ri|cessions)\b)\w+"


def currency_named(label: str) -> str | None:
    """The one currency whose code or sign is in a label."""
    found = set(map(str.upper, _CODE.findall(label)))
    found |= {code for sign, code in _SIGNS.items() if sign in label}
    found = found or {"$"} & set(label)
    return found.pop() if len(found) == 1 else None


def currency_of_value(value: str) -> str | None:
    """The currency that a cell names with nothing else."""
    return _WORDS.get(value.lower().removesuffix("s")) or currency_named(
        value if len(value) <= 3 else ""
    )


def side_named(label: str) -> str | None:
    """`gross`, `ceded` or `net`, if a title or heading speaks of just one.

    >>> side_named("Gross paid, net of salvage"), side_named("Reinsurance Recoveries received")
    ('gross', 'ceded')
    """
    words = re.sub(_NOT_A_SIDE, "", names.meaning(label))
    found = [side for side, pattern in _SIDES.items() if re.search(rf"\b(?:{pattern})\b", words)]
    return found[0] if len(found) == 1 else None


def side_of_value(value: str) -> str | None:
    """The side that a cell names with nothing else. A company may have `Net` in its name."""
    words = re.sub(r" (?:of reinsurance|basis)$", "", names.meaning(value))
    return words if words in _SIDES else {"direct": "gross", "reinsurance": "ceded"}.get(words)

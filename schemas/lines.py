"""The lines of business that have a code, and the names that they go by."""

import re

SCHEDULE_P_LINES = {
    "CA": "Commercial auto liability",
    "MC": "Medical liability, claims made",
    "MO": "Medical liability, occurrence",
    "OO": "Other liability, occurrence",
    "PC": "Product liability, claims made",
    "PO": "Product liability, occurrence",
    "PP": "Private passenger auto",
    "SL": "Special liability",
    "WC": "Workers' compensation",
}
LINES = {
    **SCHEDULE_P_LINES,
    "APD": "Auto physical damage",
    "CMP": "Commercial multi-peril",
    "HO": "Homeowners",
    "PROF": "Professional liability",
    "PROP": "Property",
    "RE_CAS": "Casualty reinsurance",
    "RE_PROP": "Property reinsurance",
}

ALL_LINES = "ALL"
"""The key of figures and priors that span every line."""

_MULTI_PERIL = "multi(?:ple)?perils?"
_REINSURANCE = "(?:assumed)?(?:reinsurance|reins|re|treaty)(?:nonproportional)?(?:assumed)?"
_CASUALTY, _PROPERTY = "(?:casualty|cas|liability)", "(?:property|prop)(?:cat(?:astrophe)?)?"
# Patterns for a whole name, in lower case and with its letters alone.
_USUAL_NAMES = {
    "APD": "apd|(?:personal|private|privatepassenger|commercial)?(?:auto(?:mobile)?|motor)?"
    "(?:phys(?:ical)?dam(?:age)?|owndamage)",
    "CMP": f"cmp|bop|(?:commercial|comm)?{_MULTI_PERIL}|commercialpackage|businessowners?",
    "HO": f"ho|home|household|homeowners?(?:(?:and)?farmowners?)?(?:{_MULTI_PERIL})?|farmowners?",
    "PROF": "prof|proflia?b|professional(?:liability|indemnity|lines)?|eo|do|managementliability"
    "|errors(?:and)?omissions|directors(?:and)?officers(?:liability)?",
    "PROP": "prop|(?:commercial|special)?property|fire(?:(?:and)?allied(?:lines)?)?|alliedlines",
    "RE_CAS": f"{_REINSURANCE}{_CASUALTY}|{_CASUALTY}{_REINSURANCE}",
    "RE_PROP": f"{_REINSURANCE}{_PROPERTY}|{_PROPERTY}{_REINSURANCE}",
}


def usual_line(label: str) -> str:
    """The code of a line beyond Schedule P's, from a usual name. Another label stays as it is.

    A triangle keeps the name that its file gave it, and takes the priors of this code.

    >>> [usual_line(name) for name in ("Homeowners", "Casualty Re", "D&O", "Marine")]
    ['HO', 'RE_CAS', 'PROF', 'Marine']
    """
    letters = re.sub(r"[\W_]|insurance$(?<!reinsurance)", "", label.casefold())
    return next((code for code, name in _USUAL_NAMES.items() if re.fullmatch(name, letters)), label)

"""Put French, Spanish, German and Portuguese headings into English, by `headings.toml`."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from importlib.resources import files

Phrase = tuple[str, ...]


@lru_cache(maxsize=4096)
def in_english(name: str) -> str:
    """The name with each phrase of the table in English. One that has none is left as it is.

    >>> in_english("Règlements cumulés"), in_english("Paid to date")
    ('paid cumulative', 'Paid to date')
    """
    phrases, ignored = _table()
    words, translated, changed = _words(name, ignored), [], False
    while words:
        lengths = range(min(len(words), 6), 0, -1)
        length = next((n for n in lengths if words[:n] in phrases), 0)
        translated.append(phrases[words[:length]] if length else words[0])
        words, changed = words[length or 1 :], changed or bool(length)
    return " ".join(translated) if changed else name


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _words(name: str, ignored: frozenset[str]) -> Phrase:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(name))
    return tuple(word for word in re.findall(r"[^\W_]+", spaced.casefold()) if word not in ignored)


@cache
def _table() -> tuple[dict[Phrase, str], frozenset[str]]:
    """Each phrase's English, and the words that no phrase needs."""
    languages = tomllib.loads((files(__package__) / "headings.toml").read_text(encoding="utf-8"))
    ignored = frozenset(languages.pop("ignored"))
    # German is also typed with ae, oe and ue for its umlauts.
    typed = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
    return {
        _words(spelling, ignored): english
        for language in languages.values()
        for english, phrases in language.items()
        for phrase in phrases
        for spelling in (phrase, phrase.translate(typed))
    }, ignored

"""Names and numbers as people type them, and their text in messages and spreadsheets."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "\u200b": None, "\ufeff": None}
)
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)


def tidy(text: str) -> str:
    """Without outer spaces, and with plain minus signs, spaces and digits for their typeset forms."""
    if not text.isascii():
        text = "".join(
            # NFKC would also turn a raised 3 into a plain one, and a thousand into 103.
            letter if unicodedata.category(letter) == "No" else unicodedata.normalize("NFKC", letter)
            for letter in unicodedata.normalize("NFC", text)
        ).translate(_TYPOGRAPHY)
    return text.strip()


def fold(name: str) -> str:
    """The form in which names are compared: `SNR dB`, `snr-db` and `snr_db` are one name."""
    return re.sub(r"[\s_-]+", "_", tidy(name).casefold())


def is_decimal(text: str) -> bool:
    """Whether this is a plain number with a decimal point, if any."""
    return _DECIMAL.fullmatch(text) is not None


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that a misspelt word most likely means, if any is close."""
    names = {fold(name): name for name in known}
    wanted = fold(word)
    # Leaving out the unit is the commonest slip: `snr` for `snr_db`.
    near = [name for name in names if name.rpartition("_")[0] == wanted]
    near = near or difflib.get_close_matches(wanted, names, n=1, cutoff=0.7)
    return names[near[0]] if near else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known names, or else lists them."""
    names = list(dict.fromkeys(known))
    if name := nearest(word, names):
        return f"Did you mean `{name}`?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."


def printable(text: str) -> str:
    """A user's text with a space for each control character, so that it stays on its line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def quote(value: object) -> str:
    """A user's value, short and printable enough for a message."""
    text = printable(str(value)[:61])
    return f"`{text[:57]}...`" if len(text) > 60 else f"`{text}`"


def as_text(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would take it for a formula. Not for numbers."""
    starts = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
    return f"'{text}" if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(starts) else text

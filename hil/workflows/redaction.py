"""Takes out of a report on a bench what its owner would not post: keys, passwords, places and notes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

REMOVED = "[removed]"

_SECRET_NAME = r"[\w:.-]*(?:pass|pwd|secret|token|key|auth|cred|psk)[\w.-]*"
_IN_TEXT = (
    re.compile(rf"\b{_SECRET_NAME}['\"]?\s*=\s*['\"]?([^\s,;&`'\"]+)", re.IGNORECASE),
    re.compile(r"[:/]([^\s:/@,=]+:[^\s/@,]+)@"),
    re.compile(r"\bBearer (\S+)"),
)
_PRIVATE = {"options", "notes", "position", "columns"}
"""Whatever is under these keys. An array's `options` are the user's own, so any of them may be a password."""
_SHORTEST, _SHORTEST_WITHIN_WORDS = 4, 8


def redacted(report: Any) -> Any:
    """A secret is also removed wherever else it stands, such as in the error of a login that failed."""
    words = sorted({word for word in _secrets(report) if len(word) >= _SHORTEST}, key=len, reverse=True)
    patterns = [
        re.escape(word) if len(word) >= _SHORTEST_WITHIN_WORDS else rf"(?<!\w){re.escape(word)}(?!\w)"
        for word in words
    ]
    return _clean(report, re.compile("|".join(patterns) or "(?!)"))


def _is_private(key: object) -> bool:
    return key in _PRIVATE or bool(re.fullmatch(_SECRET_NAME, str(key), re.IGNORECASE))


def _secrets(value: Any, private: bool = False) -> Iterator[str]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _secrets(each, private or _is_private(key))
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _secrets(each, private)
    elif value is not None and not isinstance(value, bool | float):  # these would match honest figures
        if private:
            yield from (str(value), repr(value).strip("'\""))
        if isinstance(value, str):
            yield from (word for pattern in _IN_TEXT for word in pattern.findall(value))


def _clean(value: Any, secrets: re.Pattern[str], private: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: _clean(each, secrets, private or _is_private(key)) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_clean(each, secrets, private) for each in value]
    if private and value not in (None, ""):
        return REMOVED
    if not isinstance(value, str):
        return value
    for pattern in _IN_TEXT:
        value = pattern.sub(lambda found: found[0].replace(found[1], REMOVED), value)
    home = str(Path.home()).rstrip("/")
    return secrets.sub(REMOVED, value.replace(f"{home}/", "~/") if home else value)

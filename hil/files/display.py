"""What people are shown: progress, and tables as text, as HTML in a notebook and for pandas."""

import html
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas

Advance = Callable[[int, int, str], None]
"""Reports progress: the steps done, the steps in all, and a few words on how it is going."""

_UNBROKEN = ' style="white-space: nowrap"'
_LEFT = ' style="text-align: left"'


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Left-aligned columns of plain text, never wrapped or cut, so that they can be pasted."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def html_table(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Without a header, the first cell of each row names it. Text stays text, and is not read as TeX."""

    def cell(value: object, tag: str) -> str:
        return f"<{tag}{_LEFT}>{html.escape(_as_text(value))}</{tag}>"

    head = f"<thead><tr>{''.join(cell(name, 'th') for name in header)}</tr></thead>" if header else ""
    body = "".join(
        f"<tr>{cell(first, 'td' if header else 'th')}{''.join(cell(value, 'td') for value in rest)}</tr>"
        for first, *rest in rows
    )
    table = f"<table{_UNBROKEN * bool(header)}>{head}<tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(title)}</b></p>{table}</div>'


def link_to(url: str) -> str:
    return f'Live page: <a href="{html.escape(url)}" target="_blank">{html.escape(url)}</a>'


def _as_text(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {_as_text(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_text, value))
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


class Tabular:
    """A result that is a few records. One record is shown down the page, and several across it."""

    def _title(self) -> str:
        return type(self).__name__

    def _records(self) -> list[dict[str, Any]]:
        return [dict(vars(self))]

    def to_pandas(self) -> "pandas.DataFrame":
        """The table that a notebook shows."""
        import pandas

        return pandas.DataFrame(self._records())

    def _repr_html_(self) -> str:
        records = self._records()
        if len(records) == 1:
            return html_table(self._title(), (item for item in records[0].items() if _as_text(item[1])))
        header = list(records[0]) if records else []
        return html_table(self._title(), (list(record.values()) for record in records), header)

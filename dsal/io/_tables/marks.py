"""Whether a point or a comma marks decimals. Files with the same delimiter have the same mark."""

from dsal.io._tables.cells import Form
from dsal.io._tables.table import Table

Marks = dict[str, str | None]  # by delimiter; None if nothing shows it
FORM_OF = {".": Form.POINT, ",": Form.COMMA}


def decimal_marks(table: Table, categorical: list[str], fallback: Marks, words: list[str]) -> Marks:
    """Columns of numbers show it, or else `categorical` ones of numbers, or else the `fallback`.

    The columns of `words` show nothing, even if these rows of them look like numbers.
    """
    own: dict[tuple[str, str], set[int]] = {}
    for part in table.parts:
        for name, cells in part.columns.items():
            forms = own.setdefault((part.file.delimiter, name), set())
            forms.update(cells.counts().nonzero()[0].tolist() if cells.is_text else [])
    found = [x for xs in table.ranks.gather([(*k, list(x)) for k, x in own.items()]) for x in xs]
    wordy = set(words) | {name for _, name, forms in found if Form.WORD in forms}
    marks = {}
    for delimiter in dict.fromkeys(delimiter for delimiter, _, _ in found):
        signs = [
            (mark, name)
            for one, name, forms in found
            for mark, form in FORM_OF.items()
            if one == delimiter and form in forms and name not in wordy
        ]
        strong = {mark: name for mark, name in signs[::-1] if name not in categorical}
        if len(strong) > 1:
            point, comma = (_example(table, delimiter, mark, strong[mark]) for mark in FORM_OF)
            raise ValueError(
                f"{point}, but {comma}. Say which marks decimals, with --decimal point or comma"
            )
        shown = set(strong) or {mark for mark, _ in signs}
        marks[delimiter] = shown.pop() if len(shown) == 1 else fallback.get(delimiter)
    return marks


def doubtful(delimiter: str, mark: str | None) -> list[Form]:
    """Without a mark, 1.234 is still taken for a decimal, except between semicolons."""
    if mark:
        return []
    return [Form.COMMA_OR_THOUSANDS, *[Form.POINT_OR_THOUSANDS] * (delimiter == ";")]


def _example(table: Table, delimiter: str, mark: str, name: str) -> str | None:
    return table.first(
        lambda part: part.columns[name].have([FORM_OF[mark]]) & (part.file.delimiter == delimiter),
        name,
    )

"""The coded cells of some pieces of a table, over all ranks."""

from collections.abc import Callable, Sequence

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array
from dsal.io._tables.files import Piece
from dsal.io._tables.forms import MISSING, NUMBERS, Form
from dsal.io._tables.names import quoted
from dsal.problem.ranks import Ranks

Flags = Callable[[Piece], Array]  # one for each row

SAY_THE_MARK = "Say which marks decimals, with decimal='.' or ','"
_NO_NUMBERS = [form for form in Form if form not in [*MISSING, *NUMBERS, Form.TRUTH]]


class Sheet:
    """A fit has one for all rows, and a prediction one for each piece. Methods are collective."""

    def __init__(self, pieces: list[Piece], names: list[str], ranks: Ranks) -> None:
        self.pieces, self.names, self.ranks = pieces, names, ranks
        self.notes: dict[str, str] = {}  # by subject
        self.doubtful: dict[str, list[Form]] = {}  # by delimiter
        self._counts: dict[Piece, Array] = {}

    def counts_by_delimiter(self) -> dict[str, Array]:
        """Of cells, with a row for each column and a column for each form."""
        own: dict[str, Array] = {}
        for piece in self.pieces:
            if piece not in self._counts:
                counts = [piece.columns[name].counts() for name in self.names]
                self._counts[piece] = np.reshape(counts, (-1, len(Form)))
            own[piece.file.delimiter] = own.get(piece.file.delimiter, 0) + self._counts[piece]
        zeros = np.zeros((len(self.names), len(Form)))
        delimiters = sorted({x for some in self.ranks.gather(list(own)) for x in some})
        return {x: self.ranks.sum(zeros + own.get(x, 0)).astype(np.int64) for x in delimiters}

    @lazy
    def counts(self) -> dict[str, list[int]]:
        """Of each column's cells, by form."""
        total = sum(
            self.counts_by_delimiter().values(), np.zeros((len(self.names), len(Form)), int)
        )
        return dict(zip(self.names, total.tolist(), strict=True))

    def read_with(
        self, delimiter: str, mark: str | None, others: list[Form], names: list[str]
    ) -> None:
        for piece in self.pieces if names else []:
            if piece.file.delimiter == delimiter:
                piece.columns |= {x: piece.columns[x].with_mark(mark, others) for x in names}
                self._changed(piece)

    def count(self, flags: Flags) -> int:
        return sum(self.ranks.gather(sum(int(flags(piece).sum()) for piece in self.pieces)))

    def first(self, flags: Flags, name: str | None = None) -> str | None:
        """Where the first flagged row is and, given a column, what it holds there."""
        found = None
        for piece in self.pieces:
            if (flagged := flags(piece)).any():
                found = piece.place(int(piece.rows[row := int(flagged.argmax())]))
                if name is not None:
                    found += (
                        f": column {quoted(name)} has {quoted(piece.columns[name].text_at(row))}"
                    )
                break
        return next(filter(None, self.ranks.gather(found)), None)

    def first_with(self, name: str, text: str) -> str | None:
        def has_it(piece: Piece) -> Array:
            cells = piece.columns[name].as_text()
            return cells.codes == cells.texts.index(text).as_py()

        return self.first(has_it, name)

    def first_of(self, name: str, forms: Sequence[Form]) -> str | None:
        if not any(self.counts[name][form] for form in forms):
            return None
        return self.first(lambda piece: piece.columns[name].have(forms), name)

    def drop(self, flags: Flags) -> Array:
        """Leaves out the flagged rows, and tells which of this rank's are kept."""
        kept = [~flags(piece) for piece in self.pieces]
        for piece, rows in zip(self.pieces, kept, strict=True):
            if not rows.all():
                piece.rows, piece.is_empty = piece.rows[rows], piece.is_empty[rows]
                piece.columns = {name: cells.only(rows) for name, cells in piece.columns.items()}
                self._changed(piece)
        vars(self).pop("counts", None)  # on every rank
        return np.concatenate([np.empty(0, bool), *kept])

    def numbers(self, name: str, may_be_missing: bool = True) -> Array:
        """NaN where missing. A row of bare delimiters may always be."""
        if not may_be_missing and any(self.counts[name][form] for form in MISSING):
            self.refuse(
                name, lambda x: x.columns[name].have(MISSING) & ~x.is_empty, "is not a number"
            )
        return np.concatenate([np.empty(0), *self.numbers_by_piece(name)])

    def numbers_by_piece(self, name: str) -> list[Array]:
        """Some may be integers."""
        if found := self.first_of(name, _NO_NUMBERS):
            raise ValueError(f"{found}, which is not a number")
        self.refuse_doubts(name)
        own, has_infinity = [], False
        for cells in (piece.columns[name] for piece in self.pieces):
            own.append(cells.numbers())
            has_infinity |= own[-1].dtype.kind == "f" and bool(np.isinf(own[-1]).any())
        if any(self.ranks.gather(has_infinity)):
            self.refuse(
                name, lambda x: np.isinf(x.columns[name].numbers()), "is not a finite number"
            )
        return own

    def refuse(self, name: str, flags: Flags, cause: str) -> None:
        if found := self.first(flags, name):
            raise ValueError(f"{found}, which {cause}")

    def refuse_doubts(self, name: str) -> None:
        if any(self.counts[name][form] for forms in self.doubtful.values() for form in forms):
            self.refuse(
                name,
                lambda piece: piece.columns[name].have(self.doubtful[piece.file.delimiter]),
                f"may be a decimal or thousands. {SAY_THE_MARK}",
            )

    def _changed(self, piece: Piece) -> None:
        self._counts.pop(piece, None)
        vars(self).pop("counts", None)

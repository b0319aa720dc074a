"""Column names, which match whatever the spaces around them and, failing that, the case."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

MOST_LISTED = 20  # in a message: more shows a wide table's names, but buries the cause


def tidy(text: str) -> str:
    """Without the spaces around it, or the quotes that such a space hid from the parser."""
    if found := re.fullmatch(r'(?s) +"(.*)" *', text):
        text = found[1].replace('""', '"')
    return unicodedata.normalize("NFC", text.strip())


def folded(name: str) -> str:
    return tidy(name).casefold()


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "...")


class Header:
    """The names of a file's columns. Some may be empty."""

    def __init__(self, cells: Iterable[str], where: str) -> None:
        self.names, self.where = [tidy(cell) for cell in cells], where
        self._exact = {name: at for at, name in enumerate(self.names) if name}
        for at, name in enumerate(self.names):
            if name and (last := self._exact[name]) != at:
                raise ValueError(
                    f"{where}: columns {at + 1} and {last + 1} are both named {quoted(name)}"
                )
        uses = Counter(map(folded, self._exact))
        self._loose = {folded(x): at for x, at in self._exact.items() if uses[folded(x)] == 1}

    def find(self, name: str) -> int | None:
        return self._exact.get(tidy(name), self._loose.get(folded(name)))

    def position(self, name: str) -> int:
        if (at := self.find(name)) is None:
            raise ValueError(
                f"{self.where}: no column is named {quoted(name)}; there are {self.listed()}"
            )
        return at

    def spelling(self, name: str) -> str:
        return self.names[self.position(name)]

    def listed(self) -> str:
        names = list(self._exact)
        more = f" and {len(names) - MOST_LISTED:,} more" if names[MOST_LISTED:] else ""
        return ", ".join(map(quoted, names[:MOST_LISTED])) + more

"""Column names, which match whatever the spaces around them and, failing that, the case."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from dsal._lazy import lazy
from dsal.tables.text import tidy

MOST_LISTED = 20  # in a message: more shows a wide table's names, but buries the cause
NO_HEADER = "If the file has no header, pass header=False, which names its columns 0, 1 and so on"


def folded(name: str) -> str:
    return tidy(name).casefold()


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "...")


def by_place(count: int) -> list[str]:
    """As pandas names them, so that one model serves both."""
    return list(map(str, range(count)))


@dataclass
class Header:
    """The names of a file's columns. Some may be empty, and some the same."""

    names: list[str]
    where: str
    are_places: bool = False  # the file has no names of its own
    hidden: list[str] = field(default_factory=list)  # are last among the names, but no features

    @classmethod
    def of(cls, cells: Iterable[str], where: str) -> "Header":
        return cls(list(map(tidy, cells)), where)

    @property
    def shown(self) -> list[str]:
        return [name for name in self.names[: len(self.names) - len(self.hidden)] if name]

    @lazy
    def repeated(self) -> set[str]:
        return {name for name, count in Counter(self.names).items() if name and count > 1}

    def find(self, name: str) -> int | None:
        """An array's names, x0 and so on, serve for places too."""
        if (at := self._exact.get(name)) is not None:
            return at
        name = name.removeprefix("x") if self.are_places else name
        return self._exact.get(tidy(name), self._loose.get(folded(name)))

    def position(self, name: str) -> int:
        if (at := self.find(name)) is None:
            raise ValueError(
                f"{self.where}: no column is named {quoted(name)}; there are {self.listed()}"
            )
        if (own := self.names[at]) in self.repeated:
            first = self.names.index(own)
            raise ValueError(
                f"{self.where}: columns {first + 1} and {at + 1} are both named {quoted(own)}; "
                "rename one, or leave both out"
            )
        return at

    def spelling(self, name: str) -> str:
        return self.names[self.position(name)]

    def listed(self) -> str:
        names = list(self._exact)
        more = f" and {len(names) - MOST_LISTED:,} more" if names[MOST_LISTED:] else ""
        return ", ".join(map(quoted, names[:MOST_LISTED])) + more

    @lazy
    def _exact(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names) if name}

    @lazy
    def _loose(self) -> dict[str, int]:
        uses = Counter(map(folded, self._exact))
        return {folded(x): at for x, at in self._exact.items() if uses[folded(x)] == 1}

"""What a user may say of how a table's files are written."""

from dataclasses import dataclass, field

from dsal.tables.columns import Markers


@dataclass(frozen=True)
class Options:
    """None leaves it to the file to show."""

    delimiter: str | None = None
    mark: str | None = None  # of decimals
    encoding: str | None = None
    header: bool | None = None
    quotes: bool = True
    missing: Markers = field(default_factory=Markers)
    places: list[str] | None = None  # the columns of a model's training file, if it had no header
    targets: list[str] | None = None  # those of them that new rows may lack
    casts: bool = False  # typed values are spelt by Arrow, as in the fits of model format 2

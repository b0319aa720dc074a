"""Tells a table from LIBSVM text."""

import re
from contextlib import closing, suppress

from dsal.io._ranks import shares_of, together
from dsal.io._text import Pipe, Unreadable, first_bytes, line_blocks
from dsal.problem.ranks import Ranks

_HEAD_BYTES = 64 << 10  # more sees past longer comments and titles, and delays a slow pipe
_NAME = re.compile(r"(?i)\.(csv|tsv|tab|parquet|pq|feather|arrow)(\.(gz|bz2|xz|zst|zip))?$")
_LABEL = re.compile(rb"[-+.\d][-+.\deE]*")
_PAIR = re.compile(rb"\s+(\d+|qid):")


def typed_form(path: str) -> str | None:
    start = first_bytes(path, 6)
    return "Parquet" if start.startswith(b"PAR1") else "Feather" if start == b"ARROW1" else None


def are_tables(paths: list[str], expected: bool, ranks: Ranks) -> bool:
    """Files that show neither form are what is `expected`. Each rank looks at its own."""

    def look() -> list[tuple[str, bool | None]]:
        shares = shares_of(ranks.rank, ranks.size, len(paths))
        for share in shares:
            if share.parts > 1 and isinstance(path := paths[share.file], Pipe):
                raise ValueError(f"{path} is not a regular file, so ranks cannot share it")
        return [(paths[share.file], _is_table(paths[share.file], expected)) for share in shares]

    found = {form: path for own in together(ranks, look)[::-1] for path, form in own[::-1]}
    if True in found and False in found:
        raise ValueError(
            f"{found[True]} looks like CSV or another table, but {found[False]} is LIBSVM text"
        )
    return True in found or (expected and False not in found)


def _is_table(path: str, expected: bool) -> bool | None:
    """The content counts for more than the name, since LIBSVM text may have any."""
    is_named = bool(_NAME.search(path))
    with suppress(Unreadable), closing(line_blocks(path, _HEAD_BYTES)) as blocks:
        if typed_form(path):
            return True
        head = next((bytes(block) for block in blocks if block), b"")
        lines = (x.partition(b"#")[0].strip() for x in head.lstrip(b"\xef\xbb\xbf").splitlines())
        rows = [line for line in lines if line and not _LABEL.fullmatch(line)]
        if not rows:
            return None
        if (label := _LABEL.match(rows[0])) and _PAIR.match(rows[0], label.end()):
            return False
        if is_named or (expected and re.search(rb"[,;\t|]", head)):
            return True
        if re.search(rb"[,;\t]", rows[-1]) and not any(map(_PAIR.search, rows[:2])):
            return True
    return None  # whichever reader follows says what is wrong

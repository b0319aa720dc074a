"""Words for what the LIBSVM parser refused."""

import re
import unicodedata

from dsal._kernels.libsvm import most_index

_TOKEN = re.compile(rb"[^\s#]*")
_REST_OF_ROW = re.compile(rb"[^\r\n#]{0,1000}")
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_NOT_FINITE = r"(?i)[+-]?(nan|inf|infinity)"
_TABLE = "looks like CSV or another table, but a LIBSVM line is 'label index:value ...'"


def token_at(block: memoryview, at: int) -> str:
    return _text(_TOKEN, block, at)


def explain(fault: str, block: memoryview, at: int, dtype: str) -> str:
    if fault == "index repeated":
        return f"index {at} occurs twice in the row"
    token = token_at(block[: at + 1000], at)
    shown = repr(token if len(token) <= 40 else token[:40] + "...")
    if fault == "index too small":
        return (
            f"{shown} has index 0, but indices were to count from 1, so columns would shift; "
            "set zero_based=True for each file that counts from 0, in training too"
        )
    if fault == "index too large":
        return f"the index of {shown} is past the limit of {most_index:,}"
    if fault == "value too large":
        return f"the value of {shown} is too large for {dtype}"
    if cause := _odd_character(token):
        return f"{shown} {cause}"
    if fault == "bad label":
        return f"{shown} {_bad_label(token, _text(_REST_OF_ROW, block, at))}"
    return f"{shown} {_bad_pair(token, _text(_REST_OF_ROW, block, at))}"


def _text(pattern: re.Pattern[bytes], block: memoryview, at: int) -> str:
    found = pattern.match(block, at)
    return found[0].decode(errors="replace") if found else ""


def _odd_character(token: str) -> str | None:
    for character in token:
        if character == "\x1b":
            return "holds a terminal colour code"
        if character == "\ufffd" or character < " ":
            return "holds bytes that are not text; the file is binary, damaged or in a code page"
        if not (character.isascii() or character.isalpha()):
            name = unicodedata.name(character, "unnamed").lower()
            return f"holds U+{ord(character):04X} ({name}); numbers and spaces must be ASCII"
    return None


def _bad_label(token: str, row: str) -> str:
    if re.fullmatch(rf"\d+:{_NUMBER}|qid:\d+", token):
        return "stands where the label should be: the row has no label"
    if token.startswith("version") and "git-lfs" in row:
        return "starts a Git LFS pointer, not the data; run 'git lfs pull'"
    if re.search(r'[,;]\d+:|^"', token) or (":" not in row and re.search("[,;\t]", row)):
        return _TABLE
    if re.fullmatch(r"[+-]?\d+(,\d+)+", token):
        return "is a multilabel list or has a decimal comma; a row takes one label, such as 1.5"
    if re.fullmatch(_NOT_FINITE, token) or re.fullmatch(_NUMBER, token):
        return "is not a finite label"
    return "is not a number, as a label must be; a title or header needs a '#' before it"


def _bad_pair(token: str, row: str) -> str:
    index, colon, value = token.partition(":")
    if not colon:
        return "is not index:value" + ("" if ":" in row else f"; the line {_TABLE}")
    if re.fullmatch(rf"\d+:\d+:{_NUMBER}", token):
        return "is field:index:value, which is the LIBFFM format, not LIBSVM"
    if index == "qid":
        return "has a query id that is not an integer"
    if not index.isdecimal():
        return "has an index that is negative or not a plain whole number"
    if not value:
        return "has no value after the colon"
    if re.fullmatch(r"[+-]?[\d.]*(,[\d.]+)+([eE][+-]?\d+)?", value):
        return "has a decimal comma or a thousands separator; write numbers like 1234.5"
    if re.fullmatch(_NOT_FINITE, value):
        return "is NaN or infinite; values must be finite"
    return "has a value that is not a number"

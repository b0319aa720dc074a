"""The words of texts. Saved models depend on this rule:

- A word starts with a letter or a digit (Unicode's categories L and N), and goes on over letters,
  digits, combining marks (M) and the joiners U+200C, U+200D and U+2060.
- It also goes on over an apostrophe, ' or U+2019, between two letters; the first may bear marks.
- It is decomposed (NFD), case-folded and composed (NFC). U+2019 becomes ', and Turkish dotted and
  dotless I both become i, since the language of a capital I is not known.

All else separates words. Scripts without spaces are not segmented.
"""

import re
from collections.abc import Sequence
from functools import cache
from unicodedata import category, normalize

import numpy as np

from dsal._kernels import words as kernel
from dsal._types import Array

SEPARATOR, APOSTROPHE, MARK, DIGIT, LETTER = range(5)  # as in words.h
BYTES_FOR_A_THREAD = 1 << 18  # fewer use more threads, each with a vocabulary to be merged

_BY_CHARACTER = dict.fromkeys("'\u2019", APOSTROPHE) | dict.fromkeys("\u200c\u200d\u2060", MARK)
_BY_CATEGORY = {"L": LETTER, "N": DIGIT, "M": MARK}
_A, _M, _D, _L = map(chr, (APOSTROPHE, MARK, DIGIT, LETTER))
_WORD_IN_KINDS = re.compile(f"(?:{_L}[{_L}{_M}]*(?:{_A}(?={_L}))?|{_D}[{_D}{_M}]*)+")
_WORD_IN_ASCII = re.compile("[a-z0-9]+(?:'(?<=[a-z]')[a-z][a-z0-9]*)*")
# Only with a dot above or an iota below does it matter that a word is decomposed before folding.
_DOT_OR_IOTA = re.compile("[\u0130\u0307\u0345\u1f80-\u1fff]")


class _Kinds(dict[int, int]):
    """By code point, of those met so far."""

    def __missing__(self, point: int) -> int:
        kind = _BY_CHARACTER.get(chr(point)) or _BY_CATEGORY.get(category(chr(point))[0], SEPARATOR)
        return self.setdefault(point, kind)


_KINDS = _Kinds()


def words_in(text: str) -> list[str]:
    """The words of one text, in order."""
    if text.isascii():
        return _WORD_IN_ASCII.findall(text.lower())
    found = _WORD_IN_KINDS.finditer(text.translate(_KINDS))
    return _folded(" ".join([text[x.start() : x.end()] for x in found]))


def find_words(texts: Sequence[str | None], threads: int) -> tuple[Array, Array, Array, list[str]]:
    """The `indptr`, `indices` and `data` of a CSR matrix that counts each text's words, and those
    words. Both are in the order of first occurrence."""
    spelled = [(text or "").encode(errors="surrogatepass") for text in texts]
    sizes, joined = np.fromiter(map(len, spelled), np.int64, len(texts)), b"".join(spelled)
    del spelled
    addresses = np.frombuffer(joined, np.uint8).ctypes.data + sizes.cumsum() - sizes
    total = int(sizes.sum())
    parts = max(1, min(threads, total // BYTES_FOR_A_THREAD))
    cuts = np.searchsorted(sizes.cumsum(), np.arange(1, parts) * (total // parts))
    # No part is empty, so that one huge text stays on the thread that hears Ctrl-C.
    bounds = [*sorted({0, *cuts}), len(texts)]
    return kernel.find(addresses, sizes, bounds, _low_kinds(), _KINDS.__getitem__, _merged)


@cache
def _low_kinds() -> Array:
    """Most alphabets lie below U+1000. Knowing these spares decoding their texts twice."""
    return np.array([_KINDS[point] for point in range(0x1000)], np.uint8)


def _folded(tokens: str) -> list[str]:
    """The word of each token. Spaces separate them."""
    text = (normalize("NFD", tokens) if _DOT_OR_IOTA.search(tokens) else tokens).casefold()
    text = text.replace("\u2019", "'").replace("\u0131", "i").replace("i\u0307", "i")
    # One by one, since composing is slow and most words are seen at once not to need it.
    return [normalize("NFC", word) for word in text.split()]


def _merged(tokens: str) -> tuple[Array, list[str]]:
    """The code of each token's word, and the words."""
    if tokens.isascii():  # the kernel has folded these
        words = tokens.split()
        return np.arange(len(words)), words
    codes: dict[str, int] = {}
    return np.array([codes.setdefault(word, len(codes)) for word in _folded(tokens)]), list(codes)

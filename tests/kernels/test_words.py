"""The words of texts, against the rule written out character by character."""

import random
from collections import Counter
from itertools import pairwise
from unicodedata import category, normalize

import numpy as np
import pytest

from dsal.tables import tokens
from dsal.tables.tokens import find_words, words_in

ASCII = "abIiZ019'' _-.@[`{\0\n"
TRICKY = (
    "aAiI1 ''\u2019ßẞİ\u0131Σςᾳé한\u1112\u1161Йж中𐐀²≠\u0301\u0307\u0327\u0338\u0345"
    "\u200c\u200d\u2060\ufe0f\xa0\u1361😀क\u093f\u094d\u0958।ب\u064eש\u05b8"
)


@pytest.fixture(autouse=True)
def vector_code():
    """The kernel has none, so once is enough."""


@pytest.fixture(autouse=True)
def threads_for_short_texts(monkeypatch):
    monkeypatch.setattr(tokens, "BYTES_FOR_A_THREAD", 1)


def reference(text):
    spelled, last = [], None
    for character, following in pairwise((text or "") + " "):
        kind = category(character)[0]
        is_mark = kind == "M" or character in "\u200c\u200d\u2060"
        if kind in "LN":
            spelled.append(spelled.pop() + character if last else character)
            last = kind
        elif last and is_mark:
            spelled[-1] += character
        elif last == "L" and character in "'\u2019" and following.isalpha():
            spelled[-1] += "'"
        else:
            last = None
    folded = (normalize("NFD", x).casefold().replace("\u0131", "i") for x in spelled)
    return [*Counter(normalize("NFC", x.replace("i\u0307", "i")) for x in folded).items()]


def rows_of(texts, threads=2):
    indptr, codes, counts, words = find_words(texts, threads)
    assert (indptr.dtype, codes.dtype, indptr[-1]) == (np.int64, np.int32, codes.size)
    entries = [(words[code], count) for code, count in zip(codes, counts, strict=True)]
    assert words == list(dict(entries))
    return [entries[begin:end] for begin, end in pairwise(indptr)]


def random_texts(alphabet, count=1500):
    rng = random.Random(0)
    return ["".join(rng.choices(alphabet, k=rng.randrange(40))) for _ in range(count)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("I don't, DON\u2019T 'like' a_b 90's", "i don't like a b 90 s"),
        ("Straße STRASSE café cafe\u0301", "strasse café"),
        ("ΛΌΓΟΣ λόγος", "λόγοσ"),
        ("İyi iyi KIZ k\u0131z", "iyi kiz"),
        ("«Привет», ПРИВЕТ—мир", "привет мир"),
        ("हिन्दी भाषा। தமிழ்", "हिन्दी भाषा தமிழ்"),
        ("كَتَبَ، שָׁלוֹם", "كَتَبَ שָׁלוֹם"),
        ("می\u200cروم", "می\u200cروم"),
        ("ሰላም፡ዓለም 你好。世界", "ሰላም ዓለም 你好 世界"),
        ("❤\ufe0f 👩\u200d💻", ""),
    ],
)
def test_examples(text, words):
    counts = Counter(words_in(text))
    assert [*counts] == normalize("NFC", words).split() and rows_of([text]) == [[*counts.items()]]


@pytest.mark.parametrize(
    "alphabet",
    [ASCII, TRICKY, "aaaaaaaAb ", [chr(x) for x in range(0, 0x21000, 7) if x >> 11 != 27]],
    ids=["ascii", "tricky", "long", "any"],
)
def test_random_texts_in_any_form_on_any_threads(alphabet):
    texts = random_texts(alphabet)
    expected = list(map(reference, texts))
    for threads, form in (1, None), (2, "NFC"), (5, "NFD"):
        spelled = [normalize(form, text) for text in texts] if form else texts
        assert [[*Counter(words_in(text)).items()] for text in spelled] == expected
        assert rows_of(spelled, threads) == expected


def test_no_texts_missing_ones_and_lone_surrogates():
    assert rows_of([]) == [] and rows_of([None, ""]) == [[], []]
    assert rows_of([None, "a\ud800a b"]) == [[], [("a", 2), ("b", 1)]]


def test_a_long_text_and_a_long_word():
    many = [f"w{k}" for k in range(70_000)]
    found = rows_of([" ".join(many * 2), "Я" * 100_000, "W7"], 4)
    assert found == [[(word, 2) for word in many], [("я" * 100_000, 1)], [("w7", 1)]]

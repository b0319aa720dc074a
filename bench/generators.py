"""Seeded stand-ins for public data sets that are too big to ship, or not ours to ship.

Each function returns X and, except for `newsgroups` and `claims`, labels of -1 and 1. `scale`
multiplies the rows of the tall sets, and the columns of the one that has few rows. The logs keep
their width at every scale.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse
from sklearn.datasets import make_classification
from sklearn.feature_extraction.text import TfidfTransformer

from dsal._types import Array

Data = tuple[Any, Array]


class Field(NamedTuple):
    levels: int
    skew: float  # the exponent of its Zipf law
    follows: str | None = None  # an earlier field that decides this one in most rows


CLICK_FIELDS = {
    "address": Field(700_000, 0.8),
    "device": Field(250_000, 1.0, "address"),
    "model": Field(8_000, 1.1, "device"),
    "device type": Field(5, 2.5, "model"),
    "connection": Field(4, 2.0, "device"),
    "site": Field(8_000, 1.3),
    "domain": Field(600, 1.4, "site"),
    "category": Field(30, 1.5, "domain"),
    "position": Field(7, 2.0, "site"),
    "slot": Field(170, 1.3, "site"),
    "advert": Field(2_600, 1.1),
    "campaign": Field(430, 1.1, "advert"),
    "advertiser": Field(60, 1.2, "campaign"),
    "size": Field(9, 2.5, "advert"),
    "hour": Field(24, 0.2),
}
TUTORING_FIELDS = {
    "step": Field(900_000, 0.9),
    "step name": Field(190_000, 0.9, "step"),
    "problem": Field(60_000, 0.9, "step name"),
    "section": Field(190, 0.6, "problem"),
    "unit": Field(50, 0.6, "section"),
    "subskill": Field(1_800, 1.0, "step"),
    "skill": Field(1_000, 1.0, "subskill"),
    "student": Field(6_000, 0.4),
    "view": Field(12, 2.5),
}
INSURANCE_FIELDS = {
    "driver age": Field(80, 0.5),
    "bonus": Field(110, 1.8, "driver age"),
    "density": Field(1_600, 0.9),
    "region": Field(22, 1.1, "density"),
    "area": Field(6, 0.4, "density"),
    "vehicle age": Field(70, 1.1),
    "brand": Field(11, 1.0),
    "power": Field(12, 0.9),
    "fuel": Field(2, 0.1),
    "months insured": Field(12, 0.8),
}
LOYALTY = 0.9  # the share of rows in which a field follows its leader


def clicks(scale: float = 1.0, seed: int = 0) -> Data:
    """Like Avazu: 2 million rows of unit length, a million hashed columns, 15 entries a row."""
    rng = np.random.default_rng(seed)
    X, y = _log(rng, round(2e6 * scale), CLICK_FIELDS, relevant=0.2, log_odds=-2.0)
    X.data[:] = len(CLICK_FIELDS) ** -0.5
    return X, y


def tutoring(scale: float = 1.0, seed: int = 0) -> Data:
    """Like KDD Cup 2010: 2 million binary rows, over a million columns, 9 entries a row."""
    rng = np.random.default_rng(seed)
    return _log(rng, round(2e6 * scale), TUTORING_FIELDS, relevant=0.3, log_odds=2.0)


def insurance(scale: float = 1.0, seed: int = 0) -> Data:
    """Like motor claims: 680,000 policies, 5% with a claim, as ten fields and their 45 pairs.

    A field's column is the sum of some columns of each of its pairs, so X is very collinear.
    """
    X, margins, sample = _policies(scale, seed, pairs=True)
    return X, np.where(margins > sample.logistic(size=len(margins)), 1.0, -1.0)


def claims(scale: float = 1.0, seed: int = 0, pairs: bool = True) -> tuple[Any, Array, Array]:
    """The policies of `insurance`, the count of each one's claims, and their sum in thousands."""
    X, margins, sample = _policies(scale, seed, pairs)
    counts = sample.poisson(np.exp(margins)).astype(np.float64)
    sizes = X @ (sample.standard_normal(X.shape[1]) * (sample.random(X.shape[1]) < 0.1))
    means = 2 * np.exp(0.4 * (sizes - sizes.mean()) / sizes.std())
    return X, counts, sample.gamma(counts, means)


def _policies(scale: float, seed: int, pairs: bool) -> tuple[Any, Array, Generator]:
    """X, the logarithm of each row's risk, and the generator to draw outcomes with."""
    population, sample = np.random.default_rng(seed).spawn(2)
    rows, fields = round(680_000 * scale), INSURANCE_FIELDS
    levels: dict[str, Array] = {}
    for name, field in fields.items():
        levels[name] = _levels(population, sample, rows, field, fields, levels)
    crosses = [
        names for size in ((1, 2) if pairs else (1,)) for names in combinations(fields, size)
    ]
    indices, margins, width = np.empty((rows, len(crosses)), np.int32), np.zeros(rows), 0
    for column, names in zip(indices.T, crosses, strict=True):
        shape = [fields[name].levels for name in names]
        codes, size = np.ravel_multi_index([levels[name] for name in names], shape), np.prod(shape)
        effects = population.standard_normal(size) * (population.random(size) < 0.3)
        margins += effects[codes] / len(names) ** 2
        occurs = np.bincount(codes) > 0
        column[:] = width + np.cumsum(occurs)[codes] - 1
        width += occurs.sum()
    margins = -3.2 + 0.8 * (margins - margins.mean()) / margins.std()
    return _one_hot(indices, width), margins, sample


def few_columns(scale: float = 1.0, seed: int = 0) -> Data:
    """Like a9a: 32,561 binary rows, 14 one-hot fields in 123 columns."""
    sizes = [5, 8, 5, 16, 5, 7, 14, 6, 5, 2, 2, 2, 5, 41]
    skews = [0.2, 2.0, 0.0, 1.2, 0.5, 1.3, 0.6, 1.0, 3.0, 1.0, 3.5, 4.3, 1.0, 3.2]
    leaders = {4: "3", 7: "5", 9: "7"}  # education twice over; marriage, relationship and sex
    fields = {str(k): Field(sizes[k], skews[k], leaders.get(k)) for k in range(len(sizes))}
    rng = np.random.default_rng(seed)
    return _log(rng, round(32_561 * scale), fields, relevant=0.8, log_odds=-1.6)


def text(scale: float = 1.0, seed: int = 0) -> Data:
    """Like the IMDB reviews: tf-idf of 25,000 documents, with about 75,000 words."""
    rng = np.random.default_rng(seed)
    lengths = _lengths(rng, round(25_000 * scale), median=160, spread=0.7)
    document, word, y, _ = _corpus(rng, lengths, vocabulary=300_000, topics=400, sides=0.03)
    return _tf_idf(document, word), y


def wide_text(scale: float = 1.0, seed: int = 0) -> Data:
    """Like 20 Newsgroups with word pairs: tf-idf of 20,000 posts, with 1.6 million columns."""
    return _posts(scale, seed, topics=2_000)[:2]


def newsgroups(scale: float = 1.0, seed: int = 0) -> Data:
    """Posts like those of `wide_text`, but on 20 topics, which are the labels 0 to 19."""
    X, _, topic = _posts(scale, seed, topics=20)
    return X, topic


def _posts(scale: float, seed: int, topics: int) -> tuple[Any, Array, Array]:
    rng, vocabulary = np.random.default_rng(seed), 250_000
    lengths = _lengths(rng, round(20_000 * scale), median=160, spread=0.95)
    document, word, y, topic = _corpus(rng, lengths, vocabulary, topics, sides=0.05)

    # Stock phrases and quotations repeat pairs, and make rare columns nearly equal.
    phrases = np.flatnonzero(rng.random(len(word) // 2) < 0.45) * 2
    word[phrases + 1] = _zipf(rng, vocabulary, 1.2, vocabulary)[word[phrases]]
    starts, quoted = np.cumsum(lengths) - lengths, rng.integers(len(y), size=len(y))
    for post in np.flatnonzero(y == y[quoted]):
        size = min(lengths[post], lengths[quoted[post]]) // 2
        word[starts[post] :][:size] = word[starts[quoted[post]] :][:size]

    inside = document[1:] == document[:-1]
    pair = (vocabulary * (word[:-1] + 1) + word[1:])[inside]
    return _tf_idf(np.append(document, document[1:][inside]), np.append(word, pair)), y, topic


def small_dense(scale: float = 1.0, seed: int = 0) -> Data:
    """Like leukemia: 72 rows of 7,129 standardised genes, which share a few strong factors."""
    rng, rows, width, count = np.random.default_rng(seed), 72, round(7_129 * scale), 20
    factors = rng.standard_normal((rows, count))
    loadings = rng.standard_normal((count, width)) * np.arange(1, count + 1)[:, None] ** -0.5
    X = factors @ loadings + 1.8 * rng.standard_t(5, (rows, width))
    y = np.where(factors[:, 1] + factors[:, 2] > -0.55, 1.0, -1.0)
    return (X - X.mean(axis=0)) / X.std(axis=0), y


def unscaled_dense(scale: float = 1.0, seed: int = 0) -> Data:
    """Like Madelon: 2,000 rows of 500 integers near 490, of which 20 are collinear and relevant."""
    shape = {"n_informative": 5, "n_redundant": 15, "n_clusters_per_class": 16}
    X, y = make_classification(round(2_000 * scale), 500, **shape, random_state=seed)
    rng = np.random.default_rng(seed)
    X *= rng.uniform(0.6, 45, 500)
    return np.round(X + rng.uniform(475, 505, 500)), 2.0 * y - 1


def correlated_dense(scale: float = 1.0, seed: int = 0) -> Data:
    """1,000 rows of 5,000 columns, with a correlation of 0.9 within each run of 50."""
    rng, rows = np.random.default_rng(seed), round(1_000 * scale)
    X = np.repeat(rng.normal(0, 0.9**0.5, (rows, 100)), 50, axis=1)
    X += rng.normal(0, 0.1**0.5, X.shape)
    margins = X[:, :500] @ rng.standard_normal(500)
    margins += rng.normal(0, margins.std() / 2, rows)
    return X, np.where(margins > np.median(margins), 1.0, -1.0)


def _zipf(rng: Generator, levels: int, skew: float, count: int) -> Array:
    weights = np.arange(1.0, levels + 1) ** -skew
    return _draw(rng, weights, count)


def _draw(rng: Generator, weights: Array, count: int) -> Array:
    """Independent draws. Shuffled counts are far quicker than a search for each draw."""
    counts = rng.multinomial(count, weights / weights.sum())
    return rng.permutation(np.repeat(np.arange(len(weights)), counts))


def _log(
    rng: Generator, rows: int, fields: dict[str, Field], relevant: float, log_odds: float
) -> Data:
    """One-hot rows with a logistic label. Every scale samples the same population."""
    population, sample = rng.spawn(2)
    width = sum(field.levels for field in fields.values())
    unused_columns = population.permutation(width)  # scattered, as by feature hashing
    effects = population.standard_normal(width) * (population.random(width) < relevant)
    indices, levels = np.empty((rows, len(fields)), np.int32), {}
    for position, (name, field) in enumerate(fields.items()):
        level = _levels(population, sample, rows, field, fields, levels)
        columns, unused_columns = np.split(unused_columns, [field.levels])
        levels[name], indices[:, position] = level, columns[level]
    indices.sort(axis=1)
    X = _one_hot(indices, width)
    margins = X @ effects
    margins = log_odds + 1.5 * (margins - margins.mean()) / margins.std()
    return X, np.where(margins > sample.logistic(size=rows), 1.0, -1.0)


def _levels(
    population: Generator,
    sample: Generator,
    rows: int,
    field: Field,
    fields: dict[str, Field],
    earlier: dict[str, Array],
) -> Array:
    level = _zipf(sample, field.levels, field.skew, rows)
    if field.follows:
        usual = _zipf(population, field.levels, field.skew, fields[field.follows].levels)
        loyal = sample.random(rows) < LOYALTY
        level[loyal] = usual[earlier[field.follows][loyal]]
    return level


def _one_hot(indices: Array, width: int) -> Any:
    rows, per_row = indices.shape
    indptr = per_row * np.arange(rows + 1)
    return sparse.csr_matrix((np.ones(indices.size), indices.ravel(), indptr), (rows, width))


def _lengths(rng: Generator, documents: int, median: float, spread: float) -> Array:
    return np.ceil(rng.lognormal(np.log(median), spread, documents)).astype(np.int64)


def _corpus(
    rng: Generator, lengths: Array, vocabulary: int, topics: int, sides: float
) -> tuple[Array, Array, Array, Array]:
    """Each token's document and word, and each document's label and topic.

    A token is a common word, a word of its document's topic, or (a share `sides` of them) a word
    that leans to one label.
    """
    rank = np.arange(vocabulary)
    frequency = 1 / ((rank + 2.0) * (1 + rank / 4_000) ** 1.1)
    document = np.repeat(np.arange(len(lengths)), lengths)
    word, source = _draw(rng, frequency, len(document)), rng.random(len(document))
    content = frequency * (rank > 30)

    topic = rng.integers(topics, size=len(lengths))
    glossaries = _draw(rng, content**0.8, topics * 300).reshape(topics, -1)
    topical = np.flatnonzero(source > 0.85)
    word[topical] = glossaries[topic[document[topical]], _zipf(rng, 300, 1.0, len(topical))]

    y = np.where(rng.normal(size=topics)[topic] > rng.normal(size=len(topic)), 1.0, -1.0)
    lexicons = _draw(rng, content**0.8, 2 * 2_000).reshape(2, -1)
    leaning = np.flatnonzero(source < 2 * sides)
    side = (y[document[leaning]] > 0) == (rng.random(len(leaning)) < 0.8)
    word[leaning] = lexicons[side.astype(int), _zipf(rng, 2_000, 0.8, len(leaning))]
    return document, word, y, topic


def _tf_idf(document: Array, term: Array) -> Any:
    terms, column = np.unique(term, return_inverse=True)
    column = np.random.default_rng(0).permutation(len(terms))[column]  # not in order of frequency
    counts = sparse.csr_matrix((np.ones(len(column)), (document, column)))
    return TfidfTransformer().fit_transform(counts).sorted_indices()

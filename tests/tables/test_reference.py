"""TableEncoder against plain Python and OneHotEncoder, on random tables of every library."""

import copy
import datetime
import hashlib
import json
import statistics
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import OneHotEncoder

from dsal import TableEncoder
from dsal.problem.ranks import Ranks
from dsal.tables import fields
from dsal.tables.statistics import quantile_cuts

pytestmark = pytest.mark.filterwarnings("ignore:Many values were unseen")

EPOCH = datetime.datetime(1970, 1, 1)
CATEGORIES = "city", "code", "flag"


def chunked(columns):
    table = pa.table(columns)
    parts = [table[:1], table[1:1], table[1:]]
    return pa.concat_tables(
        part.set_column(0, "city", part["city"].dictionary_encode()) for part in parts
    )


LIBRARIES = {
    "pandas": pd.DataFrame,
    "objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "category": lambda columns: pd.DataFrame(columns).astype({"city": "category"}),
    "backed": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "categorical": lambda columns: pl.DataFrame(columns).cast({"city": pl.Categorical}),
    "arrow": pa.table,
    "chunked": chunked,
    "batch": pa.RecordBatch.from_pydict,
}


def random_columns(rng, rows):
    columns = {
        "city": [f"c{k}" for k in rng.geometric(0.3, rows)],
        "code": (rng.geometric(0.4, rows) * 7000 - 9000).tolist(),
        "flag": (rng.random(rows) < 0.3).tolist(),
        "size": rng.normal(size=rows).round(rng.integers(3)).tolist(),
        "when": [EPOCH + datetime.timedelta(hours=int(k)) for k in rng.normal(0, 1e5, rows)],
    }
    for values in columns.values():
        for row in np.flatnonzero(rng.random(rows - 2) < rng.choice([0, 0.2])):
            values[row + 2] = None
    return columns


def seconds(moment):
    return (moment - EPOCH).total_seconds()


def cuts_of(values, bins):
    """Where ties leave too few quantiles, test_bins.py checks what takes their place."""
    ordered = sorted(x for x in values if x is not None)
    starts = [ordered[k * len(ordered) // bins] for k in range(bins)]
    after_ties = {
        min([y for y in ordered if y > x], default=x) for x in starts if starts.count(x) > 1
    }
    if len(cuts := sorted({*starts, *after_ties})[1:]) == bins - 1:
        return cuts
    distinct = sorted(set(ordered))
    codes = np.array([distinct.index(x) for x in ordered], float)
    return [distinct[int(code)] for code in quantile_cuts(codes, bins, Ranks())]


def bin_of(value, cuts):
    def text(cut):
        return f"{cut + 0.0:g}" if isinstance(cut, float) else str(cut).removesuffix(" 00:00:00")

    low, high = [text(x) for x in cuts if x <= value], [text(x) for x in cuts if x > value]
    return f"[{['-inf', *low][-1]}, {[*high, 'inf'][0]})"


def levels_of(columns, train, bins):
    def each(name, level):
        return [None if x is None else str(level(x)) for x in columns[name]]

    levels = {name: each(name, str) for name in CATEGORIES}
    for name in ("size", "when") if bins else ():
        cuts = cuts_of(train[name], bins)
        levels[name] = each(name, lambda x, cuts=cuts: bin_of(x, cuts))
    levels["when.month"] = each("when", lambda x: x.month)
    levels["when.weekday"] = each("when", lambda x: f"{x:%A}")
    return levels | {"when.hour": each("when", lambda x: x.hour)}


def scaled(train, new, name):
    number = seconds if name == "when" else float
    known = [number(x) for x in train[name] if x is not None]
    mean, spread = statistics.mean(known), 2 * statistics.pstdev(known)
    return [None if x is None else (number(x) - mean) / spread for x in new[name]]


def groups_of(levels, crosses):
    singles = [(name,) for name in levels]
    return singles + list(combinations(levels, 2) if crosses == "pairs" else crosses or [])


def expected(train, new, crosses, min_count, bins):
    """Each column of the matrix, by name."""
    seen, levels, matrix = levels_of(train, train, bins), levels_of(new, train, bins), {}
    for name in () if bins else ("size", "when"):
        matrix[name] = [x or 0 for x in scaled(train, new, name)]
        if None in train[name]:
            matrix[f"{name}=<missing>"] = [x is None for x in new[name]]
    for group in groups_of(seen, crosses):
        counts = Counter(zip(*map(seen.get, group), strict=True))
        rows = list(zip(*map(levels.get, group), strict=True))
        for key in (key for key in counts if counts[key] >= min_count):
            words = (f"{name}={x or '<missing>'}" for name, x in zip(group, key, strict=True))
            matrix[" & ".join(words)] = [row == key for row in rows]
        if min(counts.values()) < min_count:
            name = " & ".join(f"{name}=<rare>" for name in group)
            matrix[name] = [counts[row] < min_count for row in rows]
    return matrix


def documented_column(bits, *pairs):
    """The hash as docs/formats.md gives it."""
    digests = (hashlib.blake2b(json.dumps(x).encode(), digest_size=8).digest() for x in pairs)
    key = sum(int.from_bytes(digest, "little") // 2 for digest in digests) % 2**64
    key = (key ^ key >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    key = (key ^ key >> 27) * 0x94D049BB133111EB % 2**64
    return (key ^ key >> 31) >> (64 - bits)


def expected_hashed(train, new, crosses, bins, bits):
    levels, matrix = levels_of(new, train, bins), np.zeros((len(new["city"]), 2**bits))
    levels["flag"] = [None if x is None else str(int(x)) for x in new["flag"]]
    for name in () if bins else ("size", "when"):
        for row, x in zip(matrix, scaled(train, new, name), strict=True):
            level, value = (None, 1) if x is None else ("number", x)
            row[documented_column(bits, [name, level])] += value
    for group in groups_of(levels, crosses):
        for k, row in enumerate(matrix):
            row[documented_column(bits, *([name, levels[name][k]] for name in group))] += 1
    return matrix


def random_case(library, seed):
    rng = np.random.default_rng([seed, list(LIBRARIES).index(library)])
    crosses = [None, "pairs", [("code", "city"), ("flag", "when.weekday", "city")]][seed % 3]
    settings = {"crosses": crosses, "bins": [None, int(rng.integers(2, 9))][seed % 2]}
    return random_columns(rng, rng.integers(8, 45)), random_columns(rng, 20), settings


def assert_identical(X, Y):
    assert X.shape == Y.shape
    for part in "indptr", "indices", "data":
        assert_array_equal(getattr(X, part), getattr(Y, part))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_dictionary_gives_the_columns_of_plain_python(library, seed):
    train, new, settings = random_case(library, seed)
    settings["min_count"] = [1, 2, 1, 1, 3, 2][seed]
    make, encoder = LIBRARIES[library], TableEncoder(["code"], **settings)
    first = encoder.fit_transform(table := make(train))
    assert_identical(first, copy.copy(encoder).fit(table).transform(table))
    assert table.equals(make(train))
    names, wanted = encoder.get_feature_names_out(), expected(train, new, **settings)
    assert sorted(names) == sorted(wanted)
    X = encoder.transform(table := make(new))
    assert (X.format, X.dtype) == ("csr", np.float64)
    assert_allclose(X.toarray().T, [wanted[name] for name in names], atol=1e-13)
    assert all(np.all(np.diff(row) > 0) for row in np.split(X.indices, X.indptr))
    assert np.concatenate(encoder.groups_).tolist() == list(range(len(names)))
    assert all(np.count_nonzero(X.toarray()[:, x], axis=1).max() <= 1 for x in encoder.groups_)
    for rows in slice(5, 6), slice(0, 0):
        assert_identical(encoder.transform(table[rows]), X[rows])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("library", LIBRARIES)
def test_hashing_follows_the_manual(library, seed):
    train, new, settings = random_case(library, seed)
    make, encoder = LIBRARIES[library], TableEncoder(["code"], hash_bits=6, **settings)
    assert_identical(encoder.fit_transform(make(train)), encoder.transform(make(train)))
    X = encoder.transform(make(new))
    assert_allclose(X.toarray(), expected_hashed(train, new, bits=6, **settings), atol=1e-13)
    assert all(np.all(np.diff(row) > 0) for row in np.split(X.indices, X.indptr))
    assert encoder.transform(make(new)[:0]).shape == (0, 64) and encoder.groups_ is None
    assert encoder.get_feature_names_out()[63] == "hash=63"


@pytest.mark.parametrize(
    ("row", "bits", "columns"),
    [
        ({"city": "Paris", "hour": 7}, 20, [81392, 122701, 820011]),
        ({"city": "Zürich"}, 32, [1162069973]),
        ({"city": None}, 31, [1824697052]),
        ({"flag": True}, 24, [15748130]),
        ({"size": 2.5}, 24, [4801266]),
        ({"when": datetime.datetime(2024, 2, 29)}, 24, [13054781]),
        ({"when": datetime.datetime(2024, 2, 29, 1, 2, 3, 500)}, 24, [16157766]),
        ({"wait": datetime.timedelta(minutes=2)}, 24, [15898005]),
    ],
)
def test_the_hash_never_changes(row, bits, columns):
    table = pa.Table.from_pylist([row])
    assert (
        TableEncoder("all", "pairs", hash_bits=bits).fit_transform(table).indices.tolist()
        == columns
    )


@pytest.mark.parametrize("kind", [np.int64, np.uint8, np.float32, str, object])
def test_an_array_matches_one_hot_encoder(kind):
    rng = np.random.default_rng(0)
    train, new = rng.integers(0, 8, (40, 3)).astype(kind), rng.integers(0, 10, (30, 3)).astype(kind)
    theirs = OneHotEncoder(handle_unknown="ignore").fit(train).transform(new)
    assert_identical(TableEncoder([0, 1, 2]).fit(train).transform(new), theirs)
    theirs = OneHotEncoder(handle_unknown="infrequent_if_exist", min_frequency=5).fit(train)
    ours = TableEncoder("all", min_count=5).fit(train)
    assert_identical(ours.transform(new), theirs.transform(new))


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_many_rows_and_levels_on_threads_match_one_hot_encoder(library, monkeypatch):
    monkeypatch.setattr("dsal._threads.Threads.__int__", lambda self: 3)
    rng, rows = np.random.default_rng(0), fields.ROWS_FOR_THREADS + 77
    codes = rng.integers(0, [20_000, 300, 3], (2 * rows, 3)) * 5
    crossed = np.column_stack([codes, *(a * 10**6 + b for a, b in combinations(codes.T, 2))])
    table = LIBRARIES[library](dict(zip("abc", codes.T, strict=True)))
    ours, theirs = TableEncoder("all", "pairs"), OneHotEncoder(handle_unknown="ignore")
    assert_identical(ours.fit_transform(table[:rows]), theirs.fit_transform(crossed[:rows]))
    assert_identical(ours.transform(table[rows:]), theirs.transform(crossed[rows:]))


@pytest.mark.parametrize("seed", range(20))
def test_bins_are_few_full_and_in_order(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([-1e308, -3, -0.0, 0, 5e-324, 1, 2, 1e308], 60, p=rng.dirichlet([0.4] * 8))
    X = TableEncoder(bins=(bins := 2 + seed % 7)).fit_transform(values[:, None])
    assert X.shape[1] == min(bins, len(set(values)))
    assert_array_equal(X.indices, np.searchsorted(cuts_of(values.tolist(), bins), values, "right"))
    assert set(X.indices) == set(range(X.shape[1]))


@pytest.mark.parametrize("unit", [1e-300, 1, 1.7e308])
def test_a_number_has_the_spread_of_a_level_with_half_the_rows(unit):
    X = TableEncoder().fit_transform(np.array([[-unit, unit], [unit, unit]] * 3))
    assert_allclose(X.toarray(), [[-0.5, 0], [0.5, 0]] * 3)

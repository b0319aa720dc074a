"""TableEncoder(steps=True): each feature is what its name says."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dsal


def make_table(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "size": np.where(rng.random(rows) < 0.1, np.nan, rng.lognormal(size=rows)),
        "code": rng.integers(8, size=rows),
        "city": rng.choice(["Lima", "Oslo", "Rome"], rows, p=[0.2, 0.5, 0.3]),
    }
    return pd.DataFrame(columns)


def condition(table, words):
    name, sign, value = re.fullmatch(r"(\w+)(?:\.level)?(<|>=|=)(.*)", words).groups()
    if sign == "=":
        return table[name].isna() if value == "<missing>" else table[name].astype(str) == value
    return table[name] < float(value) if sign == "<" else table[name] >= float(value)


def singles(column):
    return dsal.TableEncoder(steps=True).fit(pd.DataFrame({"x": column})).get_feature_names_out()


@pytest.mark.parametrize("crosses", ["pairs", [("city", "size", "code.level")]])
def test_features_are_products_of_their_named_conditions(crosses):
    encoder = dsal.TableEncoder(crosses=crosses, steps=True)
    X, names = encoder.fit_transform(table := make_table()), encoder.get_feature_names_out()
    assert len(set(names)) == len(names) == X.shape[1] == sum(map(len, encoder.groups_))
    for rows, found in (table, X), (new := make_table(seed=1), encoder.transform(new)):
        known = {x: condition(rows, x) for x in {x for name in names for x in name.split(" & ")}}
        wanted = [np.all([known[x] for x in name.split(" & ")], axis=0) for name in names]
        assert_array_equal(found.toarray().T, wanted)
    assert X[:, encoder.groups_[0]].mean(axis=0).max() <= 0.5  # each is on its rarer side


def test_an_unseen_level_or_a_first_missing_value_gives_each_feature_its_mean():
    encoder = dsal.TableEncoder(crosses="pairs", steps=True).fit(table := make_table())
    for name, value in ("city", "Bern"), ("code", np.nan):
        others = table[:1].loc[[0] * len(table)].assign(**{name: table[name].to_numpy()})
        found = encoder.transform(table[:1].assign(**{name: value})).toarray()
        assert_allclose(found, np.asarray(encoder.transform(others).mean(axis=0)), atol=1e-12)
    with pytest.warns(UserWarning, match="100% of column 'city', such as 'Bern'"):
        encoder.transform(table.assign(city="Bern"))


def test_cuts_lie_among_the_rare_values_and_in_the_tails():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=30_000)
    cuts = np.array([float(re.split("[<=]", name)[-1]) for name in singles(x)])
    assert np.count_nonzero(cuts > np.quantile(x, 0.99)) >= 8
    assert len(singles(x * (rng.random(len(x)) < 0.08))) > 200


def test_ids_and_constants_are_left_out_and_codes_get_levels():
    table = make_table().assign(ID=range(600), key=[f"k{k}" for k in range(600)], same=1, void=None)
    table["shop_id"] = np.arange(600) % 200
    names = dsal.TableEncoder(steps=True).fit(table).get_feature_names_out()
    found = {re.match(r"[\w.]+", name)[0] for name in names}
    assert found == {"size", "code", "code.level", "city", "shop_id", "shop_id.level"}


def test_a_cross_of_wide_columns_keeps_their_commonest_levels():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.zipf(1.3, (4000, 2)) % 900, columns=["a", "b"])
    encoder = dsal.TableEncoder("all", "pairs", steps=True).fit(table)
    assert 900 < len(cross := encoder.groups_[-1]) <= 1024
    assert encoder.get_feature_names_out()[cross[0]] == "a=1 & b=1"


def test_crosses_that_cannot_be_made():
    flags = np.random.default_rng(0).integers(2, size=(100, 22))
    with pytest.raises(ValueError, match="cells are past the limit"):
        dsal.TableEncoder("all", [tuple(range(22))], steps=True).fit(flags)
    with pytest.warns(UserWarning, match="Crosses with 'ID' are left out"):
        dsal.TableEncoder(None, [("ID", "city")], steps=True).fit(
            make_table().assign(ID=range(600))
        )


@pytest.mark.parametrize("settings", [{"bins": 4}, {"hash_bits": 8}, {"min_count": 2}])
def test_settings_that_steps_exclude(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        dsal.TableEncoder(steps=True, **settings).fit(make_table())

"""`dsal export`."""

import sys

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from dsal.cli import main


def test_it_agrees_with_predict_and_remembers_the_exposure(engine, tmp_path, monkeypatch, capsys):
    def dsal_says(line):
        monkeypatch.setattr(sys, "argv", ["dsal", *line.split()])
        assert main() == 0
        return capsys.readouterr().out

    monkeypatch.setattr("warnings.showwarning", None)  # so that it is put back after `main`
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "policy": np.arange(200),
            "city": rng.choice(["Zürich", "L'Aquila"], 200),
            "insured": rng.random(200) < 0.5,
            "years": rng.uniform(0.5, 2, 200),
        }
    )
    table["claims"] = rng.poisson(table.years * (1 + 3 * (table.city == "Zürich") + table.insured))
    table.to_csv("claims.csv", index=False)
    options = "--target claims --ignore policy --loss poisson --exposure years --auto --alpha 0.01"
    dsal_says(f"fit claims.csv {options} -o model")
    found = engine(dsal_says("export model --table policies --id policy"), table, "policies")
    assert found.policy.tolist() == table.policy.tolist()
    expected = np.array(dsal_says("predict model claims.csv").split(), float)
    assert_allclose(found.prediction, expected, rtol=1e-10)

"""What was released keeps working: released_interface.json gains entries, and never loses one."""

import argparse
import inspect
import json
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import dsal
from dsal.cli.arguments import parse
from dsal.estimators.solver_names import SOLVERS

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text())


def find(name):
    module, _, rest = name.partition(":")
    thing = import_module(module)
    for part in rest.split("."):
        thing = getattr(thing, part)
    return thing


def arguments(function):
    """Each argument as "name" or "name=default", with a "*" before the keyword-only ones."""
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        required = parameter.default is parameter.empty
        default = repr(parameter.default).replace(" ", "")
        words.append(parameter.name if required else f"{parameter.name}={default}")
    return words


def result_of(name):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(30, 4)), columns=list("abcd"))
    y, thing = np.arange(30) % 2, getattr(dsal, name)
    y = np.c_[y, 1 - y] if name.startswith("MultiTask") else y
    options = {"n_alphas": 3} if "n_alphas" in inspect.signature(thing).parameters else {}
    return thing(**options).fit(X, y) if inspect.isclass(thing) else thing(X, y, **options)


def flags():
    """For each command, the spellings of its options and the choices of each."""
    parsers = []

    def caught(parser, words):
        parsers.append(parser)
        raise SystemExit

    with (
        patch.object(argparse.ArgumentParser, "parse_known_args", caught),
        pytest.raises(SystemExit),
    ):
        parse([])
    commands = {"dsal": parsers[0], **parsers[0]._actions[-1].choices}
    return {
        name: [
            f"{flag} {choice}".strip()
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
            for choice in action.choices or [""]
        ]
        for name, parser in commands.items()
    }


@pytest.mark.parametrize("module", RELEASED["names"])
def test_public_names(module):
    assert set(RELEASED["names"][module].split()) <= set(import_module(module).__all__)


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_arguments_keep_their_order_and_defaults(name):
    old, new = RELEASED["arguments"][name].split(), arguments(find(name))
    positional = old[: old.index("*")] if "*" in old else old
    assert new[: len(positional)] == positional
    assert [word for word in new if word in old] == old
    assert all("=" in word or word in ("*", "params") for word in new if word not in old)


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_fitted_attributes(name):
    result = result_of(name)
    assert [key for key in RELEASED["attributes"][name].split() if not hasattr(result, key)] == []
    if hasattr(result, "history_"):
        assert set(RELEASED["history"].split()) <= set(result.history_)


def test_solver_names():
    assert RELEASED["solvers"].items() <= {k: kind.__name__ for k, kind in SOLVERS.items()}.items()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_command_line_flags(command):
    assert set(RELEASED["flags"][command].split(", ")) <= set(flags()[command])

"""Text that several docstrings share is written once, and filled in here."""

import inspect
from collections.abc import Callable
from string import Template
from typing import TypeVar

Documented = TypeVar("Documented")


def documented(**texts: str) -> Callable[[Documented], Documented]:
    """Puts each text in place of its `$name` in the docstring of a class or a function.

    A placeholder for several lines stands alone on its line, at the docstring's own indentation.
    Texts are dedented like docstrings: if the first line heads indented ones, open with a newline.
    """
    dedented = {name: inspect.cleandoc(text).rstrip() for name, text in texts.items()}

    def fill(thing: Documented) -> Documented:
        if thing.__doc__:  # python -OO drops docstrings
            thing.__doc__ = Template(inspect.cleandoc(thing.__doc__)).substitute(dedented)
        return thing

    return fill

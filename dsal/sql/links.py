"""From margins to means and probabilities. Each function takes the names of values."""

from collections.abc import Callable

from dsal.sql.query import Query
from dsal.sql.syntax import case, double

# Beyond these, PostgreSQL's EXP or a division of its result would be an error, not 0 or infinity.
LEAST_EXPONENT, MOST_EXPONENT = -700, "709.782712893384e0"
MOST_COMPARED = 8  # at once, for their largest: more take fewer stages, but their square in text


def exp(value: str) -> str:
    # SQLite reads 'Infinity' as 0, but its EXP overflows to infinity anyway.
    infinity = f"EXP({value} + {double(repr('Infinity'))})"
    ends = (f"{value} < {LEAST_EXPONENT}", "0"), (f"{value} > {MOST_EXPONENT}", infinity)
    return case(ends, f"EXP({value})")


def expit(value: str) -> str:
    return f"1 / (1 + {exp(f'-{value}')})"


MEANS: dict[str, Callable[[str], str]] = {
    **dict.fromkeys(["squared", "huber"], str),
    **dict.fromkeys(["poisson", "gamma", "tweedie"], exp),
    "logistic": expit,
}


def largest(query: Query, values: list[str]) -> str:
    """SQLite has no GREATEST, and the others no MAX of several arguments."""
    while len(values) > 1:
        heats = (values[k : k + MOST_COMPARED] for k in range(0, len(values), MOST_COMPARED))
        values = [query.value(_largest_of_few(heat)) for heat in heats]
    return values[0]


def probabilities(query: Query, margins: list[str], top: str, multi_class: str) -> list[str]:
    """Of more than two classes. `top` is the largest of the margins."""
    if multi_class == "ovr":
        top, *margins = (query.value(_log_expit(margin)) for margin in (top, *margins))
    odds = [query.value(exp(f"{margin} - {top}")) for margin in margins]
    total = query.value(" + ".join(odds))
    return [f"{own} / {total}" for own in odds]


def _largest_of_few(values: list[str]) -> str:
    tests = (" AND ".join(f"{x} >= {y}" for y in values[k + 1 :]) for k, x in enumerate(values))
    return case(zip(tests, values[:-1], strict=False), values[-1])


def _log_expit(value: str) -> str:
    return f"{case([(f'{value} < 0', value)], '0')} - LN(1 + {exp(f'-ABS({value})')})"

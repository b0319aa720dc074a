"""A query as a chain of stages, each of which works out values from those before it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from dsal.sql.syntax import identifier

MOST_JOINS = 60  # in a stage, since SQLite joins at most 64 tables
# A look-up of more entries is a join. A CASE is quicker for a few, but its branches are tried in
# turn, and each costs every engine far more to compile than a row of a table does.
MOST_INLINE = 48
_NAMES = re.compile(r"""'[^']*'|"[^"]*"|\b([vt]\d+)\b""")  # of values and look-ups, outside quotes


@dataclass
class _Stage:
    values: dict[str, str] = field(default_factory=dict)
    joins: set[str] = field(default_factory=set)


class Query:
    """Stages are materialised, or an engine would work a value out again at each of its uses."""

    def __init__(self, table: Sequence[str]) -> None:
        self._table, self._prefix = ".".join(map(identifier, table)), "dsal_"
        while table[-1].lower().startswith(self._prefix):
            self._prefix += "_"
        self._stages = [_Stage()]
        self._names: dict[str, str] = {}  # by expression
        self._first: dict[str, int] = {}  # the stage that works each value out
        self._last: dict[str, int] = {}  # and the last that reads it
        self._lookups: list[str] = []
        self._conditions: dict[str, str] = {}
        self._row = self.value("ROW_NUMBER() OVER ()")  # joins and threads would reorder the rows

    def column(self, name: str) -> str:
        """Qualified, since SQLite would take the bare name of an absent column for text."""
        return f"source.{identifier(name)}"

    def value(self, expression: str) -> str:
        """A name for an expression, either of columns or of other values and look-ups."""
        if expression in self._first:
            return expression
        if expression not in self._names:
            joins = _names_in(expression) & self._conditions.keys()
            reads = _names_in(" ".join([expression, *map(self._conditions.__getitem__, joins)]))
            reads -= joins
            at = max((self._first[name] + 1 for name in reads), default=0)
            while at < len(self._stages) and len(self._stages[at].joins | joins) > MOST_JOINS:
                at += 1
            if at == len(self._stages):
                self._stages.append(_Stage())
            name = self._names[expression] = f"v{len(self._names)}"
            self._stages[at].values[name] = expression
            self._stages[at].joins |= joins
            self._first[name] = self._last[name] = at
            self._last |= {name: max(self._last[name], at) for name in reads}
        return self._names[expression]

    def lookup(self, keys: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
        """Each row has its own keys and then results. They are NULL where no row matches."""
        name = f"t{len(self._lookups)}"
        own = [f"key{k}" for k in range(len(keys))]
        results = [f"result{k}" for k in range(len(rows[0]) - len(keys))]
        listed = ",\n  ".join(f"({', '.join(row)})" for row in rows)
        table, grouped = self._prefix + name, ", ".join(own + [f"MAX({x}) AS {x}" for x in results])
        # The grouping changes nothing, but SQLite would not index a bare list of over 32,000 rows.
        self._lookups.append(
            f"{table}_rows ({', '.join(own + results)}) AS (VALUES\n  {listed}\n),\n"
            f"{table} AS (SELECT {grouped} FROM {table}_rows GROUP BY {', '.join(own)})"
        )
        tests = (f"{name}.{column} = {key}" for column, key in zip(own, keys, strict=True))
        self._conditions[name] = " AND ".join(tests)
        return [f"{name}.{column}" for column in results]

    def select(self, outputs: dict[str, str]) -> str:
        """The whole text, given an expression of values for each column of the result."""
        wanted, source = _names_in(" ".join([self._row, *outputs.values()])), self._table
        parts = list(self._lookups)
        for at, stage in enumerate(self._stages):
            earlier = (name for name, first in self._first.items() if first < at)
            kept = ", ".join(name for name in earlier if name in wanted or self._last[name] > at)
            columns = [f"{expression} AS {name}" for name, expression in stage.values.items()]
            joins = "".join(
                f"\nLEFT JOIN {self._prefix}{name} AS {name} ON {condition}"
                for name, condition in self._conditions.items()
                if name in stage.joins
            )
            body, source = _select([kept, *columns], source), f"{self._prefix}stage{at}"
            parts.append(f"{source} AS MATERIALIZED ({body}{joins}\n)")
        stages = "(WITH\n" + ",\n".join(parts) + f"\nSELECT * FROM {source}\n)"
        named = [f"{expression} AS {identifier(name)}" for name, expression in outputs.items()]
        return f"{_select(named, stages)}\nORDER BY source.{self._row}"


def _select(columns: list[str], source: str) -> str:
    return "SELECT\n  " + ",\n  ".join(filter(None, columns)) + f"\nFROM {source} AS source"


def _names_in(expression: str) -> set[str]:
    return set(_NAMES.findall(expression)) - {""}

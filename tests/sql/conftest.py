"""Three real engines. `.ci/postgres COMMAND` runs a command beside a PostgreSQL of its own."""

import os
import sqlite3
import uuid
from contextlib import closing

import duckdb
import pandas as pd
import psycopg
import pytest

TYPES = {
    "bool": "boolean",
    "boolean": "boolean",
    "int64": "bigint",
    "Int64": "bigint",
    "float32": "real",
    "float64": "double precision",
}


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


class SQLite:
    schema = "main"

    def __init__(self):
        self.database = sqlite3.connect(":memory:")

    def load(self, frame, name):
        frame.to_sql(name, self.database, index=False)

    def close(self):
        self.database.close()

    def __call__(self, query, frame, name="data"):
        """The result of the query, with the frame as its table."""
        self.database.execute(f"DROP TABLE IF EXISTS {quoted(name)}")
        self.load(frame, name)
        cursor = self.database.execute(query)
        return pd.DataFrame(cursor.fetchall(), columns=[x[0] for x in cursor.description])


class DuckDB(SQLite):
    def __init__(self):
        self.database = duckdb.connect()

    def load(self, frame, name):
        self.database.register("frame", frame)
        self.database.execute(f"CREATE TABLE {quoted(name)} AS SELECT * FROM frame")


class PostgreSQL(SQLite):
    def __init__(self):
        if not (address := os.environ.get("DSAL_TEST_POSTGRES")):
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
                "DSAL_TEST_POSTGRES has no server's address; run the tests under .ci/postgres"
            )
        # Nothing is committed, so nothing is left behind.
        self.database, self.schema = psycopg.connect(address), f"dsal_{uuid.uuid4().hex}"
        self.database.execute(f"CREATE SCHEMA {self.schema}; SET search_path = {self.schema}")
        self.database.execute("SET TIME ZONE 'Asia/Kolkata'")

    def load(self, frame, name):
        columns = ", ".join(f"{quoted(x)} {self.type_of(frame[x].dtype)}" for x in frame)
        self.database.execute(f"CREATE TABLE {quoted(name)} ({columns})")
        is_float = [kind.kind == "f" for kind in frame.dtypes]  # whose NaN stays NaN
        with self.database.cursor().copy(f"COPY {quoted(name)} FROM STDIN") as copy:
            for row in frame.astype(object).itertuples(index=False):
                cells = zip(row, is_float, strict=True)
                copy.write_row([None if pd.isna(x) and not stays else x for x, stays in cells])

    @staticmethod
    def type_of(kind):
        if kind.kind == "M":
            return "timestamptz" if hasattr(kind, "tz") else "timestamp"
        return TYPES.get(kind.name, "text")


@pytest.fixture(params=[SQLite, DuckDB, PostgreSQL])
def engine(request):
    with closing(request.param()) as own:
        yield own

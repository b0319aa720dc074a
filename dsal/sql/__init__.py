"""A fitted model as one query, in the SQL that SQLite, DuckDB and PostgreSQL share."""

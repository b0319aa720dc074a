"""`dsal export`."""

import sys
from argparse import Namespace

from dsal.io.model import load_model
from dsal.sql.export import to_sql


def run(arguments: Namespace) -> None:
    query = to_sql(
        load_model(arguments.model),
        arguments.table,
        keep=arguments.id or (),
        offset=arguments.offset,
        exposure=arguments.exposure,
    )
    # As bytes, since an escape for a letter that the locale lacks would be another level.
    sys.stdout.buffer.write(f"{query}\n".encode())

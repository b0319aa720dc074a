"""The `dsal` command. Each subcommand is a module, imported only once the arguments are good."""

import io
import os
import signal
import sys
import time
import warnings
from functools import cache
from importlib import import_module

from dsal._launcher import launch, may_be_a_child, work_alone
from dsal.cli import console
from dsal.cli.arguments import UsageError, parse


def main() -> int:
    words, launched = sys.argv[1:], launch()
    fitting = words[:1] == ["fit"] and not {"-h", "--help"} & set(words)
    if launched and not fitting:
        work_alone()
        if not launched.has_mpi or may_be_a_child():  # each may then have its own files
            launched = None
    leading = not (launched and launched.rank)
    if not (leading or fitting):
        return 0
    console.quiet = not leading
    if isinstance(sys.stdout, io.TextIOWrapper):  # a level may have letters that the locale lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    warn_once = cache(console.warn)  # --alpha-ratio checks the data twice
    warnings.showwarning = lambda message, *_, **__: warn_once(str(message)) if leading else None
    try:
        if launched and fitting:
            import_module("dsal.cli.fit").run_as_rank(words, launched)
        else:
            arguments = parse(words)
            import_module(f"dsal.cli.{arguments.command}").run(arguments)
        console.flush()
    except KeyboardInterrupt:
        return _end_by(signal.SIGINT)
    except BrokenPipeError:
        return _end_by(signal.SIGPIPE)
    except ImportError as error:  # without MPI, ranks cannot agree on who speaks
        if not launched or launched.first_on_host:
            console.fail(error)
        else:
            time.sleep(2)  # some launchers kill every rank as soon as one has ended
        return 1
    except (ValueError, OSError, MemoryError) as error:
        if leading:
            console.fail(error)
        return 2 if isinstance(error, UsageError) else 1
    return 0


def _end_by(number: signal.Signals) -> int:
    """Dies of the signal, silently, so that a shell loop around the command stops too."""
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    return 128 + number

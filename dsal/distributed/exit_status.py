"""The status that Python is exiting with, which it tells neither `atexit` nor `sys.excepthook`.

The interpreter does read the `code` of the SystemExit that ends it, and is the only reader with no
Python frame beneath. Watching that attribute sees every way to exit, and none that is caught.
"""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Callable
from typing import Any, NoReturn


def on_failing_exit(action: Callable[[int], None]) -> None:
    """Calls `action` with the status, at an exit by a SystemExit whose status is not 0."""
    [attributes] = gc.get_referents(vars(SystemExit))
    slot, process, status = attributes["code"], os.getpid(), 0

    def read(error: SystemExit) -> Any:
        nonlocal status
        code = slot.__get__(error)
        if sys._getframe().f_back is None and code is not None:
            status = code if isinstance(code, int) else 1
        return code

    @atexit.register
    def act() -> None:
        if status and os.getpid() == process:  # a forked child is no rank
            action(status)

    attributes["code"] = property(read, slot.__set__, slot.__delete__)
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(SystemExit))
    if sys.version_info < (3, 12):  # whose sys.exit may end Python without making a SystemExit
        if getattr(script := sys.modules["__main__"], "exit", None) is sys.exit:
            vars(script)["exit"] = _exit
        sys.exit = _exit


def _exit(status: Any = None, /) -> NoReturn:
    raise SystemExit(status)

"""Warnings that point at the caller's own line, however deep they arise."""

import sys
import warnings

BETWEEN = "dsal", "sklearn", "joblib", "contextlib"  # packages whose lines are not the caller's


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

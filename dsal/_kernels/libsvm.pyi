from typing import TypedDict, type_check_only

import numpy as np

most_index: int

@type_check_only
class Tally(TypedDict):
    lines: int
    rows: int
    entries: int
    least_index: int
    most_index: int
    fault: str | None
    fault_at: int

class Parser:
    def __init__(self, threads: int, refuse_zero: bool, single: bool) -> None: ...
    def parse(self, text: memoryview) -> Tally: ...
    def store(
        self,
        labels: np.ndarray,
        row_ends: np.ndarray,
        indices: np.ndarray,
        values: np.ndarray,
        entries_before: int,
    ) -> None: ...
    def label_at(self, row: int) -> int: ...

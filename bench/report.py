"""Tables and plots, printed and kept in bench/results."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Markdown that also lines up in a terminal."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def publish(text: str, name: str) -> None:
    print(f"\n{text}\n", flush=True)
    result_file(f"{name}.md").write_text(text + "\n")


def subplots(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A figure, and a grid of axes in the style that all plots share."""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_axisbelow(True)
        axes.grid(color="0.92")
    return figure, grid


def save(figure: Any, name: str) -> None:
    path = result_file(f"{name}.png")
    figure.savefig(path, dpi=110)
    print(f"Drew {path}", flush=True)


def result_file(name: str) -> Path:
    RESULTS.mkdir(exist_ok=True)
    return RESULTS / name

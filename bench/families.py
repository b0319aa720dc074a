"""The race of the other losses: python -m bench.families [LOSS[=FILE][@RATIO] ...]

The rules are those of bench.race, with bench.family_judge as the judge. Every model has an
intercept, and Tweedie's power is 1.5. FILE, in .npz or LIBSVM form, replaces a loss's own data, and
RATIO its share of alpha_max. An .npz file's y has a column for each task; a y of labels becomes a
column of 0 and 1 for each class. glmnet takes part if R has it.
"""

import argparse
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from bench import family_contestants, generators, race, report, workloads
from bench.family_judge import FamilyTask
from bench.options import positive
from dsal.datasets import load_flights

LIBRARIES = ["adelie", "glum", "skglm"]
DELTA = 15.0  # the minutes of delay from which a flight counts as late


def claim_counts(scale: float) -> generators.Data:
    X, counts, _ = generators.claims(scale)
    return X, counts


def claim_sizes(scale: float) -> generators.Data:
    X, counts, amounts = generators.claims(scale)
    return X[counts > 0], amounts[counts > 0]


def claim_amounts(scale: float) -> generators.Data:
    """Without the pairs of fields, which are too many for glum, the only peer."""
    X, _, amounts = generators.claims(scale, pairs=False)
    return X, amounts


def delays(scale: float) -> generators.Data:
    bunch, stride = load_flights(), max(1, round(1 / scale))
    return bunch.data[::stride], bunch.delay[::stride]


# Each loss's data, and a share of alpha_max that gives a model of a useful size.
WORKLOADS: dict[str, tuple[Callable[[float], generators.Data], float]] = {
    "poisson": (claim_counts, 0.003),
    "tweedie": (claim_amounts, 0.01),
    "gamma": (claim_sizes, 0.02),
    "huber": (delays, 0.002),
    "multinomial": (generators.newsgroups, 0.03),
    "multitask": (generators.newsgroups, 0.03),
}


def load(name: str, scale: float = 1.0, delta: float = DELTA) -> tuple[str, FamilyTask]:
    """The label and the task for LOSS[=FILE][@RATIO]."""
    name, ratio = name.rsplit("@", 1) if "@" in name else (name, "")
    loss, _, file = name.partition("=")
    if loss not in WORKLOADS:
        raise ValueError(f"{loss!r} is not one of {', '.join(WORKLOADS)}")
    make, usual_ratio = WORKLOADS[loss]
    X, y = workloads.read(Path(file)) if file else make(scale)
    if loss in ("multinomial", "multitask") and y.ndim == 1:
        y = y[:, None] == np.unique(y)
    task = FamilyTask(X, np.ascontiguousarray(y, np.float64), loss, delta=delta)
    notes = [Path(file).stem, ratio and f"alpha ratio {ratio}"]
    notes += [f"scale {scale:g}"] if scale != 1 and not file else []
    return ", ".join(filter(None, [loss, *notes])), task.at_ratio(float(ratio or usual_ratio))


def main() -> None:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    add = parser.add_argument
    add("losses", nargs="*", default=list(WORKLOADS), help=f"{', '.join(WORKLOADS)} (default: all)")
    add("--delta", type=positive, default=DELTA, help=f"Huber's (default: {DELTA:g})")
    add("--scale", type=positive, default=1.0, help="the size of the losses' own data")
    race.add_rules(parser)
    options = parser.parse_args()
    if missing := [name for name in LIBRARIES if find_spec(name) is None]:
        parser.error(f'{", ".join(missing)} not found: use make bench, or pip install ".[bench]"')

    def loaded(name: str) -> tuple[str, FamilyTask]:
        try:
            return load(name, options.scale, options.delta)
        except (ValueError, OSError) as error:
            raise SystemExit(str(error)) from None

    results = race.race_all(map(loaded, options.losses), family_contestants, options, "families")
    report.publish(race.tabulate(results), "families")


if __name__ == "__main__":
    main()

"""The options and their help. An option of an estimator is stored under that argument's name."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

from dsal import __version__, _limits
from dsal._kernels.team import has_openmp
from dsal.cli.losses import LOSSES
from dsal.cli.option_values import (
    above_zero,
    bounds,
    class_weight,
    column_names,
    count_of,
    cuts,
    delimiter,
    directions,
    encoding,
    groups,
    list_of,
    real,
    setting,
    whole,
)

EXAMPLES = {
    "fit": """\
  dsal fit sales.csv --target sold --auto -o model.dsal
  dsal fit sales.csv --target sold --auto --cv-time day -o model.dsal
  dsal fit sales.csv --target sold --auto --monotone price=-1 --cuts age=25,65 -o model.dsal
  dsal fit sales.csv --target sold --ignore id --bins 16 --cross pairs -o model.dsal
  dsal fit claims.parquet --target claims --loss poisson --exposure years -o model.dsal
  dsal fit train.txt --loss logistic --alpha 0.001 -o model.dsal
  dsal fit train.txt --loss squared --alpha-ratio 0.05 --l1-ratio 0.9 -o model.dsal
  dsal fit train.txt --loss logistic -o model.dsal        # cross-validation picks alpha
  dsal fit claims.txt --loss poisson --exposure years.txt -o model.dsal
  dsal fit train.txt --loss multitask --targets tasks.txt -o model.dsal
  mpiexec -n 4 dsal fit part-*.txt --alpha-ratio 0.01 --checkpoint fit.ckpt -o model.dsal""",
    "predict": """\
  dsal predict model.dsal new.csv > labels.txt
  dsal predict model.dsal new.csv --id customer --header --proba > scores.csv
  dsal predict model.dsal test.txt --proba""",
    "score": """\
  dsal score model.dsal test.csv
  dsal score model.dsal test.txt --index-base 0 --json""",
    "show": """\
  dsal show model.dsal
  dsal show model.dsal --top 100 --json""",
    "export": """\
  dsal export model.dsal > model.sql
  dsal export model.dsal --table sales.policies --id policy""",
}
SEARCH_OPTIONS = "cv", "n_alphas", "eps", "rule", "scoring", "cv_time", "cv_group", "validation"
LIBSVM_OPTIONS = "index_base", "n_features"
TABLE_OPTIONS = (
    *("target", "ignore", "categorical", "cross", "bins", "min_count", "hash_bits"),
    *("delimiter", "decimal", "encoding", "no_header", "has_header", "no_quotes", "missing", "id"),
    *("auto", "cv_time", "cv_group", "text", "cuts"),
)
NOT_WITH_AUTO = (
    *("bins", "min_count", "hash_bits", "groups", "within_groups", "weights", "positive"),
    *("standardize", "alpha_ratio", "C", "n_alphas", "eps", "scoring", "bounds", "checkpoint"),
    *("targets", "float32"),
)
TARGETS_HELP = "for several tasks, in place of the labels: a line of numbers for each row"
_NAMES: dict[str, Any] = {"metavar": "COLUMNS", "type": column_names, "action": "extend"}


class UsageError(ValueError):
    """Options that are wrong whatever the files hold."""


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="dsal",
        description="Fits sparse linear models to tables or LIBSVM text, alone or under mpiexec.",
        epilog="examples:\n"
        + "\n".join(examples.splitlines()[0] for examples in EXAMPLES.values())
        + "\n\n'dsal COMMAND --help' lists the options of a command.",
    )
    build = "with OpenMP" if has_openmp else "serial: built without OpenMP"
    parser.add_argument("--version", action="version", version=f"dsal {__version__} ({build})")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        examples = f"examples:\n{EXAMPLES[name]}"
        return commands.add_parser(name, help=summary, description=summary, epilog=examples)

    _add_fit(command("fit", "Fit a model to tables or LIBSVM text, and save it."))

    predict = command("predict", "Print a prediction for each row, one a line.")
    add = _add_model_and_files(predict)
    add("--id", **_NAMES, help="columns to copy in front of the predictions, which makes CSV")
    predict.add_argument("--header", action="store_true", help="print CSV, with a line of names")
    predict.add_argument(
        "--proba",
        "--probabilities",
        action="store_true",
        help="print the probability of each class, from the lowest label to the highest",
    )

    score = command("score", "Print how well a model predicts the labels of files.")
    add = _add_model_and_files(score)
    add("--target", **_NAMES, help="the column of true values (the fit's own)")
    score.add_argument("--targets", metavar="FILE", help=TARGETS_HELP)
    add = score.add_mutually_exclusive_group().add_argument
    add("--sample-weight", metavar="NAME", help="a column (the fit's own), or a file of numbers")
    add("--unweighted", action="store_true", help="weigh all rows alike, whatever the fit did")
    score.add_argument("--json", action="store_true", help="print JSON")

    show = command("show", "Print a model's settings, certificate and strongest effects.")
    show.add_argument("model", metavar="MODEL")
    show.add_argument(
        "--top", metavar="N", type=whole(0), default=10, help="fields or features (10)"
    )
    show.add_argument("--json", action="store_true", help="print JSON")

    add = command("export", "Print a model as SQL for SQLite, DuckDB or PostgreSQL.").add_argument
    add("model", metavar="MODEL")
    add("--table", metavar="NAME", default="data", help="the table or view to read (data)")
    add("--id", **_NAMES, help="columns to copy in front of the predictions")
    add("--offset", metavar="NAME", help="the column of offsets (the fit's own)")
    add("--exposure", metavar="NAME", help="the column of exposures (the fit's own)")

    arguments, unknown = parser.parse_known_args(words or ["--help"])
    chosen = commands.choices[arguments.command]
    if unknown:
        chosen.error(f"unknown arguments: {' '.join(unknown)}")
    if getattr(arguments, "target", None) and arguments.targets:
        chosen.error("--target names columns and --targets a file; give only one of them")
    if arguments.command == "fit":
        if clash := _clash(arguments):
            chosen.error(clash)
        if len(arguments.target or []) > 1:
            arguments.loss = arguments.loss or "multitask"
    return arguments


def searches(arguments: argparse.Namespace) -> bool:
    return arguments.alpha is None and arguments.alpha_ratio is None and arguments.C is None


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.usage = "dsal fit FILE [FILE ...] -o MODEL [options]"
    add: Callable[..., Any] = parser.add_argument
    flag: dict[str, Any] = {"action": "store_true"}
    add("-o", "--output", metavar="MODEL", required=True, help="where to save the model")
    add("-q", "--quiet", **flag, help="print only warnings and errors")

    add = parser.add_argument_group("the model").add_argument
    add("--auto", **flag, default=None, help="for a table: find bands of numbers, and crosses")
    add(
        "--loss",
        metavar="NAME",
        choices=LOSSES,
        help=f"{', '.join(LOSSES)}; by default logistic for text or two labels, multitask for "
        "several target columns, and otherwise squared",
    )
    add("--power", metavar="P", type=real(1, 2), help="of the Tweedie loss, from 1 to 2 (1.5)")
    add("--delta", metavar="D", type=above_zero, help="where Huber's loss turns linear (1)")
    add(
        "--multi-class",
        choices=["ovr", "multinomial", "grouped"],
        help="each against the rest, the softmax, or that with a feature in all classes or none",
    )
    add("--targets", metavar="FILE", help=TARGETS_HELP)
    add(
        "--l1-ratio",
        metavar="R",
        type=list_of(real(0, 1)),
        help="the L1 share of an elastic net (1); cross-validation takes a list: 0.5,0.9,1",
    )
    add(
        "--groups",
        metavar="G",
        type=groups,
        help="a group size, sizes such as 3,2,5, a file with each group's indices on a line, "
        "or 'fields' for a group for each column or cross of a table",
    )
    add(
        "--within-groups",
        metavar="R",
        type=real(0, 1),
        help="the share of the L1 term that is on single coefficients, not on groups (0)",
    )
    add("--weights", metavar="FILE", help="a line for each feature or group; 0 is no penalty")
    add("--sample-weight", metavar="NAME", help="a column, or a file with a line for each row")
    add(
        "--class-weight",
        metavar="W",
        type=class_weight,
        help="'balanced', or weights by label, such as 1:5,-1:0.5",
    )
    add("--no-intercept", dest="fit_intercept", action="store_false", help="fit no intercept")
    add("--positive", **flag, help="allow no coefficient below zero")
    add("--bounds", metavar="L,U", type=bounds, help="on every coefficient, such as -1,inf")
    add("--standardize", **flag, help="penalise as if every column had a variance of 1")

    strength = parser.add_argument_group("the strength of the penalty")
    add = strength.add_mutually_exclusive_group().add_argument
    add("--alpha", metavar="A", type=real(0), help="alpha itself")
    add(
        "--alpha-ratio",
        metavar="R",
        type=real(0),
        help="alpha as a share of alpha_max, the least alpha whose model is empty",
    )
    add("-C", "--C", metavar="C", type=real(0), help="scikit-learn's C, for the logistic loss")

    search = parser.add_argument_group(
        "cross-validation, if no strength is given",
        "It searches down from alpha_max for as long as the held-out score improves.\n"
        "--n-alphas or --eps replaces the search with a grid.",
    )
    add = search.add_mutually_exclusive_group().add_argument
    add("--cv-time", metavar="COLUMN", help="folds that predict later rows from earlier ones (3)")
    add("--cv-group", metavar="COLUMN", help="folds that keep each value's rows together (5)")
    add(
        "--validation",
        metavar="FILE",
        action="append",
        help="choose alpha on its rows, which the final fit then learns from too; may be repeated",
    )
    add = search.add_argument
    folds = count_of(2, _limits.MOST_FOLDS, "folds")
    alphas = count_of(1, _limits.MOST_ALPHAS, "alphas")
    add(
        "--cv",
        metavar="K",
        type=lambda text: text if text == "auto" else folds(text),
        help="folds, of shuffled rows (5), or auto for as few as the choice needs, as with --auto",
    )
    add("--n-alphas", metavar="N", type=alphas, help="the length of the grid (100)")
    add("--eps", metavar="R", type=real(0, 1), help="its end, as a share of alpha_max (0.001)")
    add("--rule", choices=["min", "1se"], help="the best (min), or sparser by a standard error")
    add("--scoring", metavar="NAME", help="a scikit-learn scorer, for logistic (neg_log_loss)")

    add = parser.add_argument_group("the solver").add_argument
    add("--tol", metavar="T", type=real(0), help="the relative duality gap to reach (1e-4)")
    add("--max-iter", metavar="N", type=whole(1), help="the most steps to take")
    add("--solver", metavar="NAME", default="auto", help="auto, which under mpiexec means mpi")
    add(
        "--solver-option",
        metavar="NAME=VALUE",
        type=setting,
        action="append",
        default=[],
        help="one of that solver's own settings; may be repeated",
    )
    add("--random-state", "--seed", metavar="N", type=whole(0, 2**32 - 1), default=0, help="(0)")
    add("--warm-start", metavar="MODEL", help="start from this model's coefficients")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it if it exists")
    add("--checkpoint-seconds", metavar="S", type=real(0), help="between checkpoints (60)")

    add = _add_files(parser, "0 if an index 0 occurs")
    columns = count_of(1, _limits.MOST_COLUMNS, "columns")
    add("--n-features", metavar="N", type=columns, help="the width, by default the files' own")
    add("--float32", **flag, help="hold the values in single precision, to save memory")

    add = _add_table_options(parser)
    add("--target", **_NAMES, help="the column to predict, or several for the multitask loss")
    add("--ignore", **_NAMES, help="columns that are not features")
    add("--categorical", **_NAMES, help="columns whose numbers are categories, or 'all'")
    add("--text", **_NAMES, help="columns of free text, as words; --auto finds plain prose")
    add(
        "--cuts",
        metavar="NAME=A,B",
        type=cuts,
        action="append",
        help="a column's own cuts, such as age=25,65; may be repeated",
    )
    add(
        "--monotone",
        metavar="NAME=1",
        type=directions,
        action="extend",
        help="with --auto: predictions never fall (1), or never rise (-1), with these columns",
    )
    add("--unpenalized", **_NAMES, help="with --auto: columns that are always in the model")
    add(
        "--cross",
        metavar="A,B",
        type=column_names,
        action="append",
        help="a feature for each combination of their levels; may be repeated; 'pairs'; or 'none'",
    )
    add("--bins", metavar="N", type=whole(2), help="cut each number into so many quantile bins")
    add("--min-count", metavar="N", type=whole(1), help="rarer levels share one feature (1)")
    bits = whole(1, _limits.MOST_HASH_BITS)
    add("--hash-bits", metavar="B", type=bits, help="hash the levels into 2^B features")


def _add_model_and_files(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    parser.add_argument("model", metavar="MODEL", help="from 'dsal fit' or dsal.save_model")
    _add_files(parser, "as in the model's training file")
    return _add_table_options(parser)


def _add_table_options(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = (group := parser.add_argument_group("tables")).add_argument
    add("--delimiter", metavar="C", type=delimiter, help="a character, or 'tab' (from the file)")
    add("--decimal", choices=["point", "comma"], help="what marks decimals (from the file)")
    add("--encoding", metavar="NAME", type=encoding, help="such as cp1251 (Unicode or Latin-1)")
    values = _NAMES.copy()
    values["metavar"] = "VALUES"
    add("--missing", **values, help="what stands for a blank cell, such as -200")
    flag: dict[str, Any] = {"action": "store_true", "default": None}
    add("--no-quotes", **flag, help="take a double quote for a character like any other")
    either = group.add_mutually_exclusive_group().add_argument
    either("--no-header", **flag, help="the columns have no names, so call them 0, 1 and so on")
    either("--has-header", **flag, help="the first row has the names, though they look like data")
    return add


def _add_files(parser: argparse.ArgumentParser, default_base: str) -> Callable[..., Any]:
    add = parser.add_argument_group("the data").add_argument
    formats = (
        "CSV, TSV, Parquet, Feather or LIBSVM text, plain or compressed, or folders; - is stdin"
    )
    add("files", metavar="FILE", nargs="+", help=formats)
    add("--offset", metavar="NAME", help="a column, or a file: a known part of each row's margin")
    add("--exposure", metavar="NAME", help="a column, or a file; its logarithm is an offset")
    add("--index-base", type=int, choices=[0, 1], help=f"what indices count from ({default_base})")
    threads = count_of(-math.inf, _limits.MOST_THREADS, "threads")
    add("--n-jobs", "--threads", metavar="N", type=threads, help="threads (every usable core)")
    return add


def _clash_with_auto(arguments: argparse.Namespace) -> str | None:
    for name in NOT_WITH_AUTO:
        if getattr(arguments, name) is not None and getattr(arguments, name) is not False:
            return f"--{name.replace('_', '-')} cannot go with --auto"
    if not arguments.fit_intercept:
        return "--no-intercept cannot go with --auto"
    if arguments.loss == "multitask" or len(arguments.target or []) > 1:
        return "--auto predicts one column"
    return "--auto takes one --l1-ratio" if len(arguments.l1_ratio or []) > 1 else None


def _clash(arguments: argparse.Namespace) -> str | None:
    if arguments.auto and (clash := _clash_with_auto(arguments)):
        return clash
    if not arguments.auto and (arguments.monotone or arguments.unpenalized):
        return f"--{'monotone' if arguments.monotone else 'unpenalized'} needs --auto"
    if arguments.validation and (arguments.cv is not None or arguments.rule == "1se"):
        return "--validation is the one fold, so it cannot go with --cv or --rule 1se"
    if not searches(arguments):
        for name in SEARCH_OPTIONS:
            if getattr(arguments, name) is not None:
                return f"--{name.replace('_', '-')} is for cross-validation, but alpha is given"
        if len(arguments.l1_ratio or []) > 1:
            return "a list for --l1-ratio is for cross-validation, but alpha is given"
    folds = 5 if arguments.cv in (None, "auto") else arguments.cv
    scores = folds * (arguments.n_alphas or 1) * len(arguments.l1_ratio or [1])
    if scores > _limits.MOST_SCORES:
        return f"--cv times --n-alphas: {_limits.past_limit(scores, _limits.MOST_SCORES, 'scores')}"
    if 0 in (arguments.l1_ratio or []) and arguments.alpha is None and arguments.C is None:
        return "--l1-ratio 0 needs --alpha, because no alpha empties a ridge model"
    if arguments.checkpoint_seconds is not None and arguments.checkpoint is None:
        return "--checkpoint-seconds needs --checkpoint"
    if arguments.hash_bits and arguments.groups == "fields":
        return "--groups fields cannot go with --hash-bits, under which fields share features"
    if arguments.hash_bits and arguments.text:
        return "--text needs a dictionary of words, but --hash-bits keeps none"
    if arguments.hash_bits and (arguments.min_count or 1) > 1:
        return "--min-count needs a dictionary of levels, but --hash-bits keeps none"
    if (
        arguments.cross not in (None, [["pairs"]], [["none"]])
        and min(map(len, arguments.cross)) < 2
    ):
        return "--cross takes two or more columns, such as city,hour, or else 'pairs' alone"
    if arguments.output in ("", "-"):
        return "-o needs the name of a file"
    return None


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=layout, allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf,")  # so that -1:2 is no option

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")

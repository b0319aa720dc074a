"""The values of `--loss`, and the options that only some of them take."""

from argparse import Namespace

OF_CLASSES = "logistic", "multinomial"
LOG_LINK = "poisson", "gamma", "tweedie"
OF_GLM = "squared", *LOG_LINK, "huber"
LOSSES = *OF_GLM, *OF_CLASSES, "multitask"

TAKEN_BY = {
    **dict.fromkeys(["C", "class_weight", "scoring", "multi_class"], OF_CLASSES),
    **dict.fromkeys(["groups", "within_groups"], OF_GLM + OF_CLASSES),
    "offset": OF_GLM,
    "exposure": LOG_LINK,
    "power": ("tweedie",),
    "delta": ("huber",),
    "targets": ("multitask",),
}


def misfit(arguments: Namespace, loss: str) -> str | None:
    """What is wrong with these options of `dsal fit` under this loss."""
    for name, losses in TAKEN_BY.items():
        if getattr(arguments, name) is not None and loss not in losses:
            option = "-C" if name == "C" else f"--{name.replace('_', '-')}"
            return f"{option} needs --loss {_either(losses)}"
    if loss == "multitask" and arguments.targets is None and arguments.target is None:
        return "--loss multitask needs --targets or, for the columns of a table, --target"
    if loss != "multitask" and len(arguments.target or []) > 1:
        return "several columns in --target need --loss multitask"
    if loss == "multinomial" and arguments.multi_class == "ovr":
        return "--multi-class ovr needs --loss logistic"
    has_groups = arguments.groups is not None or arguments.multi_class == "grouped"
    if arguments.within_groups is not None and not has_groups:
        return "--within-groups needs --groups or --multi-class grouped"
    return None


def _either(names: tuple[str, ...]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

"""The losses on this process's rows, one to a file. Their arithmetic is in src_c/loss_terms.h."""

from dsal.problem.loss.base import Loss
from dsal.problem.loss.huber import Huber
from dsal.problem.loss.logistic import Logistic
from dsal.problem.loss.multinomial import Multinomial
from dsal.problem.loss.squared import Squared
from dsal.problem.loss.tweedie import Gamma, Poisson, Tweedie

__all__ = ["Gamma", "Huber", "Logistic", "Loss", "Multinomial", "Poisson", "Squared", "Tweedie"]

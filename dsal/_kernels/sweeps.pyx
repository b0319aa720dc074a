"""Block coordinate descent on a quadratic model; see sweeps.h."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

from .layout cimport Matrix, Numbers, address, doubles, integers, matrix, numbers
from .penalties cimport Penalty, as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef extern from "sweeps.h" nogil:
    ctypedef struct Model:
        Matrix X
        int is_gram
        Numbers curvatures
        const double *sums
        double inverse_total
        const double *gradient
        const double *diagonal
        Penalty penalty
        double *coef
        double *image
        double *stiffness
        double *scratch
        const double *axes
        const int64_t *axes_at
        const uint8_t *is_exact
    double sweep(Team *, const Model *, int64_t *, int64_t, int, uint64_t)
    void lower_triangles(Team *, const Model *, const int64_t *, int64_t, double *)


cdef class Sweeper:
    cdef Model model
    cdef object owners, axes
    cdef readonly object stiffness

    def __init__(self, hessian, gradient, penalty):
        cdef Model *model = &self.model
        model.X, model.penalty = matrix(hessian.columns), as_struct(penalty)
        cdef int64_t width = model.X.rows
        self.stiffness, scratch = np.ones(model.penalty.blocks), np.empty(7 * width)
        self.owners = hessian, gradient, penalty, scratch
        model.is_gram = hessian.sums is None
        model.curvatures = numbers(hessian.curvatures, model.X.columns)
        model.sums, model.inverse_total = doubles(hessian.sums, width), hessian.inverse_total
        model.gradient, model.diagonal = doubles(gradient, width), doubles(hessian.diagonal, width)
        model.stiffness = doubles(self.stiffness, model.penalty.blocks)
        model.scratch = doubles(scratch, 7 * width)

    def sweep(self, coef, image, blocks, int repeats, uint64_t seed):
        cdef Team team = new_team(1)
        cdef int64_t count = blocks.size
        cdef int64_t *order = integers(blocks, count)
        self.model.coef = doubles(coef, self.model.X.rows)
        self.model.image = doubles(image, self.model.X.columns + (not self.model.is_gram))
        with nogil:
            moved = sweep(&team, &self.model, order, count, repeats, seed)
        raise_if_stopped(&team)
        return moved

    def use_axes(self, axes, axes_at, is_exact):
        self.axes = axes, axes_at, is_exact
        self.model.axes = doubles(axes, axes.size)
        self.model.is_exact = <uint8_t *>address(is_exact)
        self.model.axes_at = integers(axes_at, self.model.penalty.blocks)

    def lower_triangles(self, groups):
        cdef Team team = new_team(1)
        cdef int64_t count = groups.size
        cdef int64_t *chosen = integers(groups, count)
        size = self.model.penalty.starts[chosen[0] + 1] - self.model.penalty.starts[chosen[0]]
        triangles, image = np.zeros((count, size, size)), np.zeros(self.model.X.columns)
        cdef double *result = doubles(triangles, triangles.size)
        self.model.image = doubles(image, image.size)
        with nogil:
            lower_triangles(&team, &self.model, chosen, count, result)
        raise_if_stopped(&team)
        return triangles

"""Block coordinate descent on a quadratic model; see sweeps.h."""

from libc.stdint cimport int64_t, uint8_t
from src_c.penalties cimport Penalty, for_output
from src_c.sweeps cimport Model, descend, lower_triangles, try_point

from .layout cimport address, doubles, integers, matrix, numbers
from .penalties cimport as_struct
from .team cimport Team, new_team, raise_if_stopped

import numpy as np


cdef class Sweeper:
    """The models of all outputs. Its arrays have a row for each, and so do the Hessian's, unless
    they have fewer: outputs then take those rows in turn."""

    cdef Model *models
    cdef int64_t count
    cdef object owners, axes
    cdef readonly object stiffness, best

    def __cinit__(self, hessian, start, gradient, penalty, tolerance, forcing, least, seed):
        cdef int64_t k, own, width = start.shape[1], blocks = penalty.blocks.count
        self.count = len(start)
        room = np.zeros(self.count * sizeof(Model), np.uint8)
        self.models = <Model *>address(room)
        cdef Model model = self.models[0]  # its progress starts from zeros, and it has no axes
        model.X, model.is_gram = matrix(hessian.columns), hessian.grams is not None
        cdef Penalty penalties = as_struct(penalty, self.count)
        cdef int64_t size = width + model.X.columns + 1, hessians = len(hessian.sums)
        points = np.zeros((2, self.count, size))
        points[:, :, :width] = start
        self.best, self.stiffness = points[1], np.ones((self.count, blocks))
        scratch = np.empty((self.count, 7 * penalty.blocks.sizes.max()))
        orders = np.zeros((self.count, blocks), np.int64)
        self.owners = hessian, start, gradient, penalty, scratch, orders, room
        model.forcing, model.least_sweeps = forcing, least
        for k in range(self.count):
            own = k % hessians
            if model.is_gram:
                model.X.values = address(hessian.grams[own])
            model.curvatures = numbers(hessian.curvatures[own], model.X.columns)
            model.sums = doubles(hessian.sums[own], width)
            model.diagonal = doubles(hessian.diagonal[own], width)
            model.inverse_total = hessian.inverse_totals[own]
            model.start, model.gradient = doubles(start[k], width), doubles(gradient[k], width)
            model.coef, model.best = doubles(points[0, k], size), doubles(points[1, k], size)
            model.image, model.penalty = model.coef + width, for_output(penalties, k)
            model.stiffness = doubles(self.stiffness[k], blocks)
            model.scratch, model.order = <double *>address(scratch[k]), integers(orders[k], blocks)
            model.tolerance, model.seed = tolerance[k], seed + k
            self.models[k] = model

    def descend(self, int sweeps, int threads):
        """The outputs that have not converged, each with its number of sweeps so far."""
        cdef Team team = new_team(threads)
        with nogil:
            descend(&team, self.models, self.count, sweeps)
        raise_if_stopped(&team)
        return {k: self.models[k].sweeps for k in range(self.count) if not self.models[k].converged}

    def try_point(self, int64_t k, coef):
        cdef Team team = new_team(1)
        is_lower = try_point(&team, self.models + k, doubles(coef, self.models.X.rows))
        raise_if_stopped(&team)
        return is_lower

    def use_axes(self, axes, axes_at, is_exact):
        self.axes = axes, axes_at, is_exact
        for k in range(self.count):
            self.models[k].axes = doubles(axes, axes.size)
            self.models[k].is_exact = <uint8_t *>address(is_exact[k])
            self.models[k].axes_at = integers(axes_at[k], self.models.penalty.blocks)

    def lower_triangles(self, int64_t k, groups):
        cdef Team team = new_team(1)
        cdef Model model = self.models[k]
        cdef int64_t count = groups.size
        cdef int64_t *chosen = integers(groups, count)
        size = model.penalty.starts[chosen[0] + 1] - model.penalty.starts[chosen[0]]
        triangles, image = np.zeros((count, size, size)), np.zeros(model.X.columns)
        cdef double *result = doubles(triangles, triangles.size)
        model.image = doubles(image, image.size)
        with nogil:
            lower_triangles(&team, &model, chosen, count, result)
        raise_if_stopped(&team)
        return triangles

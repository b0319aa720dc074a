/* Rows of a Gram matrix, so that one can grow by a few columns. */
#pragma once

#include "layout.h"

/* Adds A diag(v) X to the dense `out`. Each row of A is one column of data, stored by itself. */
void cross(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out);

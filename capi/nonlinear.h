/* The private interface of the nonlinear layer. Like private.h, it may change with any version.
 *
 * Both calls take a batch of evaluations as a dopt_problem: A is the constraints' Jacobian, b their
 * values, c a gradient, and P the upper triangle of the Lagrangian's Hessian. A and P are CSC. */
#ifndef DOPT_NONLINEAR_H
#define DOPT_NONLINEAR_H

#include "private.h"

/* How many numbers the state of an item has. The package internal/nonlinear describes them. */
dopt_status dopt_private_nonlinear_state(int64_t n, int64_t m, int64_t *length);

/* Gives `count` of the `total` states the evaluations that they asked for, in which c is the
 * Lagrangian's gradient. `items` ascend. It reads the options threads, cancel, data_precision,
 * max_iterations and verbose. */
dopt_status dopt_private_nonlinear_advance(int64_t count, const dopt_problem *evaluations,
                                           const double *objectives, const int64_t *items,
                                           int64_t total, double *states,
                                           const dopt_options *options);

/* dopt_reduce_nlp for a batch, in which c is the objective's gradient. */
dopt_status dopt_private_nonlinear_reduce(int64_t count, const dopt_problem *evaluations,
                                          const double *z, const double *y,
                                          const dopt_options *options, dopt_handle *out,
                                          dopt_status *statuses);

#endif

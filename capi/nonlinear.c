/* The functions of nonlinear.h, which enter Go. */
#include "nonlinear.h"

#include "_cgo_export.h"
#include "enter.h"

dopt_status dopt_private_nonlinear_state(int64_t n, int64_t m, int64_t *length) {
  ENTER(doptgoNonlinearState, n, m, length);
}

dopt_status dopt_private_nonlinear_advance(int64_t count, const dopt_problem *evaluations,
                                           const double *objectives, const int64_t *items,
                                           int64_t total, double *states,
                                           const dopt_options *options) {
  ENTER(doptgoNonlinearAdvance, count, IN(evaluations), IN(objectives), IN(items), total, states,
        IN(options));
}

dopt_status dopt_private_nonlinear_reduce(int64_t count, const dopt_problem *evaluations,
                                          const double *z, const double *y,
                                          const dopt_options *options, dopt_handle *out,
                                          dopt_status *statuses) {
  doptc_refuse_in_child(count, out, statuses);
  ENTER(doptgoNonlinearReduce, count, IN(evaluations), IN(z), IN(y), IN(options), out, statuses);
}

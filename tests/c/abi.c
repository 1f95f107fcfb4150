/* Pins the binary interface; it only has to compile, as C99 and as C++11. Programs
 * built against an earlier header rely on every line, so lines are only ever added. */
#include <dopt.h>
#include <stddef.h>

#define PIN(condition) extern char pinned[(condition) ? 1 : -1]

PIN(DOPT_OK == 0 && DOPT_WARNING == 1 && DOPT_ERROR_INPUT == -1 && DOPT_ERROR_NOT_SOLUTION == -2);
PIN(DOPT_ERROR_MEMORY == -3 && DOPT_ERROR_HANDLE == -4 && DOPT_ERROR_CANCELLED == -5);
PIN(DOPT_ERROR_NOT_CONVERGED == -6 && DOPT_ERROR_FORKED == -7 && DOPT_ERROR_INTERNAL == -8);
PIN(DOPT_ERROR_INFEASIBLE == -9 && DOPT_ERROR_UNBOUNDED == -10 && DOPT_ERROR_NO_CENTRAL_POINT == -11);
PIN(DOPT_WARN_ROUGH == 1 && DOPT_WARN_NO_DERIVATIVE == 2 && DOPT_WARN_KINK == 4);
PIN(DOPT_WARN_INACCURATE == 8 && DOPT_WARN_Y_GUESSED == 16);
PIN(DOPT_ROW_MAJOR == 0 && DOPT_COL_MAJOR == 1 && DOPT_CSC == 2);
PIN(DOPT_CONE_ZERO == 0 && DOPT_CONE_NONNEGATIVE == 1 && DOPT_CONE_SECOND_ORDER == 2);
PIN(DOPT_CONE_ROTATED_SECOND_ORDER == 3 && DOPT_CONE_PSD_LOWER == 4 && DOPT_CONE_PSD_UPPER == 5);
PIN(DOPT_CONE_HERMITIAN_PSD == 6 && DOPT_CONE_EXPONENTIAL == 7 && DOPT_CONE_DUAL_EXPONENTIAL == 8);
PIN(DOPT_CONE_POWER == 9 && DOPT_CONE_DUAL_POWER == 10 && DOPT_CONE_GENERALIZED_POWER == 11);
PIN(DOPT_CONE_BOX == 12);
PIN(DOPT_A == 1 && DOPT_B == 2 && DOPT_C == 4 && DOPT_P == 8);
PIN(DOPT_METHOD_AUTO == 0 && DOPT_METHOD_CONDENSED == 1 && DOPT_METHOD_CONE_VARIABLES == 2);
PIN(DOPT_METHOD_SPARSE == 3);
PIN(sizeof(dopt_status) == 4 && sizeof(dopt_handle) == 8);

#if UINTPTR_MAX == UINT64_MAX
#define FIELD(type, field, offset, bytes) \
  PIN(offsetof(dopt_##type, field) == (offset) && sizeof(((dopt_##type *)0)->field) == (bytes))

/* These two have no size field, so they cannot grow. */
PIN(sizeof(dopt_matrix) == 40 && sizeof(dopt_cone) == 24);

FIELD(matrix, layout, 0, 4);
FIELD(matrix, index_bytes, 4, 4);
FIELD(matrix, index_base, 8, 4);
FIELD(matrix, reserved, 12, 4);
FIELD(matrix, values, 16, 8);
FIELD(matrix, colptr, 24, 8);
FIELD(matrix, rowidx, 32, 8);

FIELD(cone, kind, 0, 4);
FIELD(cone, parameter_count, 4, 4);
FIELD(cone, dim, 8, 8);
FIELD(cone, parameters, 16, 8);

FIELD(problem, size, 0, 4);
FIELD(problem, shared, 4, 4);
FIELD(problem, m, 8, 8);
FIELD(problem, n, 16, 8);
FIELD(problem, A, 24, 8);
FIELD(problem, b, 32, 8);
FIELD(problem, c, 40, 8);
FIELD(problem, P, 48, 8);
FIELD(problem, cones, 56, 8);
FIELD(problem, cone_count, 64, 8);

FIELD(options, size, 0, 4);
FIELD(options, method, 4, 4);
FIELD(options, polish, 8, 4);
FIELD(options, lazy, 12, 4);
FIELD(options, borrow, 16, 4);
FIELD(options, threads, 20, 4);
FIELD(options, tolerance, 24, 8);
FIELD(options, memory_limit, 32, 8);
FIELD(options, cancel, 40, 8);
FIELD(options, warm_start, 48, 8);
FIELD(options, scope, 56, 8);
FIELD(options, data_precision, 64, 8);
FIELD(options, smoothing, 72, 8);
FIELD(options, time_limit, 80, 8);
FIELD(options, max_iterations, 88, 4);
FIELD(options, verbose, 92, 4);

FIELD(scope, size, 0, 4);
FIELD(scope, reserved, 4, 4);
FIELD(scope, dx, 8, 8);
FIELD(scope, dy, 16, 8);
FIELD(scope, ds, 24, 8);
FIELD(scope, dA, 32, 8);
FIELD(scope, db, 40, 8);
FIELD(scope, dc, 48, 8);
FIELD(scope, dP, 56, 8);

FIELD(nlp, size, 0, 4);
FIELD(nlp, reserved, 4, 4);
FIELD(nlp, m, 8, 8);
FIELD(nlp, n, 16, 8);
FIELD(nlp, hessian, 24, 8);
FIELD(nlp, jacobian, 32, 8);
FIELD(nlp, constraints, 40, 8);
FIELD(nlp, gradient, 48, 8);
FIELD(nlp, cones, 56, 8);
FIELD(nlp, cone_count, 64, 8);

FIELD(solve_info, size, 0, 4);
FIELD(solve_info, warnings, 4, 4);
FIELD(solve_info, residual, 8, 8);
FIELD(solve_info, inconsistent, 16, 8);
FIELD(solve_info, error, 24, 8);
FIELD(solve_info, status, 32, 4);
FIELD(solve_info, reserved, 36, 4);

FIELD(report, size, 0, 4);
FIELD(report, warnings, 4, 4);
FIELD(report, kkt_residual, 8, 8);
FIELD(report, pinned, 16, 8);
FIELD(report, curved, 24, 8);
FIELD(report, weakly_active, 32, 8);
FIELD(report, primal_unique, 40, 4);
FIELD(report, dual_unique, 44, 4);
FIELD(report, method, 48, 4);
FIELD(report, newton_steps, 52, 4);
FIELD(report, resolved, 56, 4);
FIELD(report, backend, 60, 60);
FIELD(report, solved, 120, 4);
FIELD(report, stopped, 124, 4);
FIELD(report, iterations, 128, 8);

FIELD(blas, size, 0, 4);
FIELD(blas, integer_bytes, 4, 4);
FIELD(blas, name, 8, 8);
FIELD(blas, dgemm, 16, 8);
FIELD(blas, dsyrk, 24, 8);
FIELD(blas, dtrsm, 32, 8);
FIELD(blas, dgemv, 40, 8);
FIELD(blas, dtrsv, 48, 8);
FIELD(blas, dpotrf, 56, 8);
FIELD(blas, dsyevd, 64, 8);
#endif

/* A changed signature conflicts with these declarations. */
#ifdef __cplusplus
extern "C" {
#endif
typedef const double *in;
typedef double *out;
typedef const dopt_matrix *matrix;
typedef const dopt_options *options;
typedef const dopt_handle *handles;
int32_t dopt_reduce(const dopt_problem *, in, in, in, options, uint64_t *);
int32_t dopt_resolve(uint64_t, const dopt_problem *, options, uint64_t *);
int32_t dopt_reduce_nlp(const dopt_nlp *, in, in, options, uint64_t *);
int32_t dopt_free(uint64_t);
int32_t dopt_jvp(uint64_t, int64_t, matrix, in, in, matrix, out, out, out, options, dopt_solve_info *);
int32_t dopt_vjp(uint64_t, int64_t, in, in, in, out, out, out, out, options, dopt_solve_info *);
int32_t dopt_value_gradient(uint64_t, out, out, out, out);
int32_t dopt_reduce_batch(int64_t, const dopt_problem *, in, in, in, options, uint64_t *, int32_t *);
int32_t dopt_resolve_batch(int64_t, handles, const dopt_problem *, options, uint64_t *, int32_t *);
int32_t dopt_jvp_batch(handles, int64_t, matrix, in, in, matrix, out, out, out, options, dopt_solve_info *);
int32_t dopt_vjp_batch(handles, int64_t, in, in, in, out, out, out, out, options, dopt_solve_info *);
int32_t dopt_get_solution_batch(handles, int64_t, out, out, out, out);
int32_t dopt_free_batch(handles, int64_t);
int32_t dopt_get_solution(uint64_t, out, out, out, out);
int32_t dopt_get_report(uint64_t, dopt_report *, int64_t *);
int32_t dopt_reduced_qp(uint64_t, out, out, out, out, out, out);
const char *dopt_message(void);
const char *dopt_version(void);
int32_t dopt_set_blas(const dopt_blas *);
int32_t dopt_load_blas(const char *);
int32_t dopt_solve(const dopt_problem *, options, uint64_t *);
int32_t dopt_solve_batch(int64_t, const dopt_problem *, options, uint64_t *, int32_t *);
int32_t dopt_get_certificate(int64_t, out, out);
const char *dopt_item_message(int64_t);
const char *dopt_warning_text(uint32_t);
#ifdef __cplusplus
}
#endif

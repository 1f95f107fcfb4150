/* The functions that enter Go, which does the rest. */
#include "_cgo_export.h"
#include "enter.h"

dopt_status dopt_solve(const dopt_problem *problem, const dopt_options *options, dopt_handle *out) {
  doptc_refuse_in_child(1, out, NULL);
  ENTER(doptgoSolve, SINGLE, 1, IN(problem), IN(options), out, NULL);
}

dopt_status dopt_solve_batch(int64_t count, const dopt_problem *problem,
                             const dopt_options *options, dopt_handle *out, dopt_status *statuses) {
  doptc_refuse_in_child(count, out, statuses);
  ENTER(doptgoSolve, BATCH, count, IN(problem), IN(options), out, statuses);
}

dopt_status dopt_reduce(const dopt_problem *problem, const double *x, const double *y,
                        const double *s, const dopt_options *options, dopt_handle *out) {
  doptc_refuse_in_child(1, out, NULL);
  ENTER(doptgoReduce, SINGLE, 1, IN(problem), IN(x), IN(y), IN(s), IN(options), out, NULL);
}

dopt_status dopt_reduce_batch(int64_t count, const dopt_problem *problem, const double *x,
                              const double *y, const double *s, const dopt_options *options,
                              dopt_handle *out, dopt_status *statuses) {
  doptc_refuse_in_child(count, out, statuses);
  ENTER(doptgoReduce, BATCH, count, IN(problem), IN(x), IN(y), IN(s), IN(options), out, statuses);
}

dopt_status dopt_resolve(dopt_handle previous, const dopt_problem *problem,
                         const dopt_options *options, dopt_handle *out) {
  doptc_refuse_in_child(1, out, NULL);
  ENTER(doptgoResolve, SINGLE, 1, &previous, IN(problem), IN(options), out, NULL);
}

dopt_status dopt_resolve_batch(int64_t count, const dopt_handle *previous,
                               const dopt_problem *problem, const dopt_options *options,
                               dopt_handle *out, dopt_status *statuses) {
  doptc_refuse_in_child(count, out, statuses);
  ENTER(doptgoResolve, BATCH, count, IN(previous), IN(problem), IN(options), out, statuses);
}

dopt_status dopt_reduce_nlp(const dopt_nlp *nlp, const double *z, const double *y,
                            const dopt_options *options, dopt_handle *out) {
  doptc_refuse_in_child(1, out, NULL);
  ENTER(doptgoReduceNLP, IN(nlp), IN(z), IN(y), IN(options), out);
}

dopt_status dopt_free(dopt_handle handle) {
  if (handle == 0) return DOPT_OK;
  ENTER(doptgoFree, SINGLE, &handle, 1);
}

dopt_status dopt_free_batch(const dopt_handle *handles, int64_t count) {
  ENTER(doptgoFree, BATCH, IN(handles), count);
}

dopt_status dopt_jvp(dopt_handle handle, int64_t count, const dopt_matrix *dA, const double *db,
                     const double *dc, const dopt_matrix *dP, double *dx, double *dy, double *ds,
                     const dopt_options *options, dopt_solve_info *info) {
  ENTER(doptgoJVP, SINGLE, &handle, count, IN(dA), IN(db), IN(dc), IN(dP), dx, dy, ds, IN(options),
        info);
}

dopt_status dopt_jvp_batch(const dopt_handle *handles, int64_t count, const dopt_matrix *dA,
                           const double *db, const double *dc, const dopt_matrix *dP, double *dx,
                           double *dy, double *ds, const dopt_options *options,
                           dopt_solve_info *info) {
  ENTER(doptgoJVP, BATCH, IN(handles), count, IN(dA), IN(db), IN(dc), IN(dP), dx, dy, ds,
        IN(options), info);
}

dopt_status dopt_vjp(dopt_handle handle, int64_t count, const double *dx, const double *dy,
                     const double *ds, double *gA, double *gb, double *gc, double *gP,
                     const dopt_options *options, dopt_solve_info *info) {
  ENTER(doptgoVJP, SINGLE, &handle, count, IN(dx), IN(dy), IN(ds), gA, gb, gc, gP, IN(options),
        info);
}

dopt_status dopt_vjp_batch(const dopt_handle *handles, int64_t count, const double *dx,
                           const double *dy, const double *ds, double *gA, double *gb, double *gc,
                           double *gP, const dopt_options *options, dopt_solve_info *info) {
  ENTER(doptgoVJP, BATCH, IN(handles), count, IN(dx), IN(dy), IN(ds), gA, gb, gc, gP, IN(options),
        info);
}

dopt_status dopt_value_gradient(dopt_handle handle, double *gA, double *gb, double *gc,
                                double *gP) {
  ENTER(doptgoValueGradient, SINGLE, &handle, 1, gA, gb, gc, gP, NULL, NULL);
}

dopt_status dopt_get_solution(dopt_handle handle, double *x, double *y, double *s, double *value) {
  ENTER(doptgoSolution, SINGLE, &handle, 1, x, y, s, value);
}

dopt_status dopt_get_solution_batch(const dopt_handle *handles, int64_t count, double *x,
                                    double *y, double *s, double *value) {
  ENTER(doptgoSolution, BATCH, IN(handles), count, x, y, s, value);
}

dopt_status dopt_get_report(dopt_handle handle, dopt_report *report, int64_t *activity) {
  ENTER(doptgoReport, handle, report, activity);
}

dopt_status dopt_reduced_qp(dopt_handle handle, double *Q, double *q, double *E, double *f,
                            double *C, double *H) {
  ENTER(doptgoReducedQP, handle, Q, q, E, f, C, H);
}

dopt_status dopt_set_blas(const dopt_blas *blas) { ENTER(doptgoSetBLAS, IN(blas)); }

dopt_status dopt_load_blas(const char *path) { ENTER(doptgoLoadBLAS, IN(path)); }

dopt_status dopt_private_value_gradient_batch(const dopt_handle *handles, int64_t count, double *gA,
                                              double *gb, double *gc, double *gP,
                                              const dopt_options *options, dopt_solve_info *info) {
  ENTER(doptgoValueGradient, BATCH, IN(handles), count, gA, gb, gc, gP, IN(options), info);
}

dopt_status dopt_private_check_batch(int64_t count, const dopt_problem *problem, const double *x,
                                     const double *y, const dopt_options *options,
                                     dopt_handle *out, dopt_status *statuses) {
  doptc_refuse_in_child(count, out, statuses);
  ENTER(doptgoCheck, count, IN(problem), IN(x), IN(y), IN(options), out, statuses);
}

dopt_status dopt_private_balance(const dopt_problem *problem, double *columns, double *cost,
                                 int64_t *rows, double *weights) {
  ENTER(doptgoBalance, IN(problem), columns, cost, rows, weights);
}

dopt_status dopt_private_next_attempt(dopt_private_search *search, int64_t count, dopt_private_standing *items) {
  ENTER(doptgoNextAttempt, search, count, items);
}

dopt_status dopt_private_check_memory(const char *what, double bytes) {
  ENTER(doptgoCheckMemory, IN(what), bytes);
}

dopt_status dopt_set_threads(int32_t count) { ENTER(doptgoSetThreads, count); }

int32_t dopt_private_threads(void) { return doptc_is_child() ? 1 : doptgoThreads(); }

void dopt_private_count_from(int32_t first) {
  if (!doptc_is_child()) doptgoCountFrom(first);
}

const char *dopt_warning_text(uint32_t warnings) {
  return doptc_is_child() ? doptc_forked.text : doptgoWarningText(warnings);
}

const char *dopt_version(void) { return DOPT_VERSION; }

/* The public functions. Each checks that it may enter Go, and keeps the message
 * that comes back; the Go functions behind them do the rest. */
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "_cgo_export.h"

static const char forked[] =
    "this process was forked after dOPT was loaded, and the library's threads do not survive a "
    "fork; load it after the fork, or start the process with exec";

static pid_t loaded_in;

/* Not _Thread_local: Go's runtime puts all of a library's thread-local data in
 * the few bytes that the loader keeps spare for dlopen. */
static pthread_key_t message_key;
static int have_key;

static void discard(void *message) {
  if (message != forked) free(message);
}

__attribute__((constructor)) static void on_load(void) {
  if (loaded_in) return;
  have_key = pthread_key_create(&message_key, discard) == 0;
  loaded_in = getpid();
}

/* A success leaves the last message alone, since a finaliser may call dopt_free
 * between a failure and dopt_message. */
static dopt_status finish(dopt_status status, const char *message) {
  if (message) {
    void *old = have_key ? pthread_getspecific(message_key) : NULL;
    discard(have_key && pthread_setspecific(message_key, message) == 0 ? old : (void *)message);
  }
  return status;
}

/* A program's constructors may run before this library's. */
static int is_child(void) {
  on_load();
  return getpid() != loaded_in;
}

/* cgo knows no const, so pointers to inputs go through IN. */
#define IN(pointer) ((void *)(pointer))

#define ENTER(function, ...)                                \
  char *message = NULL;                                     \
  if (is_child()) return finish(DOPT_ERROR_FORKED, forked); \
  dopt_status status = function(&message, __VA_ARGS__);     \
  return finish(status, message)

/* A call that fails leaves the handle 0, which in a child Go cannot write. */
static void refuse_in_child(int64_t count, dopt_handle *out, dopt_status *statuses) {
  if (count > INT32_MAX || !is_child()) return;
  for (int64_t i = 0; i < count; i++) {
    if (out) out[i] = 0;
    if (statuses) statuses[i] = DOPT_ERROR_FORKED;
  }
}

enum { SINGLE, BATCH };

dopt_status dopt_reduce(const dopt_problem *problem, const double *x, const double *y,
                        const double *s, const dopt_options *options, dopt_handle *out) {
  refuse_in_child(1, out, NULL);
  ENTER(doptgoReduce, SINGLE, 1, IN(problem), IN(x), IN(y), IN(s), IN(options), out, NULL);
}

dopt_status dopt_reduce_batch(int64_t count, const dopt_problem *problem, const double *x,
                              const double *y, const double *s, const dopt_options *options,
                              dopt_handle *out, dopt_status *statuses) {
  refuse_in_child(count, out, statuses);
  ENTER(doptgoReduce, BATCH, count, IN(problem), IN(x), IN(y), IN(s), IN(options), out, statuses);
}

dopt_status dopt_resolve(dopt_handle previous, const dopt_problem *problem,
                         const dopt_options *options, dopt_handle *out) {
  refuse_in_child(1, out, NULL);
  ENTER(doptgoResolve, SINGLE, 1, &previous, IN(problem), IN(options), out, NULL);
}

dopt_status dopt_resolve_batch(int64_t count, const dopt_handle *previous,
                               const dopt_problem *problem, const dopt_options *options,
                               dopt_handle *out, dopt_status *statuses) {
  refuse_in_child(count, out, statuses);
  ENTER(doptgoResolve, BATCH, count, IN(previous), IN(problem), IN(options), out, statuses);
}

dopt_status dopt_reduce_nlp(const dopt_nlp *nlp, const double *z, const double *y,
                            const dopt_options *options, dopt_handle *out) {
  refuse_in_child(1, out, NULL);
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
  ENTER(doptgoValueGradient, handle, gA, gb, gc, gP);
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

const char *dopt_message(void) {
  const char *message = have_key ? pthread_getspecific(message_key) : NULL;
  return message ? message : "";
}

const char *dopt_version(void) { return DOPT_VERSION; }

/* Each test breaks one thing, and must get an error that names it. */
#include <math.h>
#include <stdlib.h>

#include "check.h"

/* Changes the disc `d` or its `options`; reducing it must then fail and give no handle. */
#define BROKEN(change, status, words)                   \
  do {                                                  \
    disc d;                                             \
    dopt_options options = {.size = sizeof options};    \
    dopt_handle h = 99;                                 \
    disc_init(&d);                                      \
    change;                                             \
    FAILS(disc_reduce(&d, &options, &h), status, words); \
    CHECK(h == 0);                                      \
  } while (0)
#define MALFORMED(change, words) BROKEN(change, DOPT_ERROR_INPUT, words)

static void null_pointers(void) {
  disc good;
  dopt_handle h;
  disc_init(&good);
  REFUSED(dopt_reduce(NULL, good.x, good.y, good.s, NULL, &h), "problem");
  REFUSED(dopt_reduce(&good.problem, NULL, good.y, good.s, NULL, &h), "x");
  REFUSED(disc_reduce(&good, NULL, NULL), "out");
  REFUSED(dopt_reduce_nlp(NULL, good.x, good.y, NULL, &h), "nlp");
  REFUSED(dopt_load_blas(NULL), "path");
  MALFORMED(d.problem.A = NULL, "A");
  MALFORMED(d.problem.b = NULL, "b");
  MALFORMED(d.problem.c = NULL, "c");
  MALFORMED(d.problem.cones = NULL, "cones");
  MALFORMED(d.A.values = NULL, "A");
  MALFORMED(d.P.values = NULL, "P");
}

static void sizes_and_cones(void) {
  MALFORMED(d.problem.m = -1, "-1");
  MALFORMED(d.problem.n = -1, "-1");
  MALFORMED(d.problem.m = INT64_MAX, "9223372036854775807");
  MALFORMED(d.problem.n = INT64_MAX, "9223372036854775807");
  MALFORMED(d.problem.cone_count = -1, "cone_count");
  MALFORMED(d.problem.cone_count = INT64_MAX, "cone_count");
  MALFORMED(d.problem.cone_count = 0, "cones");
  MALFORMED(d.cone.dim = 2, "cones");
  MALFORMED(d.cone.dim = -3, "-3");
  MALFORMED(d.cone.dim = (INT64_C(1) << 32) + 3, "4294967299");
  MALFORMED(d.cone.kind = 99, "99");
  MALFORMED((d.cone.kind = DOPT_CONE_PSD_LOWER, d.cone.dim = INT32_MAX), "cone");
  MALFORMED(d.cone.kind = DOPT_CONE_POWER, "parameter");
  MALFORMED(d.cone = ((dopt_cone){DOPT_CONE_POWER, 1, 3, NULL}), "parameters");
  MALFORMED(d.cone = ((dopt_cone){DOPT_CONE_POWER, 1, 3, V(1.5)}), "1.5");
  MALFORMED(d.cone = ((dopt_cone){DOPT_CONE_BOX, 3, 3, V(0, 0, 1)}), "parameter");
  MALFORMED(d.cone = ((dopt_cone){DOPT_CONE_GENERALIZED_POWER, -1, 3, V(1)}), "parameter");
}

#define I32(...) ((int32_t[]){__VA_ARGS__})
#define I64(...) ((int64_t[]){__VA_ARGS__})
#define CSC(bytes, base, colptr, rowidx) \
  ((dopt_matrix){DOPT_CSC, bytes, base, 0, V(-1, -1), colptr, rowidx})

static void indices(void) {
  MALFORMED(d.A.layout = 3, "layout");
  MALFORMED(d.A.reserved = 1, "reserved");
  MALFORMED(d.A = CSC(2, 0, I32(0, 1, 2), I32(1, 2)), "index_bytes");
  MALFORMED(d.A = CSC(4, 2, I32(2, 3, 4), I32(3, 4)), "index_base");
  MALFORMED(d.A = CSC(4, 0, NULL, I32(1, 2)), "colptr");
  MALFORMED(d.A = CSC(4, 0, I32(0, 1, 2), NULL), "rowidx");
  MALFORMED(d.A = CSC(4, 0, I32(1, 2, 3), I32(2, 3)), "A");
  MALFORMED(d.A = CSC(4, 0, I32(0, 3, 2), I32(1, 2)), "A");
  MALFORMED(d.A = CSC(4, 0, I32(0, 1, -2), I32(1, 2)), "A");
  MALFORMED(d.A = CSC(4, 0, I32(0, 1, 2), I32(1, 3)), "A");
  MALFORMED(d.A = CSC(4, 0, I32(0, 1, 2), I32(-1, 2)), "A");
  MALFORMED(d.A = CSC(4, 1, I32(1, 2, 3), I32(0, 3)), "A");
  MALFORMED(d.A = CSC(8, 0, I64(0, 1, 2), I64(1, (INT64_C(1) << 32) + 2)), "A");
  MALFORMED(d.A = CSC(8, 0, I64(0, 1, INT64_MAX), I64(1, 2)), "A");
  MALFORMED(d.P = CSC(4, 0, I32(0, 1, 2), I32(0, 2)), "P");
}

static void values_and_options(void) {
  MALFORMED(d.A.values = V(0, NAN, -1, 0, 0, -1), "A");
  MALFORMED(d.P.values = V(1, 0, 0, INFINITY), "P");
  MALFORMED(d.b[0] = INFINITY, "b[0]");
  MALFORMED(d.c[1] = NAN, "c[1]");
  MALFORMED(d.x[1] = NAN, "x[1]");
  MALFORMED(d.y[2] = NAN, "y[2]");
  MALFORMED(d.s[2] = NAN, "s[2]");
  MALFORMED(options.method = 4, "method");
  MALFORMED(options.threads = -1, "threads");
  MALFORMED(options.tolerance = NAN, "tolerance");
  BROKEN(options.memory_limit = 1, DOPT_ERROR_MEMORY, "needs");
  BROKEN(d.x[0] = 5, DOPT_ERROR_NOT_SOLUTION, "residual");
  BROKEN(memcpy(d.y, V(-4, 2.4, 3.2), sizeof d.y), DOPT_ERROR_NOT_SOLUTION, "sign");
}

static void directions_and_seeds(dopt_handle h) {
  double dx[2];
  dopt_matrix outside = CSC(4, 0, I32(0, 1, 2), I32(1, 3));
  REFUSED(dopt_jvp(h, 1, &outside, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL), "dA");
  REFUSED(dopt_jvp(h, 1, NULL, V(0, NAN, 0), NULL, NULL, dx, NULL, NULL, NULL, NULL), "db");
  REFUSED(dopt_jvp(h, -1, NULL, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL), "count");
  REFUSED(dopt_jvp(h, INT64_MAX, NULL, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL), "count");
  REFUSED(dopt_vjp(h, 1, V(NAN, 0), NULL, NULL, NULL, NULL, dx, NULL, NULL, NULL), "dx");
  CHECK(acts_as_disc(h));
}

static void no_function_takes(dopt_handle h) {
  disc d;
  dopt_handle out;
  dopt_report report = {.size = sizeof report};
  double *v = V(0, 0);
  disc_init(&d);
#define STALE(call) FAILS(call, DOPT_ERROR_HANDLE, "handle")
  STALE(dopt_jvp(h, 1, NULL, NULL, NULL, NULL, v, NULL, NULL, NULL, NULL));
  STALE(dopt_vjp(h, 1, NULL, NULL, NULL, NULL, NULL, v, NULL, NULL, NULL));
  STALE(dopt_jvp_batch(&h, 1, NULL, NULL, NULL, NULL, v, NULL, NULL, NULL, NULL));
  STALE(dopt_vjp_batch(&h, 1, NULL, NULL, NULL, NULL, NULL, v, NULL, NULL, NULL));
  STALE(dopt_value_gradient(h, NULL, NULL, v, NULL));
  STALE(dopt_get_solution(h, v, NULL, NULL, NULL));
  STALE(dopt_get_solution_batch(&h, 1, v, NULL, NULL, NULL));
  STALE(dopt_get_report(h, &report, NULL));
  STALE(dopt_reduced_qp(h, NULL, v, NULL, NULL, NULL, NULL));
  STALE(dopt_resolve(h, &d.problem, NULL, &out));
  STALE(dopt_resolve_batch(1, &h, &d.problem, NULL, &out, NULL));
  STALE(dopt_free(h));
}

/* A copy of a struct's first bytes, in an allocation that ends where it says that it does. */
static void *cut(const void *whole, uint32_t size) {
  uint32_t *part = memcpy(malloc(size), whole, size);
  *part = size;
  return part;
}

static void structs_of_older_and_newer_headers(dopt_handle h) {
  disc good;
  dopt_handle other;
  disc_init(&good);
  MALFORMED(d.problem.size = 0, "size");
  MALFORMED(options.size = 0, "size");

  dopt_options options = {.polish = 1};
  dopt_options *older = cut(&options, offsetof(dopt_options, tolerance));
  good.x[0] += 0.01;
  OK(disc_reduce(&good, older, &other));
  OK(dopt_free(other));
  free(older);

  /* A field that this library does not know is accepted only at its default. */
  struct { dopt_options known; int64_t added; } newer = {{.size = sizeof newer, .polish = 1}, 0};
  OK(disc_reduce(&good, &newer.known, &other));
  OK(dopt_free(other));
  newer.added = 1;
  REFUSED(disc_reduce(&good, &newer.known, &other), "options");

  dopt_report report = {0};
  REFUSED(dopt_get_report(h, &report, NULL), "size");
  dopt_report *brief = cut(&report, offsetof(dopt_report, curved));
  OK(dopt_get_report(h, brief, NULL));
  CHECK(memcmp(brief, &(dopt_report){.size = offsetof(dopt_report, curved)}, 8) == 0);
  CHECK(((int64_t *)brief)[offsetof(dopt_report, pinned) / 8] == 1);
  free(brief);

  /* The size of the first item is the stride of the array. */
  struct { dopt_solve_info known; double added; } info[2] = {{{.size = sizeof *info}, 0}};
  info[1].known.residual = 1;
  OK(dopt_jvp(h, 2, NULL, NULL, V(1, 0, 0, 1), NULL, V(0, 0, 0, 0), NULL, NULL, NULL, &info->known));
  CHECK(info[0].added == 0 && info[1].known.residual < 1e-12);
}

void test_bad_input(void) {
  disc d;
  dopt_handle freed, h;
  null_pointers();
  sizes_and_cones();
  indices();
  values_and_options();

  disc_init(&d);
  OK(disc_reduce(&d, NULL, &freed));
  OK(dopt_free(freed));
  OK(disc_reduce(&d, NULL, &h)); /* must not revive the freed one */
  no_function_takes(freed);
  no_function_takes(UINT64_MAX);
  directions_and_seeds(h);
  structs_of_older_and_newer_headers(h);
  OK(dopt_free(h));
  OK(dopt_free(0));
}

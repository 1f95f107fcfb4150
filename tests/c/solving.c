/* dOPT's own solver: solutions, certificates, limits, warm starts, smoothing and scopes. */
#include <math.h>

#include "check.h"

static int item_says(int64_t item, const char *words) {
  return strstr(dopt_item_message(item), words) != NULL;
}

static dopt_report report_of(dopt_handle h) {
  dopt_report report = {.size = sizeof report};
  OK(dopt_get_report(h, &report, NULL));
  return report;
}

static void cold_and_warm(void) {
  disc d;
  dopt_handle cold, warm, again;
  dopt_options options = {.size = sizeof options, .warm_start = &cold};
  dopt_solve_info info = {.size = sizeof info, .error = 1};
  double x[2];
  disc_init(&d);
  OK(dopt_solve(&d.problem, NULL, &cold));
  CHECK(acts_as_disc(cold));
  CHECK(report_of(cold).solved && report_of(cold).iterations > 0 && !report_of(cold).stopped);
  OK(dopt_vjp(cold, 1, V(1, 0), NULL, NULL, NULL, NULL, x, NULL, NULL, &info));
  CHECK(info.error >= 0 && info.error < 1e-10 && info.status == DOPT_OK);

  d.problem.c = V(-3.2, -2.4);
  OK(dopt_solve(&d.problem, &options, &warm));
  OK(dopt_get_solution(warm, x, NULL, NULL, NULL));
  EQUALS(x, 0.8, 0.6);
  CHECK(report_of(warm).resolved);
  d.cone.kind = DOPT_CONE_NONNEGATIVE;
  REFUSED(dopt_solve(&d.problem, &options, &again), "warm start");
  OK(dopt_free(cold));
  OK(dopt_solve(&d.problem, &options, &again)); /* a freed warm start counts as none */
  OK(dopt_free(warm));
  OK(dopt_free(again));
}

static void limits_return_the_last_point(void) {
  disc d;
  dopt_options limits[] = {{.size = sizeof *limits, .max_iterations = 1},
                           {.size = sizeof *limits, .time_limit = 1e-12}};
  disc_init(&d);
  for (int i = 0; i < 2; i++) {
    dopt_handle h;
    CHECK(dopt_solve(&d.problem, &limits[i], &h) == DOPT_WARNING);
    CHECK(strcmp(dopt_message(), dopt_warning_text(DOPT_WARN_ROUGH)) == 0 && says("rough"));
    CHECK(report_of(h).stopped && report_of(h).iterations <= 1);
    OK(dopt_free(h));
  }
  CHECK(!*dopt_warning_text(0));
}

/* minimize cx subject to x >= -b[0] and x <= b[1]. */
static const double interval_A[] = {-1, 1};
static const dopt_matrix interval_matrix = {.values = interval_A};
static const dopt_cone interval_cone = {.kind = DOPT_CONE_NONNEGATIVE, .dim = 2};

static dopt_problem interval(const double *b, const double *c) {
  return (dopt_problem){.size = sizeof(dopt_problem), .shared = DOPT_A, .m = 2, .n = 1,
                        .A = &interval_matrix, .b = b, .c = c, .cones = &interval_cone,
                        .cone_count = 1};
}

static void every_item_has_its_own_outcome(void) {
  dopt_problem problem = interval(V(-1, 2, -2, 1, 0, INFINITY, 0, 1), V(1, 1, -2, NAN));
  dopt_handle handles[4];
  dopt_status statuses[4];
  double x[1], y[2];
  FAILS(dopt_solve_batch(4, &problem, NULL, handles, statuses), DOPT_ERROR_INFEASIBLE, "item 1");
  CHECK(statuses[0] == DOPT_OK && statuses[2] == DOPT_ERROR_UNBOUNDED && statuses[3] == DOPT_ERROR_INPUT);
  CHECK(handles[0] && !handles[1] && !handles[2] && !handles[3]);
  CHECK(!*dopt_item_message(0) && !*dopt_item_message(-1) && !*dopt_item_message(4));
  CHECK(item_says(1, "infeasible") && item_says(2, "unbounded") && item_says(3, "c[0]"));
  CHECK(dopt_get_certificate(0, x, y) == DOPT_ERROR_INPUT);
  CHECK(dopt_get_certificate(INT64_MAX, x, y) == DOPT_ERROR_INPUT);
  OK(dopt_get_certificate(1, x, y));
  CHECK(x[0] == 0 && fabs(y[0] - 1) < 1e-8 && fabs(y[1] - 1) < 1e-8);
  OK(dopt_get_certificate(2, x, NULL));
  EQUALS(x, 0.5);

  dopt_solve_info info[2] = {{.size = sizeof *info}, {0}};
  dopt_handle twice[] = {handles[0], handles[0]};
  REFUSED(dopt_vjp_batch(twice, 2, V(NAN, 1), NULL, NULL, NULL, V(0, 0, 0, 0), NULL, NULL, NULL, info), "item 0");
  CHECK(info[0].status == DOPT_ERROR_INPUT && info[1].status == DOPT_OK);
  OK(dopt_free_batch(handles, 4));

  REFUSED(dopt_solve_batch(4, NULL, NULL, handles, statuses), "problem");
  CHECK(statuses[3] == DOPT_ERROR_INPUT && item_says(3, "problem"));
}

static void smoothing_gives_the_central_point(void) {
  dopt_problem problem = interval(V(0, INFINITY), V(4));
  dopt_options options = {.size = sizeof options, .smoothing = 0.5};
  dopt_handle h[2];
  double x[2];
  OK(dopt_solve(&problem, &options, &h[0]));
  OK(dopt_reduce(&problem, V(0), V(4, 0), NULL, &options, &h[1]));
  OK(dopt_get_solution_batch(h, 2, x, NULL, NULL, NULL));
  EQUALS(x, 0.5 / 4, 0.5 / 4);
  OK(dopt_jvp_batch(h, 2, NULL, NULL, V(1, 1), NULL, x, NULL, NULL, NULL, NULL));
  EQUALS(x, -0.5 / 16, -0.5 / 16);
  OK(dopt_free_batch(h, 2));
  problem.c = V(0);
  FAILS(dopt_solve(&problem, &options, h), DOPT_ERROR_NO_CENTRAL_POINT, "central");
}

/* x = max(-c, 0) at c = (0, -1): only the first variable has a kink. */
static void a_scope_hides_the_kinks_outside_it(void) {
  dopt_matrix A = {.values = V(-1, 0, 0, -1)}, P = {.values = V(1, 0, 0, 1)};
  dopt_problem problem = {.size = sizeof problem, .m = 2, .n = 2, .A = &A, .b = V(0, 0),
                          .c = V(0, -1), .P = &P, .cones = &interval_cone, .cone_count = 1};
  dopt_scope scope = {.size = sizeof scope, .dx = V(0, 0.7), .dc = V(0, -1.3)};
  dopt_options options = {.size = sizeof options, .scope = &scope};
  dopt_handle h;
  double out[2];
  OK(dopt_reduce(&problem, V(0, 1), V(0, 0), NULL, NULL, &h));
  FAILS(dopt_vjp(h, 1, V(1, 1), NULL, NULL, NULL, NULL, out, NULL, NULL, NULL), DOPT_WARNING, "kink");
  OK(dopt_vjp(h, 1, V(1, 1), NULL, NULL, NULL, NULL, out, NULL, &options, NULL));
  OK(dopt_jvp(h, 1, NULL, NULL, V(1, 1), NULL, out, NULL, NULL, &options, NULL));
  scope.dx = V(0.4, 0.7);
  FAILS(dopt_jvp(h, 1, NULL, NULL, V(1, 1), NULL, out, NULL, NULL, &options, NULL), DOPT_WARNING, "kink");
  scope.size = 0;
  REFUSED(dopt_vjp(h, 1, V(1, 1), NULL, NULL, NULL, NULL, out, NULL, &options, NULL), "scope->size");
  OK(dopt_free(h));
}

#define BAD_OPTION(field, value)                                        \
  do {                                                                  \
    dopt_options options = {.size = sizeof options, .field = value};    \
    dopt_handle h = 99;                                                 \
    REFUSED(dopt_solve(&d.problem, &options, &h), "options->" #field);  \
    CHECK(h == 0);                                                      \
  } while (0)

static void bad_options_are_named(void) {
  disc d;
  disc_init(&d);
  BAD_OPTION(smoothing, -1);
  BAD_OPTION(smoothing, INFINITY);
  BAD_OPTION(time_limit, NAN);
  BAD_OPTION(max_iterations, -1);
  BAD_OPTION(data_precision, 1);
  REFUSED(dopt_solve(&d.problem, NULL, NULL), "out");
}

void test_solving(void) {
  cold_and_warm();
  limits_return_the_last_point();
  every_item_has_its_own_outcome();
  smoothing_gives_the_central_point();
  a_scope_hides_the_kinks_outside_it();
  bad_options_are_named();
}

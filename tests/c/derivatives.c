/* Every function for one problem, against closed forms. */
#include <math.h>

#include "check.h"

static void several_directions_and_seeds_go_in_one_call(dopt_handle h) {
  double dx[4], dy[6], ds[6], gb[6], gc[4];
  dopt_solve_info info[2] = {{.size = sizeof *info}, {.warnings = 99, .residual = 1}};
  OK(dopt_jvp(h, 2, NULL, V(1, 0, 0, 0, 0, 0), V(0, 0, -1, 0), NULL, dx, dy, ds, NULL, info));
  EQUALS(dx, 0.6, 0.8, 0.128, -0.096);
  EQUALS(dy, -1, 0.6, 0.8, 0.6, -0.872, -0.096); /* y = (|p| - r, x - p) */
  EQUALS(ds, 1, 0.6, 0.8, 0, 0.128, -0.096);
  CHECK(info[1].warnings == 0 && info[1].residual < 1e-12 && info[1].inconsistent == 0);

  OK(dopt_vjp(h, 2, V(1, 0, 0, 0), V(0, 0, 0, 1, 0, 0), NULL, NULL, gb, gc, NULL, NULL, NULL));
  EQUALS(gb, 0.6, -0.872, -0.096, -1, 0.6, 0.8);
  EQUALS(gc, -0.128, 0.096, -0.6, -0.8);
  OK(dopt_jvp(h, 1, NULL, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL));
  EQUALS(dx, 0, 0);
  OK(dopt_jvp(h, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL));
}

static void the_value_follows_the_envelope_theorem(dopt_handle h) {
  double x[2], y[3], s[3], value, gA[6], gb[3], gc[2], gP[4];
  OK(dopt_get_solution(h, x, y, s, &value));
  EQUALS(x, 0.6, 0.8);
  EQUALS(y, 4, -2.4, -3.2);
  EQUALS(s, 1, 0.6, 0.8);
  EQUALS(&value, -4.5);
  OK(dopt_value_gradient(h, gA, gb, gc, gP));
  EQUALS(gA, 2.4, 3.2, -1.44, -1.92, -1.92, -2.56);
  EQUALS(gb, -4, 2.4, 3.2);
  EQUALS(gc, 0.6, 0.8);
  EQUALS(gP, 0.18, 0.24, 0.24, 0.32);
}

static void the_report_counts_directions(dopt_handle h) {
  dopt_report report;
  int64_t activity[4];
  DOPT_INIT(report);
  OK(dopt_get_report(h, &report, activity));
  CHECK(report.warnings == 0 && report.kkt_residual < 1e-14);
  CHECK(report.pinned == 1 && report.curved == 1 && report.weakly_active == 0);
  CHECK(report.primal_unique == 1 && report.dual_unique == 1 && report.resolved == 0);
  CHECK(report.method != DOPT_METHOD_AUTO && strlen(report.backend) > 0);
  CHECK(activity[0] == 1 && activity[1] == 1 && activity[2] == 1 && activity[3] == 0);
}

static void the_reduced_qp_has_the_same_solution(dopt_handle h) {
  double Q[4], q[2], E[2], f[1], C[3], H[9];
  OK(dopt_reduced_qp(h, Q, q, E, f, C, H));
  EQUALS(Q, 3.56, -1.92, -1.92, 2.44); /* I + 4(I - uu') */
  EQUALS(f, 0.6 * E[0] + 0.8 * E[1]);
  EQUALS(E, -C[1], -C[2]);
  EQUALS(Q, 1 - H[4], -H[5], -H[7], 1 - H[8]);
  /* Qx + q has no part along the constraint, in the direction (0.8, -0.6). */
  EQUALS(V(0.8 * q[0] - 0.6 * q[1]), 0);
  CHECK(fabs(f[0]) > 0.1);
}

static void every_layout_gets_its_own_gradient(void) {
  static const int32_t colptr32[] = {0, 1, 2}, rowidx32[] = {1, 2};
  /* Based at 1, unsorted, with a repeat and a stored zero. */
  static const int64_t colptr64[] = {1, 4, 5}, rowidx64[] = {2, 1, 2, 3};
  const struct {
    dopt_matrix A;
    size_t count;
    const double *gradient;
  } cases[] = {
      {{DOPT_COL_MAJOR, 0, 0, 0, V(0, -1, 0, 0, 0, -1), NULL, NULL},
       6, V(2.4, -1.44, -1.92, 3.2, -1.92, -2.56)},
      {{DOPT_CSC, 4, 0, 0, V(-1, -1), colptr32, rowidx32}, 2, V(-1.44, -2.56)},
      {{DOPT_CSC, 8, 1, 0, V(-3, 0, 2, -1), colptr64, rowidx64}, 4, V(-1.44, 2.4, -1.44, -2.56)},
  };
  for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
    disc d;
    dopt_handle h;
    double gA[6], dx[2];
    disc_init(&d);
    d.A = cases[i].A;
    OK(disc_reduce(&d, NULL, &h));
    CHECK(acts_as_disc(h));
    OK(dopt_value_gradient(h, gA, NULL, NULL, NULL));
    CHECK(near(gA, cases[i].gradient, cases[i].count));
    /* Growing A shrinks the disc. */
    OK(dopt_jvp(h, 1, &cases[(i + 1) % 3].A, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL));
    EQUALS(dx, -0.6, -0.8);
    OK(dopt_free(h));
  }
}

static void data_are_copied_and_y_and_s_are_optional(void) {
  disc d;
  dopt_handle h;
  double A[] = {0, 0, -1, 0, 0, -1}, y[3];
  disc_init(&d);
  d.A.values = A;
  OK(dopt_reduce(&d.problem, d.x, NULL, NULL, NULL, &h));
  memset(&d, 0xff, sizeof d);
  memset(A, 0xff, sizeof A);
  OK(dopt_get_solution(h, NULL, y, NULL, NULL));
  EQUALS(y, 4, -2.4, -3.2);
  CHECK(acts_as_disc(h));
  OK(dopt_free(h));
}

static void a_lazy_reduction_factors_on_first_use(void) {
  disc d;
  dopt_handle h;
  dopt_options options = {.size = sizeof options, .lazy = 1, .borrow = 1};
  dopt_report report = {.size = sizeof report};
  disc_init(&d);
  OK(disc_reduce(&d, &options, &h));
  OK(dopt_get_report(h, &report, NULL));
  CHECK(report.method == DOPT_METHOD_AUTO && report.primal_unique == -1);
  CHECK(acts_as_disc(h));
  the_report_counts_directions(h);
  OK(dopt_free(h));
}

static void a_rough_point_warns_unless_it_is_polished(void) {
  disc d;
  dopt_handle h;
  dopt_options options = {.size = sizeof options, .polish = 1};
  dopt_report report = {.size = sizeof report};
  disc_init(&d);
  d.x[0] += 0.01;
  FAILS(disc_reduce(&d, NULL, &h), DOPT_WARNING, "polish");
  CHECK(dopt_get_report(h, &report, NULL) >= DOPT_OK && report.warnings == DOPT_WARN_ROUGH);
  OK(dopt_free(h));
  OK(disc_reduce(&d, &options, &h));
  CHECK(acts_as_disc(h));
  OK(dopt_free(h));
}

static void a_kink_warns(void) {
  disc d;
  dopt_handle h;
  double dx[2];
  dopt_solve_info info = {.size = sizeof info};
  disc_init(&d);
  memcpy(d.c, V(-0.6, -0.8), sizeof d.c); /* p is on the circle */
  memset(d.y, 0, sizeof d.y);
  OK(disc_reduce(&d, NULL, &h));
  FAILS(dopt_jvp(h, 1, NULL, NULL, d.c, NULL, dx, NULL, NULL, NULL, &info), DOPT_WARNING, "kink");
  CHECK(info.warnings == DOPT_WARN_KINK && isfinite(dx[0]));
  OK(dopt_free(h));
}

static void resolving_follows_the_data(dopt_handle previous) {
  disc d;
  dopt_handle h;
  double x[2];
  dopt_report report = {.size = sizeof report};
  disc_init(&d);
  memcpy(d.c, V(-4, -3), sizeof d.c);
  OK(dopt_resolve(previous, &d.problem, NULL, &h));
  OK(dopt_get_solution(h, x, NULL, NULL, NULL));
  EQUALS(x, 0.8, 0.6);
  OK(dopt_get_report(h, &report, NULL));
  CHECK(report.resolved == 1 && report.newton_steps > 0);
  OK(dopt_free(h));
  CHECK(acts_as_disc(previous));

  d.b[0] = -1; /* an empty disc */
  CHECK(dopt_resolve(previous, &d.problem, NULL, &h) == DOPT_ERROR_NOT_CONVERGED && h == 0);
}

/* The disc again, as G(z) = (r^2 - |z|^2)/2 >= 0, whose multiplier is 4. */
static void a_nonlinear_program_agrees_with_its_conic_form(void) {
  dopt_matrix hessian = {.values = V(5, 0, 0, 5)}, jacobian = {.values = V(-0.6, -0.8)};
  dopt_cone cone = {.kind = DOPT_CONE_NONNEGATIVE, .dim = 1};
  dopt_nlp nlp = {sizeof nlp, 0, 1, 2, &hessian, &jacobian, V(0), V(-2.4, -3.2), &cone, 1};
  const double *multipliers[] = {V(4), NULL};
  for (int i = 0; i < 2; i++) {
    dopt_handle h;
    double dz[4];
    OK(dopt_reduce_nlp(&nlp, V(0.6, 0.8), multipliers[i], NULL, &h));
    OK(dopt_jvp(h, 2, NULL, V(1, 0), V(0, 0, -1, 0), NULL, dz, NULL, NULL, NULL, NULL));
    EQUALS(dz, 0.6, 0.8, 0.128, -0.096);
    OK(dopt_free(h));
  }
}

void test_derivatives(void) {
  disc d;
  dopt_handle h;
  CHECK(strcmp(dopt_version(), DOPT_VERSION) == 0);
  disc_init(&d);
  OK(disc_reduce(&d, NULL, &h));
  several_directions_and_seeds_go_in_one_call(h);
  the_value_follows_the_envelope_theorem(h);
  the_report_counts_directions(h);
  the_reduced_qp_has_the_same_solution(h);
  resolving_follows_the_data(h);
  OK(dopt_free(h));
  every_layout_gets_its_own_gradient();
  data_are_copied_and_y_and_s_are_optional();
  a_lazy_reduction_factors_on_first_use();
  a_rough_point_warns_unless_it_is_polished();
  a_kink_warns();
  a_nonlinear_program_agrees_with_its_conic_form();
}

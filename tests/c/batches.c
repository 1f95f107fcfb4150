/* Batches of projections onto the unit disc, of which one item is no solution. */
#include "check.h"

enum { COUNT = 3 };

static void derivatives_skip_the_failed_item(const dopt_handle *handles) {
  double dx[2 * COUNT], gc[2 * COUNT], gA[6 * COUNT];
  dopt_solve_info info[COUNT] = {{.size = sizeof *info}, {0}, {.residual = 1}};
  memset(dx, 0xff, sizeof dx);
  memset(gA, 0xff, sizeof gA);
  OK(dopt_jvp_batch(handles, COUNT, NULL, V(1, 0, 0, 1, 0, 0, 2, 0, 0), NULL, NULL, dx, NULL, NULL,
                    NULL, info));
  EQUALS(dx, 0.6, 0.8, 0, 0, 0, 2);
  CHECK(info[2].warnings == 0 && info[2].residual < 1e-12);
  OK(dopt_vjp_batch(handles, COUNT, V(1, 0, 1, 0, 1, 0), NULL, NULL, gA, NULL, gc, NULL, NULL, NULL));
  EQUALS(gc, -0.128, 0.096, 0, 0, -0.5, 0);
  EQUALS(gA + 6, 0, 0, 0, 0, 0, 0, -0.5, 0, 0, 0.5, 0.5, 0);
}

static void handles_may_repeat_and_matrices_follow_one_another(dopt_handle h) {
  dopt_handle twice[] = {h, h}, none[] = {0, 0};
  dopt_matrix dA = {.values = V(0, 0, -1, 0, 0, -1, 0, 0, 2, 0, 0, 2)};
  double dx[4];
  OK(dopt_jvp_batch(twice, 2, &dA, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL));
  EQUALS(dx, -0.6, -0.8, 1.2, 1.6);
  CHECK(dopt_jvp_batch(none, 2, &dA, NULL, NULL, NULL, dx, NULL, NULL, NULL, NULL) < 0);
}

static void resolving_needs_a_previous_solution(const dopt_handle *previous, dopt_problem problem) {
  dopt_handle handles[COUNT];
  dopt_status statuses[COUNT];
  double x[2 * COUNT] = {0};
  problem.c = V(-4, -3, -4, -3, -0.7, -2.4);
  FAILS(dopt_resolve_batch(COUNT, previous, &problem, NULL, handles, statuses),
        DOPT_ERROR_NOT_CONVERGED, "item 1");
  CHECK(statuses[0] == DOPT_OK && statuses[1] == DOPT_ERROR_NOT_CONVERGED && statuses[2] == DOPT_OK);
  OK(dopt_get_solution_batch(handles, COUNT, x, NULL, NULL, NULL));
  EQUALS(x, 0.8, 0.6, 0, 0, 0.28, 0.96);
  OK(dopt_free_batch(handles, COUNT));
}

static void every_part_may_differ_between_items(void) {
  disc d;
  dopt_handle handles[2];
  double value[2];
  disc_init(&d);
  /* The second item is the first with its objective times 2 and its constraint times 3. */
  d.A.values = V(0, 0, -1, 0, 0, -1, 0, 0, -3, 0, 0, -3);
  d.P.values = V(1, 0, 0, 1, 2, 0, 0, 2);
  d.problem.b = V(1, 0, 0, 3, 0, 0);
  d.problem.c = V(-3, -4, -6, -8);
  OK(dopt_reduce_batch(2, &d.problem, V(0.6, 0.8, 0.6, 0.8), NULL, NULL, NULL, handles, NULL));
  OK(dopt_get_solution_batch(handles, 2, NULL, NULL, NULL, value));
  EQUALS(value, -4.5, -9);
  OK(dopt_free_batch(handles, 2));
}

void test_batches(void) {
  disc d;
  dopt_handle handles[COUNT];
  dopt_status statuses[COUNT];
  double x[] = {0.6, 0.8, 7, 7, 0, 1}, y[] = {4, -2.4, -3.2, 0, 0, 0, 1, 0, -1};
  double value[COUNT] = {9, 9, 9};
  disc_init(&d);
  d.problem.shared = DOPT_A | DOPT_B | DOPT_P;
  d.problem.c = V(-3, -4, -3, -4, 0, -2);
  FAILS(dopt_reduce_batch(COUNT, &d.problem, x, y, NULL, NULL, handles, statuses),
        DOPT_ERROR_NOT_SOLUTION, "item 1");
  CHECK(statuses[0] == DOPT_OK && statuses[1] == DOPT_ERROR_NOT_SOLUTION && statuses[2] == DOPT_OK);
  CHECK(handles[1] == 0 && acts_as_disc(handles[0]));
  OK(dopt_get_solution_batch(handles, COUNT, NULL, NULL, NULL, value));
  EQUALS(value, -4.5, 9, -1.5);

  derivatives_skip_the_failed_item(handles);
  handles_may_repeat_and_matrices_follow_one_another(handles[0]);
  resolving_needs_a_previous_solution(handles, d.problem);
  every_part_may_differ_between_items();

  OK(dopt_free_batch(handles, COUNT));
  CHECK(dopt_free_batch(handles, COUNT) == DOPT_ERROR_HANDLE);
  OK(dopt_reduce_batch(0, &d.problem, x, y, NULL, NULL, handles, NULL));
  REFUSED(dopt_reduce_batch(-1, &d.problem, x, y, NULL, NULL, handles, NULL), "count");
  REFUSED(dopt_reduce_batch(COUNT, &d.problem, x, y, NULL, NULL, NULL, NULL), "out");
  REFUSED(dopt_free_batch(NULL, COUNT), "handles");
}

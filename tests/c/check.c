/* Runs the C tests. The arguments are the folders of the fixtures. */
#include "check.h"

#include <math.h>
#include <stdio.h>

static int checks, failures;

void check(int holds, const char *what, const char *file, int line) {
  checks++;
  if (holds) return;
  failures++;
  fprintf(stderr, "%s:%d: failed: %s\n  last message: %s\n", file, line, what, dopt_message());
}

int near(const double *got, const double *want, size_t count) {
  double scale = 1;
  for (size_t i = 0; i < count; i++) scale = fmax(scale, fabs(want[i]));
  for (size_t i = 0; i < count; i++) {
    if (fabs(got[i] - want[i]) <= 1e-9 * scale) continue;
    fprintf(stderr, "entry %zu is %.17g, not %.17g\n", i, got[i], want[i]);
    return 0;
  }
  return 1;
}

int says(const char *words) { return strstr(dopt_message(), words) != NULL; }

void disc_init(disc *d) {
  static const double A[] = {0, 0, -1, 0, 0, -1}, P[] = {1, 0, 0, 1};
  *d = (disc){
      .problem = {.size = sizeof d->problem, .m = 3, .n = 2, .A = &d->A, .b = d->b, .c = d->c,
                  .P = &d->P, .cones = &d->cone, .cone_count = 1},
      .A = {.values = A},
      .P = {.values = P},
      .cone = {.kind = DOPT_CONE_SECOND_ORDER, .dim = 3},
      .b = {1, 0, 0},
      .c = {-3, -4},
      .x = {0.6, 0.8},
      .y = {4, -2.4, -3.2},
      .s = {1, 0.6, 0.8},
  };
}

dopt_status disc_reduce(const disc *d, const dopt_options *options, dopt_handle *out) {
  return dopt_reduce(&d->problem, d->x, d->y, d->s, options, out);
}

int acts_as_disc(dopt_handle h) {
  double dx[2], gc[2];
  return dopt_jvp(h, 1, NULL, V(1, 0, 0), NULL, NULL, dx, NULL, NULL, NULL, NULL) == DOPT_OK &&
         dopt_vjp(h, 1, V(1, 0), NULL, NULL, NULL, NULL, gc, NULL, NULL, NULL) == DOPT_OK &&
         near(dx, V(0.6, 0.8), 2) && near(gc, V(-0.128, 0.096), 2);
}

int main(int argc, char **argv) {
  CHECK(argc > 1);
  for (int i = 1; i < argc; i++) test_fixture(argv[i]);
  test_derivatives();
  test_batches();
  test_solving();
  test_bad_input();
  test_host();
  printf("%d checks, %d failed\n", checks, failures);
  return failures != 0;
}

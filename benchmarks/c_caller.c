/* Times the backward pass on a problem file from c_caller.py, which builds and runs this.
 * Prints the median in seconds, the norm of the gradient in c, and the back end. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "../tests/c/npz.h"

static double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

static int ascending(const void *a, const void *b) {
  double difference = *(const double *)a - *(const double *)b;
  return (difference > 0) - (difference < 0);
}

int main(int argc, char **argv) {
  static npz_problem p;
  npz file;
  if (argc != 2) return 2;
  npz_read(&file, argv[1]);
  npz_describe(&p, &file);
  size_t m = (size_t)p.problem.m, n = (size_t)p.problem.n;
  double *gA = malloc(8 * npz_values(&file, "A").size), *gb = malloc(8 * m), *gc = malloc(8 * n);
  double times[201], spent = 0, norm = 0;
  size_t count = 0;
  dopt_report report = {.size = sizeof report};

  /* As timing.median_time does it: for a second, and without the first call. */
  while (count < 2 || (spent < 1 && count < sizeof times / sizeof *times)) {
    dopt_handle h;
    double start = now();
    if (dopt_reduce(&p.problem, p.x, p.y, p.s, NULL, &h) ||
        dopt_vjp(h, 1, p.x, NULL, NULL, gA, gb, gc, NULL, NULL, NULL)) {
      fprintf(stderr, "%s\n", dopt_message());
      return 1;
    }
    if (count == 0) dopt_get_report(h, &report, NULL);
    dopt_free(h);
    spent += times[count++] = now() - start;
  }
  for (size_t j = 0; j < n; j++) norm = hypot(norm, gc[j]);
  qsort(times + 1, count - 1, sizeof *times, ascending);
  printf("%.9g %.17g %s\n", times[(count + 1) / 2], norm, report.backend);
  return 0;
}

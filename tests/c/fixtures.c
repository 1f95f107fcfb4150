/* The fixtures that every language reproduces, through each elimination. */
#include <stdio.h>
#include <stdlib.h>

#include "check.h"
#include "npz.h"

/* An output of exactly the expected size, so that the sanitizer sees an overrun. */
static double *output(const npz *expected, const char *key) {
  size_t size = npz_values(expected, key).size;
  return size ? memset(malloc(8 * size), 0xff, 8 * size) : NULL;
}

static int matches(double *got, const npz *expected, const char *key) {
  int same = near(got, npz_values(expected, key).data, npz_values(expected, key).size);
  free(got);
  return same;
}

static void check_jvp(dopt_handle h, const npz *d, const npz *want) {
  dopt_matrix dA, dP;
  double *dx = output(want, "dx"), *dy = output(want, "dy"), *ds = output(want, "ds");
  OK(dopt_jvp(h, 1, npz_matrix(&dA, d, "dA"), npz_data(d, "db"), npz_data(d, "dc"),
              npz_matrix(&dP, d, "dP"), dx, dy, ds, NULL, NULL));
  CHECK(dx && matches(dx, want, "dx"));
  CHECK(matches(dy, want, "dy"));
  CHECK(matches(ds, want, "ds"));
}

static void check_vjp(dopt_handle h, const npz *seed, const npz *want) {
  double *gA = output(want, "gA"), *gb = output(want, "gb");
  double *gc = output(want, "gc"), *gP = output(want, "gP");
  OK(dopt_vjp(h, 1, npz_data(seed, "dx"), npz_data(seed, "dy"), npz_data(seed, "ds"), gA, gb,
              gc, gP, NULL, NULL));
  CHECK(gA && matches(gA, want, "gA"));
  CHECK(matches(gb, want, "gb"));
  CHECK(matches(gc, want, "gc"));
  CHECK(matches(gP, want, "gP"));
}

void test_fixture(const char *folder) {
  enum { PROBLEM, DIRECTION, JVP, SEED, VJP, FILES };
  static const char *names[FILES] = {"problem", "direction", "jvp", "seed", "vjp"};
  npz files[FILES];
  for (int i = 0; i < FILES; i++) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s.npz", folder, names[i]);
    npz_read(&files[i], path);
  }
  npz_problem p;
  npz_describe(&p, &files[PROBLEM]);
  for (int32_t method = DOPT_METHOD_AUTO; method <= DOPT_METHOD_SPARSE; method++) {
    dopt_options options = {.size = sizeof options, .method = method};
    dopt_handle h = 0;
    OK(dopt_reduce(&p.problem, p.x, p.y, p.s, &options, &h));
    check_jvp(h, &files[DIRECTION], &files[JVP]);
    check_vjp(h, &files[SEED], &files[VJP]);
    OK(dopt_free(h));
  }
  for (int i = 0; i < FILES; i++) npz_free(&files[i]);
}

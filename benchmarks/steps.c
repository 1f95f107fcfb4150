/* Times a step on one thread, for steps.py, which builds and runs this: `steps FILE SECONDS`.
 * Prints the least seconds per item of a layer's solve and VJP, and of dopt_solve_batch
 * (with the solutions fetched) and dopt_vjp_batch (with the handles freed).
 *
 * The file holds int64s: count, m, n, the number of cones, and each cone's kind and dim; for A
 * and for P, the number of values, whether it is CSC, and if so colptr and rowidx; and for A, b,
 * c and P, whether each item has its own. Doubles follow: the smoothing, those parts, and dx. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "layer.h"

enum { PARTS = DOPT_PART_OFFSET };

static FILE *file;

static void *room(int64_t count, size_t size) {
  void *values = calloc((size_t)count + 1, size);
  if (!values) exit(1);
  return values;
}

static void *next(int64_t count) {
  void *values = room(count, 8);
  if (fread(values, 8, (size_t)count, file) != (size_t)count) exit(2);
  return values;
}

static void check(dopt_status status) {
  if (status >= 0) return;
  fprintf(stderr, "%s\n", dopt_message());
  exit(1);
}

/* Returns the seconds since the last call, and keeps them in `least` if they are fewer. */
static double lap(double *least) {
  static double last;
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  double now = (double)t.tv_sec + 1e-9 * (double)t.tv_nsec, seconds = now - last;
  last = now;
  if (least) *least = fmin(*least, seconds);
  return seconds;
}

/* Reads a matrix's pattern, and returns its number of values. */
static int64_t read_pattern(dopt_matrix *matrix, int64_t n) {
  int64_t *header = next(2);
  if (header[1]) {
    matrix->layout = DOPT_CSC, matrix->index_bytes = 8;
    matrix->colptr = next(n + 1);
    matrix->rowidx = next(header[0]);
  }
  return header[0];
}

int main(int argc, char **argv) {
  if (argc != 3 || !(file = fopen(argv[1], "rb"))) return 2;
  int64_t *header = next(4), count = header[0], m = header[1], n = header[2];
  dopt_cone *cones = room(header[3], sizeof *cones);
  for (int64_t k = 0; k < header[3]; k++) {
    int64_t *cone = next(2);
    cones[k] = (dopt_cone){.kind = (int32_t)cone[0], .dim = cone[1]};
  }
  dopt_matrix A = {0}, P = {0};
  int64_t sizes[PARTS] = {read_pattern(&A, n), m, n, 0};
  sizes[DOPT_PART_P] = read_pattern(&P, n);
  int64_t *own = next(PARTS);
  dopt_options options = {.size = sizeof options, .threads = 1, .smoothing = *(double *)next(1)};
  dopt_problem problem = {.size = sizeof problem, .m = m, .n = n, .A = &A, .cones = cones, .cone_count = header[3]};
  const uint32_t flags[PARTS] = {DOPT_A, DOPT_B, DOPT_C, DOPT_P};
  dopt_private_array inputs[PARTS], gradients[PARTS];
  dopt_private_map maps[DOPT_PARTS] = {[DOPT_PART_OFFSET].source = -1}, readout = {.source = DOPT_BLOCK_X};
  for (int k = 0; k < PARTS; k++) {
    inputs[k] = (dopt_private_array){.values = next(sizes[k] * (own[k] ? count : 1)), .shared = !own[k]};
    gradients[k] = (dopt_private_array){.values = own[k] ? room(count * sizes[k], 8) : NULL};
    maps[k].source = sizes[k] ? k : -1;
    if (!own[k]) problem.shared |= flags[k];
  }
  A.values = inputs[DOPT_PART_A].values, P.values = inputs[DOPT_PART_P].values;
  problem.b = inputs[DOPT_PART_B].values, problem.c = inputs[DOPT_PART_C].values;
  problem.P = sizes[DOPT_PART_P] ? &P : NULL;
  dopt_private_array seed = {.values = next(count * n)}, x = {.values = room(count * n, 8)};

  dopt_private_program program = {&problem, PARTS, 1, sizes, &n, maps, &readout, 0, NULL};
  dopt_private_call forward = {.count = count, .inputs = inputs, .results = &x, .options = &options};
  check(dopt_private_layer_new(&program, &forward.layer));
  forward.states = room(count * (DOPT_STATE_HEADER + n + 2 * m), 8);
  dopt_private_call backward = forward;
  backward.kind = DOPT_CALL_VJP, backward.operands = &seed, backward.results = gradients;
  dopt_handle *handles = room(count, sizeof *handles);

  double least[4] = {INFINITY, INFINITY, INFINITY, INFINITY}, budget = atof(argv[2]);
  lap(NULL);
  for (double spent = 0; spent < budget / 2;) {
    check(dopt_private_layer_call(&forward));
    spent += lap(&least[0]);
    check(dopt_private_layer_call(&backward));
    dopt_private_layer_free(forward.run);
    spent += lap(&least[1]);
  }
  for (double spent = 0; spent < budget / 2;) {
    check(dopt_solve_batch(count, &problem, &options, handles, NULL));
    check(dopt_get_solution_batch(handles, count, x.values, NULL, NULL, NULL));
    spent += lap(&least[2]);
    check(dopt_vjp_batch(handles, count, seed.values, NULL, NULL, gradients[0].values, gradients[1].values,
                         gradients[2].values, gradients[3].values, &options, NULL));
    dopt_free_batch(handles, count);
    spent += lap(&least[3]);
  }
  for (int k = 0; k < 4; k++) printf("%.9g\n", least[k] / (double)count);
  return 0;
}

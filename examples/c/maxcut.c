/* How does the semidefinite relaxation of a maximum cut depend on the graph's weights?
 * CSDP solves it, dOPT differentiates that solution, and differences check the result.
 *
 * It needs CSDP's headers and library: the package libsdp-dev on Debian and Ubuntu.
 *
 *     cc maxcut.c $(pkg-config --cflags --libs dopt) -lsdp -lm
 *
 * With C a quarter of the graph's Laplacian, CSDP solves the pair
 *     maximize tr(CX)   subject to  diag(X) = 1,      X positive semidefinite,
 *     minimize sum(u)   subject to  Z = Diag(u) - C,  Z positive semidefinite.
 * The second is in dOPT's form: x = u, s = Z, y = X, b = -C and Ax = -Diag(x). */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <csdp/declarations.h>
#include <dopt.h>

enum { N = 5, M = N * (N + 1) / 2, EDGES = 7 };
static const int ends[EDGES][2] = {{0, 1}, {1, 2}, {2, 3}, {3, 4}, {0, 4}, {0, 2}, {1, 3}};

/* The row of the entry (i, j), i <= j, in a DOPT_CONE_PSD_UPPER. */
static int row(int i, int j) { return j * (j + 1) / 2 + i; }

static void pack(double *packed, const double *matrix, double factor) {
  for (int j = 0; j < N; j++)
    for (int i = 0; i <= j; i++)
      packed[row(i, j)] = factor * matrix[j * N + i] * (i == j ? 1 : sqrt(2));
}

static void add_edge(double *C, int edge, double weight) {
  int i = ends[edge][0], j = ends[edge][1];
  C[i * N + i] += weight / 4;
  C[j * N + j] += weight / 4;
  C[i * N + j] -= weight / 4;
  C[j * N + i] -= weight / 4;
}

static void *zeros(size_t count, size_t size) {
  void *memory = calloc(count, size);
  if (!memory) abort();
  return memory;
}

static void require(dopt_status status) {
  if (status != DOPT_OK) fprintf(stderr, "dOPT: %s\n", dopt_message());
  if (status < 0) exit(1);
}

/* CSDP counts from 1, and free_prob frees all that it was given. */
static void solve(const double *weights, double *b, double *x, double *y, double *s) {
  struct blockmatrix C = {1, zeros(2, sizeof *C.blocks)}, X, Z;
  struct constraintmatrix *diagonal = zeros(N + 1, sizeof *diagonal);
  double *ones = zeros(N + 1, sizeof *ones), *u, primal, dual;
  C.blocks[1] = (struct blockrec){{.mat = zeros(N * N, sizeof(double))}, MATRIX, N};
  for (int e = 0; e < EDGES; e++) add_edge(C.blocks[1].data.mat, e, weights[e]);
  for (int i = 1; i <= N; i++) {
    struct sparseblock *block = diagonal[i].blocks = zeros(1, sizeof *block);
    *block = (struct sparseblock){.entries = zeros(2, sizeof(double)),
                                  .iindices = zeros(2, sizeof(int)),
                                  .jindices = zeros(2, sizeof(int)),
                                  .numentries = 1, .blocknum = 1, .blocksize = N, .constraintnum = i};
    block->iindices[1] = block->jindices[1] = i;
    block->entries[1] = ones[i] = 1;
  }
  initsoln(N, N, C, ones, diagonal, &X, &u, &Z);
  if (easy_sdp(N, N, C, ones, diagonal, 0, &X, &u, &Z, &primal, &dual) != 0) exit(1);
  memcpy(x, u + 1, N * sizeof *x);
  pack(y, X.blocks[1].data.mat, 1);
  pack(s, Z.blocks[1].data.mat, 1);
  pack(b, C.blocks[1].data.mat, -1);
  free_prob(N, N, C, ones, diagonal, X, u, Z);
}

static dopt_handle reduce(const double *weights) {
  double values[N], b[M], c[N], x[N], y[M], s[M];
  int32_t colptr[N + 1] = {0}, rowidx[N];
  for (int i = 0; i < N; i++) {
    values[i] = -1;
    rowidx[i] = row(i, i);
    colptr[i + 1] = i + 1;
    c[i] = 1;
  }
  solve(weights, b, x, y, s);

  dopt_matrix A = {DOPT_CSC, .index_bytes = 4, .values = values, .colptr = colptr, .rowidx = rowidx};
  dopt_cone cone = {DOPT_CONE_PSD_UPPER, .dim = N};
  dopt_problem problem = {sizeof problem, .m = M, .n = N, .A = &A, .b = b, .c = c,
                          .cones = &cone, .cone_count = 1};
  dopt_options options = {sizeof options, .polish = 1};
  dopt_handle handle;
  require(dopt_reduce(&problem, x, y, s, &options, &handle));
  return handle;
}

/* X[0][1], which is near -1 if the cut separates the vertices 0 and 1. */
static double correlation(const double *weights) {
  double y[M];
  dopt_handle handle = reduce(weights);
  require(dopt_get_solution(handle, NULL, y, NULL, NULL));
  require(dopt_free(handle));
  return y[row(0, 1)] / sqrt(2);
}

int main(void) {
  double weights[EDGES] = {1.0, 1.2, 0.9, 1.1, 1.3, 0.8, 0.7};
  double seed[M] = {0}, gb[M], gradient[EDGES] = {0}, differences[EDGES], step = 1e-4;

  /* One VJP gives the gradient in b, which is linear in the weights. */
  dopt_handle handle = reduce(weights);
  seed[row(0, 1)] = 1 / sqrt(2);
  require(dopt_vjp(handle, 1, NULL, seed, NULL, NULL, gb, NULL, NULL, NULL, NULL));
  require(dopt_free(handle));
  for (int e = 0; e < EDGES; e++) {
    double dC[N * N] = {0}, db[M];
    add_edge(dC, e, 1);
    pack(db, dC, -1);
    for (int i = 0; i < M; i++) gradient[e] += gb[i] * db[i];
  }

  for (int e = 0; e < EDGES; e++) {
    weights[e] += step;
    double above = correlation(weights);
    weights[e] -= 2 * step;
    differences[e] = (above - correlation(weights)) / (2 * step);
    weights[e] += step;
  }

  int agree = 1;
  printf("\nedge  dX[0][1]/dweight  by differences\n");
  for (int e = 0; e < EDGES; e++) {
    printf("%d-%d   %16.8f  %14.8f\n", ends[e][0], ends[e][1], gradient[e], differences[e]);
    agree = agree && fabs(gradient[e] - differences[e]) < 1e-6;
  }
  return !agree;
}

/* What the C tests share: assertions, and a problem with known derivatives. */
#ifndef CHECK_H
#define CHECK_H

#include <dopt.h>
#include <stddef.h>

void check(int holds, const char *what, const char *file, int line);
int near(const double *got, const double *want, size_t count);
int says(const char *words);

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == DOPT_OK)
/* The call must fail in this way, with these words in its message. */
#define FAILS(call, status, words) CHECK((call) == (status) && says(words))
#define REFUSED(call, words) FAILS(call, DOPT_ERROR_INPUT, words)
#define V(...) ((double[]){__VA_ARGS__})
/* The first entries of `got` must be the ones listed. */
#define EQUALS(got, ...) CHECK(near(got, V(__VA_ARGS__), sizeof V(__VA_ARGS__) / sizeof(double)))

/* The projection of a point p onto the disc of radius r:
 *     minimize 1/2 |x|^2 - p'x  subject to  (r, x) in the second-order cone.
 * At p = (3, 4) and r = 1 it is u = (0.6, 0.8), with dx/dr = u and
 * dx/dp = (I - uu')/5. The struct points into itself. */
typedef struct disc {
  dopt_problem problem;
  dopt_matrix A, P;
  dopt_cone cone;
  double b[3], c[2], x[2], y[3], s[3];
} disc;

void disc_init(disc *d);
dopt_status disc_reduce(const disc *d, const dopt_options *options, dopt_handle *out);
/* Whether the handle gives the disc's derivatives. */
int acts_as_disc(dopt_handle handle);

void test_fixture(const char *folder);
void test_derivatives(void);
void test_batches(void);
void test_solving(void);
void test_bad_input(void);
void test_host(void);

#endif

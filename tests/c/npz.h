/* Reads the fixtures and the benchmark's files, and nothing more general: the
 * members must be uncompressed and in C order, and sizes of cones must be int64. */
#ifndef NPZ_H
#define NPZ_H

#include <dopt.h>
#include <stddef.h>

/* Each array is in an allocation of its exact size. */
typedef struct npz {
  int count;
  struct npz_array {
    char key[32];
    size_t size, width;
    void *data;
  } arrays[32];
} npz;

void npz_read(npz *file, const char *path);
void npz_free(npz *file);

/* For a missing key these give NULL, and the size 0. */
void *npz_data(const npz *file, const char *key);
struct npz_array npz_values(const npz *file, const char *name); /* of a CSC matrix too */
const dopt_matrix *npz_matrix(dopt_matrix *out, const npz *file, const char *name);

/* A problem that points into itself and into its file. */
typedef struct npz_problem {
  dopt_problem problem;
  dopt_matrix A, P;
  dopt_cone cones[1024];
  double parameters[32];
  const double *x, *y, *s;
} npz_problem;

void npz_describe(npz_problem *out, const npz *file);

#endif

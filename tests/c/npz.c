#include "npz.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void need(int holds, const char *path) {
  if (holds) return;
  fprintf(stderr, "%s cannot be read as a fixture\n", path);
  exit(1);
}

static size_t little16(const unsigned char *bytes) { return bytes[0] | (size_t)bytes[1] << 8; }

void npz_read(npz *file, const char *path) {
  FILE *in = fopen(path, "rb");
  unsigned char head[30];
  need(in != NULL, path);
  memset(file, 0, sizeof *file);
  while (fread(head, sizeof head, 1, in) == 1 && memcmp(head, "PK\3\4", 4) == 0) {
    struct npz_array *array = &file->arrays[file->count++];
    size_t name = little16(head + 26);
    char header[256] = {0};
    need(file->count < 32 && name < sizeof array->key && fread(array->key, name, 1, in), path);
    array->key[name - strlen(".npy")] = 0;
    need(fseek(in, (long)little16(head + 28), SEEK_CUR) == 0 && fread(head, 10, 1, in), path);
    need(little16(head + 8) < sizeof header && fread(header, little16(head + 8), 1, in), path);

    size_t rows = 1, columns = 1;
    sscanf(strchr(header, '('), "(%zu, %zu", &rows, &columns);
    array->size = rows * columns;
    array->width = strstr(header, "<i4") ? 4 : 8;
    array->data = malloc(array->width * array->size);
    need(fread(array->data, array->width, array->size, in) == array->size, path);
  }
  fclose(in);
}

static struct npz_array find(const npz *file, const char *key, const char *suffix) {
  struct npz_array none = {.size = 0};
  snprintf(none.key, sizeof none.key, "%s%s", key, suffix);
  for (int i = 0; i < file->count; i++)
    if (strcmp(file->arrays[i].key, none.key) == 0) return file->arrays[i];
  return none;
}

void npz_free(npz *file) {
  for (int i = 0; i < file->count; i++) free(file->arrays[i].data);
}

void *npz_data(const npz *file, const char *key) { return find(file, key, "").data; }

struct npz_array npz_values(const npz *file, const char *name) {
  return find(file, name, npz_data(file, name) ? "" : "_data");
}

const dopt_matrix *npz_matrix(dopt_matrix *out, const npz *file, const char *name) {
  *out = (dopt_matrix){.values = npz_values(file, name).data};
  if (!npz_data(file, name)) {
    out->layout = DOPT_CSC;
    out->index_bytes = (int32_t)find(file, name, "_indptr").width;
    out->colptr = find(file, name, "_indptr").data;
    out->rowidx = find(file, name, "_indices").data;
  }
  return out->values ? out : NULL;
}

static dopt_cone *sized(dopt_cone *next, const npz *file, const char *key, int32_t kind) {
  struct npz_array sizes = find(file, "cone_", key);
  need(sizes.size <= 500, "a file with so many cones");
  for (size_t i = 0; i < sizes.size; i++)
    *next++ = (dopt_cone){kind, 0, ((int64_t *)sizes.data)[i], NULL};
  return next;
}

static dopt_cone *repeated(dopt_cone *next, const int64_t *count, int32_t kind) {
  for (int64_t i = 0; count && i < *count; i++) *next++ = (dopt_cone){kind, 0, 3, NULL};
  return next;
}

/* Lists the cones from `next` on and returns their end. `room` holds their parameters. */
static dopt_cone *list_cones(dopt_cone *next, double *room, const npz *file) {
  next = sized(next, file, "z", DOPT_CONE_ZERO);
  next = sized(next, file, "l", DOPT_CONE_NONNEGATIVE);
  int32_t bounds = (int32_t)find(file, "cone_bl", "").size;
  if (bounds) {
    memcpy(room, npz_data(file, "cone_bl"), bounds * sizeof *room);
    memcpy(room + bounds, npz_data(file, "cone_bu"), bounds * sizeof *room);
    *next++ = (dopt_cone){DOPT_CONE_BOX, 2 * bounds, bounds + 1, room};
    room += 2 * bounds;
  }
  next = sized(next, file, "q", DOPT_CONE_SECOND_ORDER);
  next = sized(next, file, "r", DOPT_CONE_ROTATED_SECOND_ORDER);
  next = sized(next, file, "s", DOPT_CONE_PSD_LOWER);
  next = sized(next, file, "cs", DOPT_CONE_HERMITIAN_PSD);
  next = repeated(next, npz_data(file, "cone_ep"), DOPT_CONE_EXPONENTIAL);
  next = repeated(next, npz_data(file, "cone_ed"), DOPT_CONE_DUAL_EXPONENTIAL);

  const double *a = npz_data(file, "cone_p");
  for (size_t i = 0; i < find(file, "cone_p", "").size; i++) {
    room[i] = fabs(a[i]);
    *next++ = (dopt_cone){a[i] < 0 ? DOPT_CONE_DUAL_POWER : DOPT_CONE_POWER, 1, 3, &room[i]};
  }
  const int64_t *counts = npz_data(file, "cone_pnd_counts"), *rows = npz_data(file, "cone_pnd_rows");
  a = npz_data(file, "cone_pnd");
  for (size_t i = 0; i < find(file, "cone_pnd_counts", "").size; a += counts[i++])
    *next++ = (dopt_cone){DOPT_CONE_GENERALIZED_POWER, (int32_t)counts[i], counts[i] + rows[i], a};
  return next;
}

void npz_describe(npz_problem *out, const npz *file) {
  out->problem = (dopt_problem){
      .size = sizeof out->problem,
      .m = (int64_t)npz_values(file, "b").size,
      .n = (int64_t)npz_values(file, "c").size,
      .A = npz_matrix(&out->A, file, "A"),
      .b = npz_data(file, "b"),
      .c = npz_data(file, "c"),
      .P = npz_matrix(&out->P, file, "P"),
      .cones = out->cones,
      .cone_count = list_cones(out->cones, out->parameters, file) - out->cones,
  };
  out->x = npz_data(file, "x");
  out->y = npz_data(file, "y");
  out->s = npz_data(file, "s");
}

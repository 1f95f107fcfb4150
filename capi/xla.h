/* What a handler needs to know of XLA's foreign function interface, version 0.1 and later:
 * the layout of the structs that it is given. Each starts with its own size and a list of
 * extensions, and later versions only add fields at the end. */
#ifndef DOPT_XLA_H
#define DOPT_XLA_H

#include <stddef.h>
#include <stdint.h>

/* The version that this handler declares, which XLA compares with what it supports. */
enum { XLA_MAJOR = 0, XLA_MINOR = 1 };

enum { XLA_INT32 = 4, XLA_INT64, XLA_UINT8, XLA_UINT32 = 8, XLA_UINT64, XLA_FLOAT32 = 11, XLA_FLOAT64 };
enum { XLA_INVALID_ARGUMENT = 3, XLA_FAILED_PRECONDITION = 9 };
enum { XLA_METADATA_EXTENSION = 1, XLA_BUFFER = 1, XLA_ARRAY_ATTRIBUTE = 1, XLA_EXECUTE = 3 };

typedef struct xla_extension {
  size_t size;
  int kind;
  struct xla_extension *next;
} xla_extension;

typedef struct {
  size_t size;
  xla_extension *extensions;
} xla_header;

typedef struct {
  xla_header header;
  int major, minor;
} xla_version;

/* XLA asks a handler to describe itself by calling it with this extension. */
typedef struct {
  xla_extension extension;
  struct {
    size_t size;
    xla_version version;
    uint32_t traits;
  } *metadata;
} xla_query;

typedef struct {
  xla_header header;
  const char *message;
  int code;
} xla_failure;

typedef struct {
  xla_header header;
  xla_version version;
  const void *internal;
  void *(*make_error)(xla_failure *);
} xla_api;

typedef struct {
  xla_header header;
  int type;
  void *values;
  int64_t rank;
  const int64_t *shape;
} xla_buffer;

/* The arguments, or the results. */
typedef struct {
  xla_header header;
  int64_t count;
  const int *kinds;
  xla_buffer **buffers;
} xla_list;

typedef struct {
  const char *text;
  size_t length;
} xla_name;

typedef struct {
  int type;
  size_t count;
  const void *values;
} xla_array;

typedef struct {
  xla_header header;
  const xla_api *api;
  void *context;
  int stage;
  xla_list arguments, results;
  struct {
    xla_header header;
    int64_t count;
    const int *kinds;
    xla_name **names;
    void **values;
  } attributes;
} xla_frame;

#endif

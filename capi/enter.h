/* The way from a C function into Go. */
#ifndef DOPT_ENTER_H
#define DOPT_ENTER_H

#include "private.h"

extern const dopt_messages doptc_forked;

/* Whether this process was forked after the library was loaded. */
int doptc_is_child(void);

/* A call that fails leaves the handle 0, which in a child Go cannot write. */
void doptc_refuse_in_child(int64_t count, dopt_handle *out, dopt_status *statuses);

/* Keeps the messages, if any, for this thread, and returns the status. */
dopt_status doptc_finish(dopt_status status, const dopt_messages *messages);

/* Prints a line of progress. */
void doptc_print(const char *line);

enum { SINGLE, BATCH };

/* cgo knows no const, so pointers to inputs go through IN. */
#define IN(pointer) ((void *)(pointer))

/* The body of a function that calls an export of Go's. */
#define ENTER(function, ...)                                                   \
  dopt_messages *messages = NULL;                                              \
  if (doptc_is_child()) return doptc_finish(DOPT_ERROR_FORKED, &doptc_forked); \
  dopt_status status = function(&messages, __VA_ARGS__);                       \
  return doptc_finish(status, messages)

#endif

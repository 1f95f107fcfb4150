/* What the library's own bindings need beyond dopt.h, and what its C and Go halves share.
 * Nothing here is promised: it may change with any version. */
#ifndef DOPT_PRIVATE_H
#define DOPT_PRIVATE_H

#include "dopt.h"

/* The outcome of one item. x and y are the rays of a certificate, of n and m entries. */
typedef struct dopt_item {
  const char *text; /* NULL if all went well */
  const double *x, *y;
  int64_t n, m;
} dopt_item;

/* The messages of a call that failed or warned, in one allocation. */
typedef struct dopt_messages {
  const char *text;
  int64_t count; /* 0 if the call was refused as a whole */
  const dopt_item *items;
} dopt_messages;

/* Whether this thread's last error is about the call as a whole, rather than about some items. */
int32_t dopt_private_was_refused(void);

/* Gives DOPT_ERROR_MEMORY, with a message about `what`, unless so many more bytes fit. */
dopt_status dopt_private_check_memory(const char *what, double bytes);

/* The number of threads that a call uses unless its options name one. */
int32_t dopt_private_threads(void);

#endif

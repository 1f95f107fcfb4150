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

/* Options that give each part of the data a precision of its own, in the place of `data_precision`.
 * Any function takes them for a dopt_options if their `size` is DOPT_PRIVATE_OPTIONS. */
typedef struct dopt_private_options {
  dopt_options options;
  double precision[4]; /* of A, b, c and P */
} dopt_private_options;

enum { DOPT_PRIVATE_OPTIONS = 0x70726976 };

/* Whether this thread's last error is about the call as a whole, rather than about some items. */
int32_t dopt_private_was_refused(void);

/* dopt_value_gradient for a batch, and within the options' scope. */
dopt_status dopt_private_value_gradient_batch(const dopt_handle *handles, int64_t count, double *gA,
                                              double *gb, double *gc, double *gP,
                                              const dopt_options *options, dopt_solve_info *info);

/* Checks each item's data, and its rays x and y unless they are NULL. A ray that is a proof gives
 * DOPT_ERROR_INFEASIBLE or _UNBOUNDED, and any other DOPT_OK. Every handle in `out` is 0. */
dopt_status dopt_private_check_batch(int64_t count, const dopt_problem *problem, const double *x,
                                     const double *y, const dopt_options *options,
                                     dopt_handle *out, dopt_status *statuses);

/* Finds the units in which another solver should get a problem: W A D, W b, cost D c and cost D P D,
 * where W maps the cones onto themselves. They bring the data near 1.
 * `columns` gets D's diagonal. Row i of W has weights[2i + k] in column rows[2i + k], for k = 0 and 1.
 * If other units would change little, only *cost is written, as 0. */
dopt_status dopt_private_balance(const dopt_problem *problem, double *columns, double *cost,
                                 int64_t *rows, double *weights);

/* ---- Which outside solver to run on which item ----
 *
 * The library goes first: dopt_solve, or dopt_resolve if the user asked for another solver. The binding
 * then describes each item's outcome, calls dopt_private_next_attempt, runs that attempt on the chosen
 * items, describes their outcomes, and so on until `solver` is 0. Both structs start as zeros. */

/* OTHER is a solver that the binding only knows by name, and FUNCTION is the user's own. */
enum { DOPT_SOLVER_DEFAULT, DOPT_SOLVER_OWN, DOPT_SOLVER_CLARABEL, DOPT_SOLVER_SCS, DOPT_SOLVER_OTHER, DOPT_SOLVER_FUNCTION };

typedef struct dopt_private_search {
  int32_t asked;      /* the solver that the user asked for */
  uint32_t available; /* bit k: the binding can run solver k without being asked */
  int32_t tuned;      /* the user gave that solver settings */
  int32_t polish;
  int32_t coarse;   /* some of the data are less exact than double */
  int32_t position; /* the library's place in its list */
  int64_t block;    /* the rows of the largest matrix cone */
  /* The library writes the next attempt. A setting of 0 is the solver's default. */
  int32_t solver;
  int32_t balanced; /* nonzero: in the units of dopt_private_balance, and not at all if there are none */
  int32_t max_iterations, reserved;
  double tolerance;
} dopt_private_search;

enum { DOPT_STAGE_CHOSEN, DOPT_STAGE_WAITING, DOPT_STAGE_DECIDED };

typedef struct dopt_private_standing {
  /* Of its latest attempt: the library's status at the point, or DOPT_ERROR_NOT_CONVERGED without one. */
  dopt_status status;
  uint32_t warnings;
  int32_t stopped;    /* by the user's limit */
  uint32_t ruled_out; /* bit k: solver k ran out of memory on it, or must not get it again for another reason */
  int32_t stage, has_point; /* the library writes these */
} dopt_private_standing;

dopt_status dopt_private_next_attempt(dopt_private_search *search, int64_t count, dopt_private_standing *items);

/* Sends the lines of options.verbose to a function, from any thread. Call it before any solve. */
void dopt_private_set_printer(void (*print)(const char *line));

/* Gives DOPT_ERROR_MEMORY, with a message about `what`, unless so many more bytes fit. */
dopt_status dopt_private_check_memory(const char *what, double bytes);

/* Makes every later message give the number `first` to the first entry, cone or item. It starts at 0. */
void dopt_private_count_from(int32_t first);

/* The number of threads that a call uses unless its options name one. */
int32_t dopt_private_threads(void);

#endif

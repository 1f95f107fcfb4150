/* The private interface of the layers: one call forward and one backward for a
 * whole batch. Only dOPT's own bindings use it, and it may change at any time.
 *
 * A layer is a family of problems of one structure, whose data are affine in some
 * inputs, with outputs that are linear in the solution. Statuses, messages and
 * threads follow the rules of dopt.h. Layers and runs have handles of their own.
 */
#ifndef DOPT_LAYER_H
#define DOPT_LAYER_H

#include "dopt.h"

/* ---- Making a layer ----------------------------------------------------- */

/* A sparse matrix by rows, which makes one block of numbers out of several that
 * lie end to end. If `starts` is NULL, it is block number `source` as it is. */
typedef struct dopt_private_map {
  int64_t source;
  const int64_t *starts; /* one for each row, and one more */
  const int64_t *columns;
  const double *weights;
} dopt_private_map;

/* The parts of the data. OFFSET is the objective's constant. */
enum { DOPT_PART_A, DOPT_PART_B, DOPT_PART_C, DOPT_PART_P, DOPT_PART_OFFSET, DOPT_PARTS };

/* The blocks of a solution. VALUE includes the offset, and VIOLATION is the length of
 * the shift that made the item feasible. These two are only read as they are. */
enum { DOPT_BLOCK_X, DOPT_BLOCK_Y, DOPT_BLOCK_S, DOPT_BLOCK_VALUE, DOPT_BLOCK_VIOLATION };

typedef struct dopt_private_program {
  const dopt_problem *structure; /* sizes, patterns and cones; no values are read */
  int64_t input_count, output_count;
  const int64_t *input_sizes, *output_sizes;
  /* DOPT_PARTS maps from (the inputs, 1) to the values of each part. A part that is
   * zero or absent has `starts` NULL and `source` -1. */
  const dopt_private_map *data;
  const dopt_private_map *readout; /* one map for each output, from (x, y, s) */
  /* The rows, in rising order, that are shifted by the least amount where an item is infeasible. */
  int64_t relaxed_count;
  const int64_t *relaxed_rows;
} dopt_private_program;

/* Checks and copies the program. */
dopt_status dopt_private_layer_new(const dopt_private_program *program, dopt_handle *layer);

/* Frees a layer or a run. Calls in progress finish first. Freeing 0 does nothing. */
dopt_status dopt_private_layer_free(dopt_handle handle);

/* ---- Calling it --------------------------------------------------------- */

/* Blocks of numbers, end to end. NULL is a zero operand, or a result not wanted. */
typedef struct dopt_private_array {
  void *values;
  int32_t single; /* nonzero: float, not double. The arithmetic is double all the same */
  int32_t shared; /* nonzero: one block for all. A shared result gets the sum, in a fixed order */
} dopt_private_array;

/* An item's state is DOPT_STATE_HEADER doubles and then x, y and s. With the inputs,
 * it is all that a derivative needs. One made by hand needs zeros in its header. */
enum {
  DOPT_STATE_RUN,       /* the serial number of the run that may still hold its factors */
  DOPT_STATE_ITEM,      /* its place in that run */
  DOPT_STATE_STATUS,    /* a dopt_status */
  DOPT_STATE_WARNINGS,  /* about the point */
  DOPT_STATE_VALUE,     /* the optimal value */
  DOPT_STATE_SMOOTHING, /* what it was solved with */
  DOPT_STATE_STEPS,     /* 0, or 1 + the steps in which the active-set method solved it */
  DOPT_STATE_RESIDUAL,  /* of the optimality conditions, if that method solved it */
  DOPT_STATE_PINNED,    /* 1 if it has infinite costs. x, y and s then solve the problem without them */
  DOPT_STATE_VIOLATION, /* the length of its shift, or 0 */
  DOPT_STATE_HEADER
};

enum {
  DOPT_CALL_SOLVE,   /* results: the outputs */
  DOPT_CALL_JVP,     /* operands: tangents of the inputs; results: those of the outputs */
  DOPT_CALL_VJP,     /* operands: seeds for the outputs; results: gradients in the inputs */
  DOPT_CALL_HESSIAN  /* of the value. Operands: tangents of the inputs; results: like a VJP's */
};

enum {
  DOPT_CALL_WARM = 1,    /* start from the layer's last run, if that has as many items */
  DOPT_CALL_UNSOLVED = 2 /* solve nothing: every item is left for dopt_private_layer_adopt */
};

typedef struct dopt_private_call {
  dopt_handle layer;
  int32_t kind, flags;
  int64_t count; /* of items */
  /* A derivative has `rows` operands and results, and row r belongs to the item
   * (r / repeat) % count. 0 stands for rows = count, and for repeat = 1. */
  int64_t rows, repeat;
  const dopt_private_array *inputs; /* for every kind: those that were solved for */
  const dopt_private_array *operands, *results;
  double *states;        /* written by a solve (optional there), and read by a derivative */
  dopt_status *statuses; /* optional: one for each item of a solve, or row of a derivative */
  dopt_solve_info *info; /* optional: one for each row of a derivative; set `size` in the first */
  /* `warm_start` and `scope` are not read: the scope is what the call gives and wants.
   * A derivative whose `smoothing` is not the state's moves to that central point first. */
  const dopt_options *options;
  /* Optional: the relative rounding of each input, or 0 for that of double. It replaces the options' precision. */
  const double *precisions;

  /* The call writes the rest. */
  int64_t failed, warned;             /* how many items or rows */
  int64_t first_failed, first_warned; /* their first items, or -1 */
  uint32_t warnings;                  /* those of first_warned */
  uint32_t all_warnings;              /* those of all */
  /* A solve's run, for the caller to free, if it holds factors or errors; else 0. While
   * it lives, or is the layer's last, derivatives use its factors. Later they factor again. */
  dopt_handle run;
} dopt_private_call;

/* The status is that of the first item with an error, or else with a warning, and the
 * message is that item's own, without its number. If the call as a whole is refused or
 * cancelled, the status is negative and `failed` is 0.
 *
 * An item that fails has zeros for its outputs, and later for its derivatives, which
 * do not count it as failed again. A row whose operands are not finite gets NaN. */
dopt_status dopt_private_layer_call(dopt_private_call *call);

/* Puts reductions from another solver in the place of these items of a solve, whose
 * call is given again as it was left. It rewrites their outputs, states and statuses, and
 * the call's counts. The run takes the reductions over, and closes them in the end. Until
 * then their handles serve as warm starts. The caller frees the handles, at any time.
 * Where a handle is 0, the item fails with its entry of `statuses` instead. */
dopt_status dopt_private_layer_adopt(dopt_private_call *call, int64_t count, const int64_t *items,
                                     const dopt_handle *reductions, const dopt_status *statuses);

/* ---- Looking at a run --------------------------------------------------- */

/* The layer's last run, for the caller to free, or 0. Later calls on other threads leave it as it is. */
dopt_status dopt_private_layer_last(dopt_handle layer, dopt_handle *run);

/* In these, `run` is a run, or a layer, which stands for its last run. */

/* The number of items, which is -1 if the layer has no run, and their states (optional). */
dopt_status dopt_private_layer_states(dopt_handle run, int64_t *count, double *states);

/* Returns an item's own status, and leaves its message and its certificate (as item 0).
 * Unless it failed, this writes its report as dopt_get_report does, and the outcome of its
 * latest derivative, whose residual is NaN if there was none, and whose `reserved` is
 * the kind of that call. All three are optional. */
dopt_status dopt_private_layer_item(dopt_handle run, int64_t item, dopt_report *report,
                                    int64_t *activity, dopt_solve_info *latest);

/* ---- XLA ---------------------------------------------------------------- */

/* A handler for XLA's foreign function interface, which makes one dopt_private_layer_call.
 *
 *   attributes  "options": the bytes of a dopt_private_options, as uint8. Its pointers are not read.
 *               "plan": int64, the fields below, and then for each input, each possible
 *               operand and each possible result, one of DOPT_XLA_ABSENT, EACH and SHARED.
 *               "precisions": float64, optional, as in a call.
 *   arguments   smoothing (a float scalar, which replaces the options'), the inputs, and for
 *               a derivative the states and the operands that are not absent.
 *   results     for a solve the states and the statuses (int32); then the results that
 *               are not absent.
 *
 * Arrays are float32 or float64. States may have any type of 4 or 8 bytes. */
void *dopt_private_xla_handler(void *frame);

enum {
  DOPT_XLA_LAYER, DOPT_XLA_KIND, DOPT_XLA_FLAGS, DOPT_XLA_COUNT, DOPT_XLA_ROWS, DOPT_XLA_REPEAT,
  DOPT_XLA_CONTEXT, /* any number, for the listener */
  DOPT_XLA_INPUTS, DOPT_XLA_OPERANDS, DOPT_XLA_RESULTS, /* how many entries follow for each */
  DOPT_XLA_FIELDS
};
enum { DOPT_XLA_ABSENT, DOPT_XLA_EACH, DOPT_XLA_SHARED };

/* The handler calls the listener, on its own thread, only after a call whose status is not
 * DOPT_OK. It may warn, or solve the failed items and adopt them. To fail the computation, it
 * writes a message of fewer than `room` bytes and returns nonzero. The handler frees the run.
 * Without a listener, every error fails the computation and warnings pass in silence. */
typedef int32_t (*dopt_private_listener)(int64_t context, dopt_status status,
                                         dopt_private_call *call, char *message, int64_t room);

void dopt_private_xla_listen(dopt_private_listener listener);

/* dopt_private_layer_call for the handler, which knows how long its buffers are. `lengths` has
 * the numbers of inputs, operands and results, then the entries in each of those arrays, in
 * the states and in the statuses. */
dopt_status doptc_layer_call(dopt_private_call *call, const int64_t *lengths);

#endif

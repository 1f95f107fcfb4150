/* dOPT: derivatives of the solutions of convex conic programs.
 *
 *     minimize  1/2 x'Px + c'x   subject to  Ax + s = b,  s in K
 *     optimal when  Px + A'y + c = 0,  y in K*,  <s, y> = 0
 *
 * A has m rows and n columns. Give dopt_solve a problem, or dopt_reduce a
 * problem and a solution from any solver. Call dopt_jvp and dopt_vjp on the
 * handle, then dopt_free it.
 *
 * Rules for every function:
 *  - It returns a status. Negative is an error, DOPT_WARNING means that the
 *    outputs were written but need care; dopt_message explains both.
 *  - It may be called from any number of threads, also on one handle.
 *  - Inputs are never changed. Outputs go to the caller's buffers, which must
 *    not overlap the inputs. NULL means zero for a direction or a seed, and
 *    "not wanted" for an output.
 *  - A struct that starts with `size` can grow: zero it and set size to its
 *    sizeof, as DOPT_INIT does. Zero is the default of every field.
 */
#ifndef DOPT_H
#define DOPT_H

#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define DOPT_VERSION "0.1.0"

#define DOPT_INIT(s) (memset(&(s), 0, sizeof(s)), (s).size = (uint32_t)sizeof(s))

typedef int32_t dopt_status;
enum {
  DOPT_OK = 0,
  DOPT_WARNING = 1,
  DOPT_ERROR_INPUT = -1,         /* a malformed argument */
  DOPT_ERROR_NOT_SOLUTION = -2,  /* the point does not solve the problem */
  DOPT_ERROR_MEMORY = -3,        /* it would not fit; the message has the size */
  DOPT_ERROR_HANDLE = -4,        /* a freed or unknown handle */
  DOPT_ERROR_CANCELLED = -5,     /* options.cancel was set */
  DOPT_ERROR_NOT_CONVERGED = -6, /* dopt_solve or dopt_resolve gave up */
  DOPT_ERROR_FORKED = -7,        /* the library was loaded before a fork */
  DOPT_ERROR_INTERNAL = -8,      /* a fault in dOPT: please report it */
  DOPT_ERROR_INFEASIBLE = -9,    /* dopt_get_certificate gives the proof */
  DOPT_ERROR_UNBOUNDED = -10,    /* likewise */
  DOPT_ERROR_NO_CENTRAL_POINT = -11 /* the smoothed problem has no solution */
};

/* The reasons for a DOPT_WARNING, as bits of a `warnings` field. */
enum {
  DOPT_WARN_ROUGH = 1,         /* the point is inaccurate: polish it */
  DOPT_WARN_NO_DERIVATIVE = 2, /* none exists; the result is the least-squares one */
  DOPT_WARN_KINK = 4,          /* the derivative differs from side to side */
  DOPT_WARN_INACCURATE = 8,    /* the estimate of the derivative's error is large */
  DOPT_WARN_Y_GUESSED = 16     /* y was not given, and x does not determine it */
};

/* ---- Problems ----------------------------------------------------------- */

enum { DOPT_ROW_MAJOR = 0, DOPT_COL_MAJOR = 1, DOPT_CSC = 2 };

/* A matrix, whose shape follows from its role. CSC rows may be unsorted or
 * repeated (repeats add up), and stored zeros keep their place. */
typedef struct dopt_matrix {
  int32_t layout;
  int32_t index_bytes; /* CSC: 4 or 8, for colptr and rowidx alike */
  int32_t index_base;  /* CSC: 0 or 1 */
  int32_t reserved;    /* must be 0 */
  const double *values;
  const void *colptr; /* CSC: one entry per column, and one more */
  const void *rowidx; /* CSC: one entry per value */
} dopt_matrix;

/* Matrix cones are packed column by column, off-diagonals times sqrt(2). */
enum {
  DOPT_CONE_ZERO = 0,
  DOPT_CONE_NONNEGATIVE = 1,
  DOPT_CONE_SECOND_ORDER = 2,         /* (t, u): t >= |u| */
  DOPT_CONE_ROTATED_SECOND_ORDER = 3, /* (t, r, u): 2tr >= |u|^2, t, r >= 0 */
  DOPT_CONE_PSD_LOWER = 4,            /* the lower triangle, as SCS packs it */
  DOPT_CONE_PSD_UPPER = 5,            /* the upper triangle, as Clarabel does */
  DOPT_CONE_HERMITIAN_PSD = 6,        /* the lower triangle, as SCS packs it */
  DOPT_CONE_EXPONENTIAL = 7,          /* (u, t, w): t exp(u/t) <= w, t > 0 */
  DOPT_CONE_DUAL_EXPONENTIAL = 8,
  DOPT_CONE_POWER = 9,                /* (u, t, w): u^a t^(1-a) >= |w| */
  DOPT_CONE_DUAL_POWER = 10,
  DOPT_CONE_GENERALIZED_POWER = 11,   /* (u, w): prod u_i^a_i >= |w| */
  DOPT_CONE_BOX = 12                  /* (t, u): t lower <= u <= t upper, t >= 0 */
};

/* One cone. Cones take their rows in the order in which they are listed. */
typedef struct dopt_cone {
  int32_t kind;
  int32_t parameter_count;
  int64_t dim;              /* its rows; for a matrix cone, the matrix's order */
  const double *parameters; /* power cones: the exponents a; box: lower, then upper */
} dopt_cone;

/* The parts of the data, as bits. */
enum { DOPT_A = 1, DOPT_B = 2, DOPT_C = 4, DOPT_P = 8 };

typedef struct dopt_problem {
  uint32_t size;
  uint32_t shared; /* batches: the parts that are stored once for all items */
  int64_t m, n;
  const dopt_matrix *A;
  const double *b; /* may be +infinity on a nonnegative row */
  const double *c;
  /* NULL for a linear objective. A CSC matrix stored on one side of its
   * diagonal is that triangle of P; any other counts by its symmetric part. */
  const dopt_matrix *P;
  const dopt_cone *cones;
  int64_t cone_count;
} dopt_problem;

/* ---- Options ------------------------------------------------------------ */

enum {
  DOPT_METHOD_AUTO = 0,
  DOPT_METHOD_CONDENSED = 1,
  DOPT_METHOD_CONE_VARIABLES = 2,
  DOPT_METHOD_SPARSE = 3
};

/* Names a problem reduced at a solution. 0 names none. */
typedef uint64_t dopt_handle;

/* What a caller can see and move, if that is less than everything: a generic
 * seed among the outputs that it reads, and a generic direction among the data
 * that it varies. Random numbers through the caller's own linear maps serve.
 * Derivatives then warn only about what can reach the caller. All items of a
 * call share it. Seeds that are all NULL stand for every output, and directions
 * that are all NULL for all of the data. */
typedef struct dopt_scope {
  uint32_t size;
  uint32_t reserved; /* must be 0 */
  const double *dx, *dy, *ds;
  const dopt_matrix *dA;
  const double *db, *dc;
  const dopt_matrix *dP;
} dopt_scope;

/* NULL stands for the defaults. Derivatives read `threads`, `cancel` and `scope` only. */
typedef struct dopt_options {
  uint32_t size;
  int32_t method;  /* forces an elimination */
  int32_t polish;  /* nonzero: improve the point by Newton steps first */
  int32_t lazy;    /* nonzero: factor when a derivative first needs it */
  int32_t borrow;  /* nonzero: A and P stay alive and unchanged, so are not copied */
  int32_t threads; /* the most that dOPT itself starts; 0 is as dopt_set_threads says */
  double tolerance;     /* a larger residual is refused; 0 for 0.05, or INFINITY */
  int64_t memory_limit; /* bytes per problem; 0 for what is available */
  const volatile int32_t *cancel; /* set it nonzero, from anywhere, to stop the call */
  /* A handle for each item, 0 for none, of a nearby problem with the same sizes
   * and cones. dopt_solve tries dopt_resolve from it first. Give dopt_reduce the
   * handle from which dopt_resolve failed: the new one then counts the failures
   * in a row, and after two of them dopt_resolve tries ever more seldom. */
  const dopt_handle *warm_start;
  const dopt_scope *scope;
  double data_precision;  /* the data's relative rounding: 0 for double, 6e-8 for float */
  double smoothing;       /* positive: the point on the central path at this mu */
  double time_limit;      /* dopt_solve: seconds per problem; 0 for none */
  int32_t max_iterations; /* dopt_solve: 0 for the default */
  int32_t verbose;        /* dopt_solve: nonzero prints its progress on standard output */
} dopt_options;

/* ---- Reductions --------------------------------------------------------- */

/* Solves the problem and reduces it at the solution. If `max_iterations` or
 * `time_limit` stops it, the handle has the last point and DOPT_WARN_ROUGH. */
dopt_status dopt_solve(const dopt_problem *problem, const dopt_options *options, dopt_handle *out);

/* The proof behind this thread's last DOPT_ERROR_INFEASIBLE or _UNBOUNDED, for
 * an item of a batch, or item 0. The ray that does not apply is zero. An item
 * without a proof gives DOPT_ERROR_INPUT, and the messages stay as they are.
 *   infeasible: A'y = 0, b'y < 0, y in K*
 *   unbounded:  Px = 0, c'x < 0, -Ax in K */
dopt_status dopt_get_certificate(int64_t item, double *x, double *y);

/* Checks that (x, y, s) solves the problem, reduces it there and factors the
 * result. With s NULL it is b - Ax; with y NULL it is recovered from x. */
dopt_status dopt_reduce(const dopt_problem *problem, const double *x, const double *y,
                        const double *s, const dopt_options *options, dopt_handle *out);

/* Solves `problem` by Newton's method from the solution of `previous`, which
 * has the same sizes and cones, and reduces it. `previous` stays valid. */
dopt_status dopt_resolve(dopt_handle previous, const dopt_problem *problem,
                         const dopt_options *options, dopt_handle *out);

/* A nonlinear program, minimize f(z) subject to G(z) in K, at a solution z with
 * multipliers y in K*. Its Lagrangian is L = f - y'G; equalities are zero cones. */
typedef struct dopt_nlp {
  uint32_t size;
  uint32_t reserved; /* must be 0 */
  int64_t m, n;
  const dopt_matrix *hessian;  /* of L in z, stored like P; NULL for zero */
  const dopt_matrix *jacobian; /* of G in z */
  const double *constraints;   /* G(z) */
  const double *gradient;      /* of f; if NULL, stationarity is taken on trust */
  const dopt_cone *cones;
  int64_t cone_count;
} dopt_nlp;

/* Reduces a nonlinear program with a parameter t. In dopt_jvp, db is then
 * (dG/dt) dt and dc is (d2L/dz dt) dt; in dopt_vjp, gb and gc are the vectors
 * to multiply those two derivatives by. y may be NULL if `gradient` is not. */
dopt_status dopt_reduce_nlp(const dopt_nlp *nlp, const double *z, const double *y,
                            const dopt_options *options, dopt_handle *out);

/* Frees a reduction, after any calls that are using it. Freeing 0 does nothing. */
dopt_status dopt_free(dopt_handle handle);

/* ---- Derivatives -------------------------------------------------------- */

/* The outcome of one linear solve. In an array, set `size` in the first. */
typedef struct dopt_solve_info {
  uint32_t size;
  uint32_t warnings;
  double residual;     /* relative, of the part that has a solution */
  double inconsistent; /* the relative size of the part that has none */
  double error;        /* an estimate of the derivative's relative error */
  dopt_status status;  /* of this item alone */
  int32_t reserved;
} dopt_solve_info;

/* The change (dx, dy, ds) of the solution along `count` directions in the data.
 * Every array, the matrices' values too, holds `count` items end to end. dA and
 * dP may have any layout and pattern. */
dopt_status dopt_jvp(dopt_handle handle, int64_t count, const dopt_matrix *dA, const double *db,
                     const double *dc, const dopt_matrix *dP, double *dx, double *dy, double *ds,
                     const dopt_options *options, dopt_solve_info *info);

/* The gradient of <dx, x> + <dy, y> + <ds, s> in the data, for `count` seeds.
 * gA and gP are laid out like the values of A and P. Without a P, gP is n by n. */
dopt_status dopt_vjp(dopt_handle handle, int64_t count, const double *dx, const double *dy,
                     const double *ds, double *gA, double *gb, double *gc, double *gP,
                     const dopt_options *options, dopt_solve_info *info);

/* The gradient of the optimal value, laid out as in dopt_vjp. It needs no solve. */
dopt_status dopt_value_gradient(dopt_handle handle, double *gA, double *gb, double *gc,
                                double *gP);

/* ---- Batches ------------------------------------------------------------ */

/* These work on `count` problems with one pattern and one list of cones, across
 * the cores. Every array holds its items end to end, unless problem->shared
 * names it. An item that fails gets the handle 0 and does not stop the rest.
 * `statuses` (optional) gets one per item; the result is that of the first item
 * with an error, or else with a warning, and the message names that item.
 * dopt_item_message explains each of them. */
dopt_status dopt_solve_batch(int64_t count, const dopt_problem *problem,
                             const dopt_options *options, dopt_handle *out, dopt_status *statuses);

dopt_status dopt_reduce_batch(int64_t count, const dopt_problem *problem, const double *x,
                              const double *y, const double *s, const dopt_options *options,
                              dopt_handle *out, dopt_status *statuses);

/* An item whose previous handle is 0 gets DOPT_ERROR_NOT_CONVERGED. */
dopt_status dopt_resolve_batch(int64_t count, const dopt_handle *previous,
                               const dopt_problem *problem, const dopt_options *options,
                               dopt_handle *out, dopt_status *statuses);

/* One direction or seed per handle. Handles may repeat. The handle 0 gives
 * zeros, but at least one must be valid. */
dopt_status dopt_jvp_batch(const dopt_handle *handles, int64_t count, const dopt_matrix *dA,
                           const double *db, const double *dc, const dopt_matrix *dP, double *dx,
                           double *dy, double *ds, const dopt_options *options,
                           dopt_solve_info *info);

dopt_status dopt_vjp_batch(const dopt_handle *handles, int64_t count, const double *dx,
                           const double *dy, const double *ds, double *gA, double *gb, double *gc,
                           double *gP, const dopt_options *options, dopt_solve_info *info);

/* The solutions of `count` handles, and their optimal values: polished, if that
 * was asked for. The items of the handle 0 are left as they are. */
dopt_status dopt_get_solution_batch(const dopt_handle *handles, int64_t count, double *x,
                                    double *y, double *s, double *value);

dopt_status dopt_free_batch(const dopt_handle *handles, int64_t count);

/* ---- Looking at a reduction --------------------------------------------- */

dopt_status dopt_get_solution(dopt_handle handle, double *x, double *y, double *s, double *value);

typedef struct dopt_report {
  uint32_t size;
  uint32_t warnings;
  double kkt_residual;   /* of the point, relative and free of the data's scale */
  int64_t pinned;        /* directions of s that cannot move: the rows of C* */
  int64_t curved;        /* directions that move along a curved boundary */
  int64_t weakly_active; /* directions in which both s and y vanish */
  int32_t primal_unique; /* 1, 0, or -1 while a lazy reduction is not factored */
  int32_t dual_unique;
  int32_t method;        /* DOPT_METHOD_AUTO while it is not factored */
  int32_t newton_steps;  /* taken by polishing or by dopt_resolve */
  int32_t resolved;      /* 1 if dopt_resolve found the point */
  char backend[60];      /* the BLAS in use */
  int32_t solved;        /* 1 if dopt_solve found the point */
  int32_t stopped;       /* 1 if the caller's limit stopped it there */
  int64_t iterations;    /* that it took */
} dopt_report;

/* `activity` (optional) gets four counts per cone: its pinned, curved and free
 * directions, and how many of them are weakly active. */
dopt_status dopt_get_report(dopt_handle handle, dopt_report *report, int64_t *activity);

/* The problem with the same solution and the same first derivatives,
 *     minimize 1/2 x'Qx + q'x  subject to  Ex = f,
 * where E = C*A and Q = P - A'H*A. With p = report.pinned, all are dense and
 * row-major: Q is n by n, E is p by n, C is p by m and H is m by m. */
dopt_status dopt_reduced_qp(dopt_handle handle, double *Q, double *q, double *E, double *f,
                            double *C, double *H);

/* ---- The library -------------------------------------------------------- */

/* Explains this thread's last error or warning. Valid until its next call. */
const char *dopt_message(void);

/* The same for one item of that call, or "" if all went well with the item. */
const char *dopt_item_message(int64_t item);

/* Explains a set of DOPT_WARN_ bits, each with its remedy. Valid for good. */
const char *dopt_warning_text(uint32_t warnings);

const char *dopt_version(void);

/* Bounds the threads of every later call whose options name none. With 0, as at
 * the start, the bound is OMP_NUM_THREADS, or else one for each core. A BLAS
 * has its own setting. */
dopt_status dopt_set_threads(int32_t count);

/* The host's BLAS and LAPACK: pointers to routines with the Fortran interface. */
typedef struct dopt_blas {
  uint32_t size;
  int32_t integer_bytes; /* 4 or 8 */
  const char *name;      /* for the report */
  void *dgemm, *dsyrk, *dtrsm, *dgemv, *dtrsv, *dpotrf, *dsyevd;
} dopt_blas;

/* Chooses the dense kernels of later reductions; NULL chooses the built-in,
 * slower ones (gonum). Until this or dopt_load_blas is called, dOPT uses the
 * library that the environment variable DOPT_BLAS names ("gonum" for none), or
 * else a system BLAS if it finds one. */
dopt_status dopt_set_blas(const dopt_blas *blas);

/* Takes the kernels from the shared library at `path`. */
dopt_status dopt_load_blas(const char *path);

#ifdef __cplusplus
}
#endif

#endif

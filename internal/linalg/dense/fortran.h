/* Calls through pointers to Fortran routines: every argument by reference, and
 * the length of each character argument appended by value. */
#include <stddef.h>
#include <stdint.h>

typedef union {
  int32_t narrow;
  int64_t wide;
} integer;

typedef const void *in;

#define INT(v) (wide ? &(integer){.wide = (v)} : &(integer){.narrow = (int32_t)(v)})

static inline void call_dgemm(uintptr_t f, int wide, char ta, char tb, int64_t m, int64_t n,
                              int64_t k, double alpha, double *a, int64_t lda, double *b,
                              int64_t ldb, double beta, double *c, int64_t ldc) {
  ((void (*)(in, in, in, in, in, in, in, in, in, in, in, void *, in, size_t, size_t))f)(
      &ta, &tb, INT(m), INT(n), INT(k), &alpha, a, INT(lda), b, INT(ldb), &beta, c, INT(ldc), 1, 1);
}

static inline void call_dsyrk(uintptr_t f, int wide, char uplo, char t, int64_t n, int64_t k,
                              double alpha, double *a, int64_t lda, double beta, double *c,
                              int64_t ldc) {
  ((void (*)(in, in, in, in, in, in, in, in, void *, in, size_t, size_t))f)(
      &uplo, &t, INT(n), INT(k), &alpha, a, INT(lda), &beta, c, INT(ldc), 1, 1);
}

static inline void call_dtrsm(uintptr_t f, int wide, char side, char uplo, char t, char diag,
                              int64_t m, int64_t n, double alpha, double *a, int64_t lda,
                              double *b, int64_t ldb) {
  ((void (*)(in, in, in, in, in, in, in, in, in, void *, in, size_t, size_t, size_t, size_t))f)(
      &side, &uplo, &t, &diag, INT(m), INT(n), &alpha, a, INT(lda), b, INT(ldb), 1, 1, 1, 1);
}

static inline void call_dgemv(uintptr_t f, int wide, char t, int64_t m, int64_t n, double alpha,
                              double *a, int64_t lda, double *x, int64_t incx, double beta,
                              double *y, int64_t incy) {
  ((void (*)(in, in, in, in, in, in, in, in, in, void *, in, size_t))f)(
      &t, INT(m), INT(n), &alpha, a, INT(lda), x, INT(incx), &beta, y, INT(incy), 1);
}

static inline void call_dtrsv(uintptr_t f, int wide, char uplo, char t, char diag, int64_t n,
                              double *a, int64_t lda, double *x, int64_t incx) {
  ((void (*)(in, in, in, in, in, in, void *, in, size_t, size_t, size_t))f)(
      &uplo, &t, &diag, INT(n), a, INT(lda), x, INT(incx), 1, 1, 1);
}

/* These two return LAPACK's `info` in a word that starts as `info`. */
static inline int64_t call_dpotrf(uintptr_t f, int wide, char uplo, int64_t n, double *a,
                                  int64_t lda, int64_t info) {
  ((void (*)(in, in, void *, in, void *, size_t))f)(&uplo, INT(n), a, INT(lda), &info, 1);
  return info;
}

static inline int64_t call_dsyevd(uintptr_t f, int wide, char job, int64_t n, double *a, double *w,
                                  double *work, int64_t lwork, double *iwork, int64_t liwork,
                                  int64_t info) {
  ((void (*)(in, in, in, void *, in, void *, void *, in, void *, in, void *, size_t, size_t))f)(
      &job, "L", INT(n), a, INT(n), w, work, INT(lwork), iwork, INT(liwork), &info, 1, 1);
  return info;
}

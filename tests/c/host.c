/* Living in a host process: threads, cancelling, fork and the choice of BLAS. */
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "check.h"

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#undef near
#define OPENBLAS "scipy_openblas.dll"
#define OPEN(name) LoadLibraryA(name)
#define ROUTINE(library, name) (void *)(uintptr_t)GetProcAddress(library, "scipy_" name "_")
#else
#include <dlfcn.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __APPLE__
#define OPENBLAS "libopenblas.dylib"
#else
#define OPENBLAS "libopenblas.so.0"
#endif
#define OPEN(name) dlopen(name, RTLD_NOW)
#define ROUTINE(library, name) dlsym(library, name "_")
#endif

enum { THREADS = 6, ROUNDS = 100 };

/* Workers count their faults, since CHECK belongs to the main thread. */
typedef struct worker {
  pthread_t thread;
  dopt_handle shared;
  int number, faults;
} worker;

static void run(void *(*job)(void *), dopt_handle shared) {
  worker workers[THREADS];
  for (int i = 0; i < THREADS; i++) {
    workers[i] = (worker){.shared = shared, .number = i};
    CHECK(pthread_create(&workers[i].thread, NULL, job, &workers[i]) == 0);
  }
  for (int i = 0; i < THREADS; i++)
    CHECK(pthread_join(workers[i].thread, NULL) == 0 && workers[i].faults == 0);
}

static void *use_shared_and_own_handles(void *argument) {
  worker *w = argument;
  char kind[16];
  snprintf(kind, sizeof kind, "%d", 1000 + w->number);
  for (int i = 0; i < ROUNDS; i++) {
    disc d;
    dopt_handle own;
    disc_init(&d);
    w->faults += !acts_as_disc(w->shared);
    w->faults += disc_reduce(&d, NULL, &own) || !acts_as_disc(own) || dopt_free(own);
    /* The message is this thread's own, whatever the others do meanwhile. */
    d.cone.kind = 1000 + w->number;
    w->faults += disc_reduce(&d, NULL, &own) != DOPT_ERROR_INPUT;
    sched_yield();
    w->faults += !says(kind);
  }
  return NULL;
}

static void *use_until_freed(void *argument) {
  worker *w = argument;
  for (int i = 0; w->number != THREADS - 1 || i < ROUNDS; i++) {
    double dx[2];
    dopt_status status =
        dopt_jvp(w->shared, 1, NULL, V(1, 0, 0), NULL, NULL, dx, NULL, NULL, NULL, NULL);
    if (status == DOPT_ERROR_HANDLE) return NULL;
    w->faults += status != DOPT_OK || !near(dx, V(0.6, 0.8), 2);
  }
  w->faults += dopt_free(w->shared) != DOPT_OK;
  return NULL;
}

static void threads_share_a_handle(const disc *d) {
  dopt_handle h;
  dopt_options lazy = {.size = sizeof lazy, .lazy = 1}; /* so that they race to factor */
  OK(disc_reduce(d, &lazy, &h));
  run(use_shared_and_own_handles, h);
  run(use_until_freed, h);
}

static void a_cancelled_call_leaves_the_handle_usable(const disc *d) {
  volatile int32_t cancel = 1;
  dopt_options options = {.size = sizeof options, .lazy = 1, .cancel = &cancel};
  dopt_handle h, other;
  double dx[2];
  FAILS(disc_reduce(d, &options, &h), DOPT_ERROR_CANCELLED, "cancelled");
  FAILS(dopt_reduce_batch(1, &d->problem, d->x, d->y, d->s, &options, &h, NULL),
        DOPT_ERROR_CANCELLED, "cancelled");
  CHECK(h == 0);
  cancel = 0;
  OK(disc_reduce(d, &options, &h));
  cancel = 1;
  CHECK(dopt_jvp(h, 1, NULL, d->b, NULL, NULL, dx, NULL, NULL, &options, NULL) == DOPT_ERROR_CANCELLED);
  CHECK(dopt_vjp(h, 1, d->x, NULL, NULL, NULL, NULL, dx, NULL, &options, NULL) == DOPT_ERROR_CANCELLED);
  CHECK(dopt_resolve(h, &d->problem, &options, &other) == DOPT_ERROR_CANCELLED);
  CHECK(acts_as_disc(h));
  OK(dopt_free(h));
}

enum { MANY = 200000 };
static volatile int32_t stop;

/* Cancels as soon as the first of many results has been written. */
static void *cancel_after_first(void *results) {
  while (*(volatile double *)results == 0) sched_yield();
  stop = 1;
  return NULL;
}

static void another_thread_cancels_a_call_in_flight(dopt_handle h) {
  static double dc[2 * MANY], dx[2 * MANY];
  dopt_options options = {.size = sizeof options, .cancel = &stop, .threads = 1};
  pthread_t thread;
  for (int i = 0; i < MANY; i++) dc[2 * i] = 1;
  CHECK(pthread_create(&thread, NULL, cancel_after_first, dx) == 0);
  CHECK(dopt_jvp(h, MANY, NULL, NULL, dc, NULL, dx, NULL, NULL, &options, NULL) == DOPT_ERROR_CANCELLED);
  CHECK(dx[0] != 0 && dx[2 * MANY - 1] == 0);
  dx[0] = 1;
  CHECK(pthread_join(thread, NULL) == 0);
}

#ifndef _WIN32
static void a_forked_child_is_refused(const disc *d, dopt_handle h) {
  int status = -1;
  pid_t child = fork();
  if (child == 0) {
    dopt_handle other;
    alarm(20); /* a hang fails the test */
    int refused = disc_reduce(d, NULL, &other) == DOPT_ERROR_FORKED && says("fork") &&
                  dopt_get_solution(h, V(0, 0), NULL, NULL, NULL) == DOPT_ERROR_FORKED &&
                  dopt_free(h) == DOPT_ERROR_FORKED && dopt_set_blas(NULL) == DOPT_ERROR_FORKED;
    _exit(refused && strcmp(dopt_version(), DOPT_VERSION) == 0 ? 0 : 1);
  }
  CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
  CHECK(acts_as_disc(h));
}
#endif

static void the_caller_sets_the_threads(dopt_handle h) {
  REFUSED(dopt_set_threads(-1), "threads");
  OK(dopt_set_threads(1));
  CHECK(acts_as_disc(h));
  OK(dopt_set_threads(0));
}

static int backend_is(const disc *d, const char *name) {
  dopt_handle h;
  dopt_report report = {.size = sizeof report};
  return !disc_reduce(d, NULL, &h) && acts_as_disc(h) && !dopt_get_report(h, &report, NULL) &&
         !dopt_free(h) && strstr(report.backend, name);
}

static void the_caller_chooses_the_blas(const disc *d) {
  dopt_blas blas = {.size = sizeof blas, .integer_bytes = 4, .name = "the test's own"};
  OK(dopt_set_blas(NULL));
  REFUSED(dopt_set_blas(&blas), "dgemm");
  REFUSED(dopt_load_blas("./no-such-library.so"), "no-such-library");
  CHECK(backend_is(d, "gonum"));

  void *library = OPEN(OPENBLAS);
  if (!library) {
    puts("skipped: the tests with a system BLAS need OpenBLAS");
    return;
  }
  OK(dopt_load_blas(OPENBLAS));
  CHECK(backend_is(d, "openblas"));
#define TAKE(routine) blas.routine = ROUTINE(library, #routine)
  TAKE(dgemm), TAKE(dsyrk), TAKE(dtrsm), TAKE(dgemv), TAKE(dtrsv), TAKE(dpotrf), TAKE(dsyevd);
  OK(dopt_set_blas(&blas));
  CHECK(backend_is(d, "the test's own"));
  blas.integer_bytes = 2;
  REFUSED(dopt_set_blas(&blas), "integer_bytes");
}

void test_host(void) {
  disc d;
  dopt_handle h;
  disc_init(&d);
  threads_share_a_handle(&d);
  a_cancelled_call_leaves_the_handle_usable(&d);
  OK(disc_reduce(&d, NULL, &h));
  another_thread_cancels_a_call_in_flight(h);
#ifndef _WIN32
  a_forked_child_is_refused(&d, h);
#endif
  the_caller_sets_the_threads(h);
  the_caller_chooses_the_blas(&d);
  CHECK(acts_as_disc(h)); /* it keeps the kernels that it was made with */
  OK(dopt_free(h));
}

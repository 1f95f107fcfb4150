/* Checks that a call may enter Go, and keeps each thread's last messages. */
#include "enter.h"

#include <stdio.h>
#include <stdlib.h>

#include "system.h"

const dopt_messages doptc_forked = {
    "this process was forked after dOPT was loaded, and the library's threads do not survive a "
    "fork; load it after the fork, or start the process with exec",
    0, NULL};

static const dopt_messages no_messages = {"", 0, NULL};

static int64_t loaded_in;

/* Not _Thread_local: Go's runtime puts all of a library's thread-local data in
 * the few bytes that the loader keeps spare for dlopen. */
static thread_key messages_key;
static int have_key;

static void THREAD_CALLBACK discard(void *messages) {
  if (messages != &doptc_forked) free(messages);
}

__attribute__((constructor)) static void on_load(void) {
  if (loaded_in) return;
  have_key = create_key(&messages_key, discard);
  loaded_in = process_id();
}

/* A program's constructors may run before this library's. */
int doptc_is_child(void) {
  on_load();
  return process_id() != loaded_in;
}

void doptc_refuse_in_child(int64_t count, dopt_handle *out, dopt_status *statuses) {
  if (count > INT32_MAX || !doptc_is_child()) return;
  for (int64_t i = 0; i < count; i++) {
    if (out) out[i] = 0;
    if (statuses) statuses[i] = DOPT_ERROR_FORKED;
  }
}

/* A success leaves the last messages alone, since a finaliser may call dopt_free
 * between a failure and dopt_message. */
dopt_status doptc_finish(dopt_status status, const dopt_messages *messages) {
  if (!messages) return status;
  void *old = have_key ? thread_value(messages_key) : NULL;
  int kept = have_key && set_thread_value(messages_key, messages);
  discard(kept ? old : (void *)messages);
  return status;
}

static void (*printer)(const char *line);

void dopt_private_set_printer(void (*print)(const char *line)) { printer = print; }

void doptc_print(const char *line) {
  if (printer) {
    printer(line);
  } else {
    puts(line);
    fflush(stdout);
  }
}

static const dopt_messages *last_messages(void) {
  const dopt_messages *messages = have_key ? thread_value(messages_key) : NULL;
  return messages ? messages : &no_messages;
}

static const dopt_item *last_item(int64_t item) {
  const dopt_messages *messages = last_messages();
  return item >= 0 && item < messages->count ? &messages->items[item] : NULL;
}

const char *dopt_message(void) { return last_messages()->text; }

int32_t dopt_private_was_refused(void) { return last_messages()->count == 0; }

const char *dopt_item_message(int64_t item) {
  if (dopt_private_was_refused()) return dopt_message();
  const dopt_item *found = last_item(item);
  return found && found->text ? found->text : "";
}

static void copy_ray(double *dst, const double *ray, int64_t length) {
  for (int64_t i = 0; dst && i < length; i++) dst[i] = ray ? ray[i] : 0;
}

/* It leaves the messages alone also when it fails, so that the other items' certificates stay. */
dopt_status dopt_get_certificate(int64_t item, double *x, double *y) {
  const dopt_item *found = last_item(item);
  if (!found || (!found->x && !found->y)) return DOPT_ERROR_INPUT;
  if ((uintptr_t)x % sizeof *x || (uintptr_t)y % sizeof *y) return DOPT_ERROR_INPUT;
  copy_ray(x, found->x, found->n);
  copy_ray(y, found->y, found->m);
  return DOPT_OK;
}

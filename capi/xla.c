/* Runs a call of a layer inside a computation that XLA has compiled. See layer.h. */
#include "xla.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "layer.h"
#include "private.h"

static _Atomic(dopt_private_listener) listening;

void dopt_private_xla_listen(dopt_private_listener listener) { atomic_store(&listening, listener); }

static void *fail(const xla_frame *frame, int code, const char *message) {
  xla_failure failure = {{offsetof(xla_failure, code) + sizeof(int), NULL}, message, code};
  return frame->api->make_error(&failure);
}

static const xla_array *attribute(const xla_frame *frame, const char *name, int type) {
  for (int64_t k = 0; k < frame->attributes.count; k++) {
    const xla_name *own = frame->attributes.names[k];
    const xla_array *array = frame->attributes.values[k];
    int named = own->length == strlen(name) && memcmp(own->text, name, own->length) == 0;
    if (named && frame->attributes.kinds[k] == XLA_ARRAY_ATTRIBUTE && array->type == type) return array;
  }
  return NULL;
}

static int64_t entries(const xla_buffer *buffer) {
  int64_t count = 1;
  for (int64_t axis = 0; axis < buffer->rank; axis++) count *= buffer->shape[axis];
  return count;
}

/* Hands out a list's buffers in order. */
typedef struct {
  const xla_list *list;
  int64_t taken;
  int broken; /* a buffer was missing, or of the wrong type */
} cursor;

static const xla_buffer *take(cursor *from) {
  static const xla_buffer none = {.type = XLA_FLOAT64};
  if (from->taken < from->list->count && from->list->kinds[from->taken] == XLA_BUFFER) {
    return from->list->buffers[from->taken++];
  }
  from->broken = 1;
  return &none;
}

static const xla_buffer *take_floats(cursor *from) {
  const xla_buffer *buffer = take(from);
  from->broken |= buffer->type != XLA_FLOAT32 && buffer->type != XLA_FLOAT64;
  return buffer;
}

static void take_arrays(cursor *from, int64_t count, const int64_t *forms, dopt_private_array *arrays,
                        int64_t *lengths) {
  for (int64_t k = 0; k < count; k++) {
    arrays[k] = (dopt_private_array){NULL, 0, 0};
    lengths[k] = 0;
    if (forms[k] == DOPT_XLA_ABSENT) continue;
    const xla_buffer *buffer = take_floats(from);
    arrays[k] = (dopt_private_array){buffer->values, buffer->type == XLA_FLOAT32, forms[k] == DOPT_XLA_SHARED};
    lengths[k] = entries(buffer);
  }
}

static double *take_states(cursor *from, int64_t *length) {
  const xla_buffer *buffer = take(from);
  int narrow = buffer->type == XLA_INT32 || buffer->type == XLA_UINT32 || buffer->type == XLA_FLOAT32;
  from->broken |= !narrow && buffer->type != XLA_INT64 && buffer->type != XLA_UINT64 && buffer->type != XLA_FLOAT64;
  *length = entries(buffer) >> narrow;
  return buffer->values;
}

/* Fills in the call's arrays, and their lengths. Returns whether the buffers follow the plan. */
static int take_buffers(const xla_frame *frame, const int64_t *plan, dopt_private_call *call,
                        double *smoothing, dopt_private_array *arrays, int64_t *lengths) {
  const int64_t *forms = plan + DOPT_XLA_FIELDS;
  int64_t inputs = plan[DOPT_XLA_INPUTS], before = inputs + plan[DOPT_XLA_OPERANDS];
  int64_t all = before + plan[DOPT_XLA_RESULTS];
  cursor in = {&frame->arguments, 0, 0}, out = {&frame->results, 0, 0};
  const xla_buffer *scalar = take_floats(&in);
  if (in.broken || entries(scalar) != 1) return 0;
  *smoothing = scalar->type == XLA_FLOAT32 ? *(const float *)scalar->values : *(const double *)scalar->values;

  take_arrays(&in, inputs, forms, arrays, lengths);
  call->states = take_states(call->kind == DOPT_CALL_SOLVE ? &out : &in, &lengths[all]);
  lengths[all + 1] = 0;
  if (call->kind == DOPT_CALL_SOLVE) {
    const xla_buffer *statuses = take(&out);
    out.broken |= statuses->type != XLA_INT32;
    call->statuses = statuses->values;
    lengths[all + 1] = entries(statuses);
  }
  take_arrays(&in, before - inputs, forms + inputs, arrays + inputs, lengths + inputs);
  take_arrays(&out, all - before, forms + before, arrays + before, lengths + before);
  call->inputs = arrays;
  call->operands = arrays + inputs;
  call->results = arrays + before;
  return !in.broken && !out.broken && in.taken == in.list->count && out.taken == out.list->count;
}

/* Makes the call, and lets the listener deal with what it reports. */
static void *run(const xla_frame *frame, int64_t context, dopt_private_call *call, const int64_t *lengths) {
  dopt_status status = doptc_layer_call(call, lengths);
  dopt_private_listener listener = atomic_load(&listening);
  char message[2048];
  int failed = status < 0;
  if (failed && call->failed > 0 && call->count > 1) {
    snprintf(message, sizeof message, "item %lld: %s", (long long)call->first_failed, dopt_message());
  } else if (status != DOPT_OK) {
    snprintf(message, sizeof message, "%s", dopt_message());
  }
  if (status != DOPT_OK && listener) {
    int refused = failed && call->failed == 0; /* then nothing was written */
    failed = listener(context, status, call, message, sizeof message) || refused;
    message[sizeof message - 1] = '\0';
  }
  dopt_private_layer_free(call->run);
  return failed ? fail(frame, XLA_INVALID_ARGUMENT, message) : NULL;
}

static const char mismatch[] = "the buffers or attributes of a dOPT layer do not follow its plan; please report this";

static void *execute(const xla_frame *frame, const int64_t *plan, int64_t count, const xla_array *given) {
  dopt_private_options own;
  memset(&own, 0, sizeof own);
  if (given->count) memcpy(&own, given->values, given->count < sizeof own ? given->count : sizeof own);
  own.options.size = DOPT_PRIVATE_OPTIONS;
  own.options.cancel = NULL;
  dopt_private_call call = {
      .layer = (dopt_handle)plan[DOPT_XLA_LAYER], .kind = (int32_t)plan[DOPT_XLA_KIND],
      .flags = (int32_t)plan[DOPT_XLA_FLAGS], .count = plan[DOPT_XLA_COUNT], .rows = plan[DOPT_XLA_ROWS],
      .repeat = plan[DOPT_XLA_REPEAT], .options = &own.options};
  const xla_array *precisions = attribute(frame, "precisions", XLA_FLOAT64);
  if (precisions && (int64_t)precisions->count != plan[DOPT_XLA_INPUTS]) return fail(frame, XLA_INVALID_ARGUMENT, mismatch);
  call.precisions = precisions ? precisions->values : NULL;

  /* The lengths start with the plan's three counts, for the layer to compare with its own. */
  enum { COUNTS = 3 };
  dopt_private_array *arrays = malloc(count * sizeof *arrays + (COUNTS + count + 2) * sizeof(int64_t));
  if (!arrays) return fail(frame, XLA_FAILED_PRECONDITION, "there is no memory left for a dOPT layer");
  int64_t *lengths = memcpy(arrays + count, plan + DOPT_XLA_INPUTS, COUNTS * sizeof *plan);
  int follows = take_buffers(frame, plan, &call, &own.options.smoothing, arrays, lengths + COUNTS);
  void *error = follows ? run(frame, plan[DOPT_XLA_CONTEXT], &call, lengths) : fail(frame, XLA_INVALID_ARGUMENT, mismatch);
  free(arrays);
  return error;
}

void *dopt_private_xla_handler(void *given) {
  const xla_frame *frame = given;
  for (xla_extension *extension = frame->header.extensions; extension; extension = extension->next) {
    if (extension->kind != XLA_METADATA_EXTENSION) continue;
    xla_query *query = (xla_query *)extension;
    query->metadata->version = (xla_version){{sizeof(xla_version), NULL}, XLA_MAJOR, XLA_MINOR};
    query->metadata->traits = 0;
    return NULL;
  }
  if (frame->api->version.major != XLA_MAJOR || frame->api->version.minor < XLA_MINOR || frame->header.size < sizeof *frame) {
    return fail(frame, XLA_FAILED_PRECONDITION, "dOPT does not know this version of XLA's foreign function interface; update dOPT");
  }
  if (frame->stage != XLA_EXECUTE) return NULL;

  const xla_array *fields = attribute(frame, "plan", XLA_INT64), *options = attribute(frame, "options", XLA_UINT8);
  if (!fields || !options || fields->count < DOPT_XLA_FIELDS) return fail(frame, XLA_INVALID_ARGUMENT, mismatch);
  const int64_t *plan = fields->values;
  int64_t count = (int64_t)fields->count - DOPT_XLA_FIELDS, left = count;
  for (int k = DOPT_XLA_INPUTS; k <= DOPT_XLA_RESULTS; k++) left = plan[k] < 0 || plan[k] > left ? -1 : left - plan[k];
  return left == 0 ? execute(frame, plan, count, options) : fail(frame, XLA_INVALID_ARGUMENT, mismatch);
}

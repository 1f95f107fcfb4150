/* The functions of layer.h that enter Go. */
#include "layer.h"

#include "_cgo_export.h"
#include "enter.h"

dopt_status dopt_private_layer_new(const dopt_private_program *program, dopt_handle *layer) {
  doptc_refuse_in_child(1, layer, NULL);
  ENTER(doptgoLayerNew, IN(program), layer);
}

dopt_status dopt_private_layer_free(dopt_handle handle) {
  if (handle == 0) return DOPT_OK;
  ENTER(doptgoLayerFree, handle);
}

dopt_status doptc_layer_call(dopt_private_call *call, const int64_t *lengths) {
  if (call) call->failed = call->warned = 0, call->run = 0;
  ENTER(doptgoLayerCall, call, IN(lengths));
}

dopt_status dopt_private_layer_call(dopt_private_call *call) { return doptc_layer_call(call, NULL); }

dopt_status dopt_private_layer_adopt(dopt_private_call *call, int64_t count, const int64_t *items,
                                     const dopt_handle *reductions, const dopt_status *statuses) {
  ENTER(doptgoLayerAdopt, call, count, IN(items), IN(reductions), IN(statuses));
}

dopt_status dopt_private_layer_last(dopt_handle layer, dopt_handle *run) {
  ENTER(doptgoLayerLast, layer, run);
}

dopt_status dopt_private_layer_states(dopt_handle run, int64_t *count, double *states) {
  ENTER(doptgoLayerStates, run, count, states);
}

dopt_status dopt_private_layer_item(dopt_handle run, int64_t item, dopt_report *report,
                                    int64_t *activity, dopt_solve_info *latest) {
  ENTER(doptgoLayerItem, run, item, report, activity, latest);
}

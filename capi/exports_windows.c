/* What the DLL exports. Go names only its own functions to the linker, which then exports no other
 * unless an object file asks for it, as this one does. A test compares the list with the C files. */
#define EXPORT(name) __asm__(".section .drectve\n.ascii \" -export:" #name "\"\n.text")

EXPORT(dopt_free);
EXPORT(dopt_free_batch);
EXPORT(dopt_get_certificate);
EXPORT(dopt_get_report);
EXPORT(dopt_get_solution);
EXPORT(dopt_get_solution_batch);
EXPORT(dopt_item_message);
EXPORT(dopt_jvp);
EXPORT(dopt_jvp_batch);
EXPORT(dopt_load_blas);
EXPORT(dopt_message);
EXPORT(dopt_private_balance);
EXPORT(dopt_private_check_batch);
EXPORT(dopt_private_check_memory);
EXPORT(dopt_private_count_from);
EXPORT(dopt_private_layer_adopt);
EXPORT(dopt_private_layer_call);
EXPORT(dopt_private_layer_free);
EXPORT(dopt_private_layer_item);
EXPORT(dopt_private_layer_last);
EXPORT(dopt_private_layer_new);
EXPORT(dopt_private_layer_states);
EXPORT(dopt_private_next_attempt);
EXPORT(dopt_private_set_printer);
EXPORT(dopt_private_threads);
EXPORT(dopt_private_value_gradient_batch);
EXPORT(dopt_private_was_refused);
EXPORT(dopt_private_xla_handler);
EXPORT(dopt_private_xla_listen);
EXPORT(dopt_reduce);
EXPORT(dopt_reduce_batch);
EXPORT(dopt_reduce_nlp);
EXPORT(dopt_reduced_qp);
EXPORT(dopt_resolve);
EXPORT(dopt_resolve_batch);
EXPORT(dopt_set_blas);
EXPORT(dopt_set_threads);
EXPORT(dopt_solve);
EXPORT(dopt_solve_batch);
EXPORT(dopt_value_gradient);
EXPORT(dopt_version);
EXPORT(dopt_vjp);
EXPORT(dopt_vjp_batch);
EXPORT(dopt_warning_text);

# The functions in which this module and its MathOptInterface and JuMP extensions meet.

"""
    Optimizer(; warm_start = false, options...)

The library's solver as a MathOptInterface optimizer, for `Model(DOpt.Optimizer)`. After `optimize!`,
[`reduce`](@ref) of the model hands out the reduction that the solver has made. The options, which are
also its raw attributes, are those of [`solve`](@ref). It needs MathOptInterface or JuMP to be loaded.
"""
function Optimizer end

is_optimizer_type(solver) = false

"`call_optimizer(solver, problem, options)` returns the `(x, y)` that a MathOptInterface optimizer finds."
function call_optimizer end

"`solve_model(optimize, model; ...)` is `solve` for a model that `optimize()` solves."
function solve_model end

"The MathOptInterface index or function that `key` stands for in `model`."
model_index(model, key) = key

"The elements of a container by their tuples of labels, or `nothing` if it goes by position."
labelled(container) = nothing
labelled(container::AbstractDict) = Dict((label isa Tuple ? label : (label,)) => value for (label, value) in container)

"The same, with its indices as the labels of an array that has none."
function by_label(container::AbstractArray)
    elements = labelled(container)
    return elements === nothing ? Dict(Tuple(i) => container[i] for i in CartesianIndices(container)) : elements
end

"The container of `f(row, column)` that has the axes or the labels of both."
outer(f::Function, rows, columns) = has_labels(rows) || has_labels(columns) ? labelled_outer(f, rows, columns) : [f(i, j) for i in rows, j in columns]

has_labels(container) = labelled(container) !== nothing

function labelled_outer end

"The entries of `value`, a change of a constraint's right-hand side, in the order of its set."
direction_entries(key, value) = value

"The same for a seed, which weighs the constraint's dual."
seed_entries(key, value) = value

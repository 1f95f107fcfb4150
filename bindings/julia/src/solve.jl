"""
    solve(A, b, c, cones; P = nothing, solver = nothing, warm_start = nothing, polish = true, options...)

Solves the problem and returns its [`Reduction`](@ref). The options are those of [`reduce`](@ref).

`solver` is a function `(A, b, c, cones; P)` that returns `(x, y)` or `(x, y, s)`, where `y` may be
`nothing`; or, with MathOptInterface loaded, an optimizer such as `Clarabel.Optimizer`.

`warm_start` is the reduction of a nearby problem. Newton's method is then tried from its solution,
and `solver` is called only if that gives up. One that is closed, or has other sizes or cones, is ignored.

    solve(model; warm_start = nothing, options...)

The same for a JuMP or MathOptInterface model, with its own optimizer to fall back on.
"""
function solve(A, b, c, cones; P = nothing, solver = nothing, warm_start = nothing, polish::Bool = true, options...)
    problem = Problem(A, b, c, cones, P)
    if warm_start !== nothing
        warm_start isa Reduction || throw(InputError("warm_start is a $(typeof(warm_start)); give a DOpt.Reduction"))
        red = resolve(warm_start, problem; polish = polish, options...)
        red === nothing || return red
        solver === nothing && throw(SolverError(NO_FALLBACK))
    end
    if solver === nothing
        throw(InputError("solver is nothing; give a function or a MathOptInterface optimizer, or a warm_start"))
    end
    check_solvable(problem)
    answer = call_solver(solver, problem)
    if !(answer isa Union{Tuple,NamedTuple} && length(answer) in (2, 3))
        throw(InputError("solver returned a $(typeof(answer)); it must return (x, y) or (x, y, s)"))
    end
    return reduce_at(problem, answer...; polish = polish, options...)
end

const NO_FALLBACK = "no solution was reached from warm_start, which must be open, near, and of the same sizes " *
                    "and cones; give a solver to fall back on"

"The problem solved by Newton's method from `previous`, or `nothing` if that gives up."
function resolve(previous::Reduction, problem::Problem; options...)
    isopen(previous) && previous.A.shape == size(problem.A) && previous.cones == problem.cones || return nothing
    try
        return create(:dopt_resolve, CProblem, problem; options...) do f, description, settings, out
            ccall(f, Int32, (UInt64, Ref{CProblem}, Ref{COptions}, Ref{UInt64}), previous.handle, description, settings, out)
        end
    catch failure
        failure isa SolverError || rethrow()
        return nothing
    end
end

"Refuses what a solver would stumble on before the library could explain it."
function check_solvable(problem::Problem)
    total, m = mapreduce(rows, +, problem.cones; init = 0), length(problem.b)
    total == m || throw(InputError("cones take $total rows, but A and b have $m; make them agree"))
    for name in (:A, :b, :c, :P)
        part = getfield(problem, name)
        if part !== nothing && !all(x -> isfinite(x) || (name == :b && x == Inf), stored_values(part))
            throw(InputError("$name has an entry that is NaN or infinite; give finite numbers"))
        end
    end
end

# The MathOptInterface extension adds the method for optimizers. Solvers get copies, since some
# scale their data in place.
function call_solver(solver, problem::Problem)
    A, b, c, cones, P = deepcopy((problem.A, problem.b, problem.c, problem.cones, problem.P))
    return solver(A, b, c, cones; P = P)
end

"""
    ConicLayer(cones; solver, warm_start = false, options...)

The solution as a function of the data: `layer(A, b, c, P = nothing)` returns `(; x, y, s, value)`.
It has ChainRules' `rrule` and `frule`, so that Zygote and others can differentiate through it.

With `warm_start = true`, each call first tries to re-solve from the last solution. `solver` and the
options are those of [`solve`](@ref).
"""
mutable struct ConicLayer
    cones::Vector{Cone}
    solver::Any
    warm_start::Bool
    options::NamedTuple
    previous::Union{Nothing,Reduction}

    function ConicLayer(cones; solver, warm_start::Bool = false, options...)
        return new(cone_list(cones), solver, warm_start, (; options...), nothing)
    end
end

function (layer::ConicLayer)(A, b, c, P = nothing)
    red = solve_layer(layer, A, b, c, P)
    layer.warm_start || close(red)
    return outputs(red)
end

Base.show(io::IO, layer::ConicLayer) = print(io, "DOpt.ConicLayer($(length(layer.cones)) cones)")

function solve_layer(layer::ConicLayer, A, b, c, P)
    red = solve(A, b, c, layer.cones; P = P, solver = layer.solver, warm_start = layer.previous,
                lazy = true, layer.options...)
    # The reduction that this replaces is left to the collector: a pullback may still hold it.
    layer.warm_start && (layer.previous = red)
    return red
end

outputs(red::Reduction) = (x = red.x, y = red.y, s = red.s, value = red.value)

# The two functions below are where the MathOptInterface and JuMP extensions meet.

"`solve_model(optimize, model; ...)` is `solve` for a model that `optimize()` solves."
function solve_model end

"The MathOptInterface index that `key` stands for in `model`."
model_index(model, key) = key

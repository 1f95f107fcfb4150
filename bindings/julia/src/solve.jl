"""
    solve(A, b, c, cones; P = nothing, solver = nothing, warm_start = nothing, polish = true, options...)

Solves the problem and returns its [`Reduction`](@ref). The options are those of [`reduce`](@ref),
and `max_iterations`, `time_limit` (in seconds) and `verbose` for the library's own solver.

Another `solver` is a function `(A, b, c, cones; P)` that returns `(x, y)` or `(x, y, s)`, where `y` may
be `nothing`; or, with MathOptInterface loaded, anything that JuMP's `Model` takes, such as `Clarabel.Optimizer`.

`warm_start` is the reduction of a nearby problem, whose solution is tried first as a starting point.
One that is closed, or has other sizes or cones, is ignored.

For a batch, give `b` or `c` a column per item, or `A` or `P` a third axis or as a vector of matrices.
The other parts are shared, and the results have a column per item.

    solve(model; solver = nothing, warm_start = nothing, options...)

The same for a JuMP or MathOptInterface model. Its own optimizer solves it, if it has one.
"""
function solve(A, b, c, cones; P = nothing, solver = nothing, warm_start = nothing, polish::Bool = true, options...)
    if !(warm_start isa Union{Nothing,Reduction,BatchReduction})
        throw(InputError("warm_start is a $(typeof(warm_start)); give a result of DOpt.solve or DOpt.reduce"))
    end
    settings, count = Options(; polish = polish, options...), batch_size(A, b, c, P)
    GC.@preserve warm_start begin
        count === nothing || return solve_batch(Batch(count, A, b, c, cones, P), solver, start_ids(warm_start, count), settings)
        return announce(solve_one(Problem(A, b, c, cones, P), solver, start_ids(warm_start, 1)[1], settings))
    end
end

"The handles to start `count` items from, with 0 for none. They are valid while `start` is alive."
start_ids(start::Nothing, count::Int) = zeros(UInt64, count)
start_ids(start::Reduction, count::Int) = fill(UInt64(UInt(start.handle.id)), count)

is_own_solver(solver) = solver === nothing || solver === Optimizer

function solve_one(problem::Problem, solver, previous::UInt64, options::Options)
    is_own_solver(solver) && return solve_in_core(problem, previous, options)
    check_no_limits(options)
    red = resolve(problem, previous, options)
    return red === nothing ? solve_outside(problem, solver, previous, options) : red
end

solve_in_core(problem::Problem, previous::UInt64, options::Options) = check(try_solve(problem, previous, options))::Reduction

function try_solve(problem::Problem, previous::UInt64, options::Options)
    return create(:dopt_solve, CProblem, problem, options, previous) do f, description, settings, out
        ccall(f, Int32, (Ref{CProblem}, Ref{CPrivateOptions}, Ref{UInt64}), description, settings, out)
    end
end

"The problem solved by Newton's method from `previous`, or `nothing` if the library declines or gives up."
function resolve(problem::Problem, previous::UInt64, options::Options)
    previous == 0 && return nothing
    made = create(:dopt_resolve, CProblem, problem, options) do f, description, settings, out
        ccall(f, Int32, (UInt64, Ref{CProblem}, Ref{CPrivateOptions}, Ref{UInt64}), previous, description, settings, out)
    end
    # A fault in the data, rather than in the warm start, is found again by the next step.
    return made isa Reduction ? made : nothing
end

function solve_outside(problem::Problem, solver, previous::UInt64, options::Options)
    check_solvable(problem)
    if is_optimizer_type(solver) || !applicable(solver, problem.A, problem.b, problem.c, problem.cones)
        applicable(call_optimizer, solver, problem, options) || refuse_solver(solver)
        return reduce_answer(posed -> call_optimizer(solver, posed, options), SOLVER_OTHER, problem, previous, options)
    end
    return reduce_answer(posed -> call_function(solver, posed), SOLVER_FUNCTION, problem, previous, options)
end

# A function gets copies, since some solvers scale their data in place.
function call_function(solver, problem::Problem)
    A, b, c, cones, P = deepcopy((problem.A, problem.b, problem.c, problem.cones, problem.P))
    answer = solver(A, b, c, cones; P = P)
    if !(answer isa Union{Tuple,NamedTuple} && length(answer) in (2, 3))
        throw(InputError("solver returned a $(typeof(answer)); it must return (x, y) or (x, y, s)"))
    end
    return Tuple(answer)
end

function check_no_limits(options::Options)
    if options.max_iterations != 0 || options.time_limit != 0
        throw(InputError("max_iterations and time_limit bound dOPT's own solver only; set the limits of the solver that you named"))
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

function refuse_solver(solver)
    throw(InputError("solver is $(repr(solver)); give a function (A, b, c, cones; P), or load MathOptInterface and " *
                     "give an optimizer's type or a function that makes one"))
end

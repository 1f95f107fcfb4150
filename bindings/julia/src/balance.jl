# A second attempt for an outside solver, in the units that the library would choose.

"""
The problem W A D, W b, cost D c and cost D P D, whose data are near 1, with its `D`, `W` and `cost`;
or `nothing` if that would change little. W maps the cones onto themselves.
"""
function balanced(problem::Problem)
    m, n = size(problem.A)
    A, P, cones = describe(problem.A), describe(problem.P), map(CCone, problem.cones)
    description = CProblem(sizeof(CProblem), 0, m, n, address(A), address(problem.b), address(problem.c), address(P), address(cones), length(cones))
    columns, cost, places, weights = zeros(n), Ref(0.0), zeros(Int64, 2m), zeros(2m)
    call(:dopt_private_balance, problem, A, P, cones) do f
        ccall(f, Int32, (Ref{CProblem}, Doubles, Ref{Float64}, Ptr{Int64}, Doubles), description, columns, cost, places, weights)
    end
    cost[] == 0 && return nothing
    used = weights .!= 0
    D, W = Diagonal(columns), sparse(repeat(1:m; inner = 2)[used], places[used] .+ 1, weights[used], m, m)
    quadratic = problem.P === nothing ? nothing : cost[] * (D * problem.P * D)
    return (problem = Problem(W * problem.A * D, W * problem.b, cost[] * (D * problem.c), problem.cones, quadratic), D = D, W = W, cost = cost[])
end

"""
The reduction at `answer(problem)`, which is an `(x, y)`. If there is none, or it is rough, `answer` is
asked about the balanced problem. The first outcome stands unless the second is better.
"""
function reduce_answer(answer::Function, problem::Problem, previous::UInt64, options::Options)
    function attempt(point::Function)
        try
            return reduce_at(problem, point()..., nothing, options, previous)
        catch failure
            failure isa Union{SolverError,InputError} || rethrow()
            return failure
        end
    end
    residual(outcome) = outcome isa Reduction ? outcome.report.kkt_residual : Inf
    return checking_claims(problem, options) do
        best = attempt(() -> answer(problem))
        units = best isa Exception || :rough in best.report.warnings ? balanced(problem) : nothing
        if units !== nothing
            second = attempt() do
                x, y = answer(units.problem)
                return units.D * x, y === nothing ? nothing : units.W' * y / units.cost
            end
            residual(second) < residual(best) && (best = second)
        end
        return best isa Exception ? throw(best) : best
    end
end

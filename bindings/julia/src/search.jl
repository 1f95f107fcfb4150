# Runs an outside solver. The library says what is tried, and in which order; capi/private.h describes the exchange.

const SOLVER_OWN, SOLVER_OTHER, SOLVER_FUNCTION = 1, 4, 5

"Moves `search` to the next attempt, given the `standing` of the last one. It returns whether one is left."
function advance!(search::CSearch, standing::CStanding)
    call(f -> ccall(f, Int32, (Ref{CSearch}, Int64, Ref{CStanding}), search, 1, standing), :dopt_private_next_attempt)
    return search.solver != 0
end

"""
The reduction at the best point that the attempts give. `answer(problem)` runs the solver, which is of the kind `asked`,
and returns `(x, y)` or `(x, y, s)`. If no attempt gives a point, the first failure is thrown, or else one with a proof.
"""
function reduce_answer(answer::Function, asked::Int, problem::Problem, previous::UInt64, options::Options)
    search = CSearch(; asked, polish = options.polish, coarse = any(>(0), problem.rounding))
    standing, best, failure = CStanding(status = STATUS_NOT_CONVERGED), nothing, nothing
    while advance!(search, standing)
        found = search.solver == SOLVER_OWN ? unwarned_solution(problem, options) :
                search.balanced != 0 ? attempt_balanced(answer, problem, previous, options) :
                attempt(() -> answer(problem), problem, previous, options)
        if found isa Reduction
            report = found.report
            standing.status, standing.warnings = found.outcome.status, warning_bits(report.warnings)
            (best === nothing || report.kkt_residual < best.report.kkt_residual) && (best = found)
        elseif found isa Outcome
            standing.status = found.status
            (failure === nothing || found.certificate !== nothing) && (failure = found)
        end
    end
    return best === nothing ? check(failure) : best
end

"The reduction at the `point()` that a solver finds, or the Outcome that says why there is none."
function attempt(point::Function, problem::Problem, previous::UInt64, options::Options)
    found = try
        point()
    catch failure
        failure isa SolverError || rethrow()
        return judge(failure, problem, options)
    end
    return try_reduce(problem, found[1], found[2], get(found, 3, nothing), options, previous)
end

"The same in the units that the library would choose, or `nothing` if those would change little."
function attempt_balanced(answer::Function, problem::Problem, previous::UInt64, options::Options)
    units = balanced(problem)
    units === nothing && return nothing
    return attempt(problem, previous, options) do
        x, y = answer(units.problem)
        return units.D * x, y === nothing ? nothing : units.W' * y / units.cost
    end
end

"The reduction that the library's own solver finds, or `nothing` if it fails or warns."
function unwarned_solution(problem::Problem, options::Options)
    found = try_solve(problem, UInt64(0), options)
    return found isa Reduction && found.outcome.status == STATUS_OK ? found : nothing
end

"An outside solver's failure. Its claim that the problem is infeasible or unbounded stands only with the library's certificate."
function judge(claim::SolverError, problem::Union{Nothing,Problem}, options::Options)
    failed(more::String) = Outcome(STATUS_NOT_CONVERGED, claim.msg * more, nothing)
    claim.status == :no_central_point && return Outcome(STATUS_NO_CENTRAL_POINT, claim.msg, nothing)
    claim.status in (:infeasible, :unbounded) && problem !== nothing || return failed("")
    own = try_solve(problem, UInt64(0), Options(options; smoothing = 0, lazy = true))
    if own isa Reduction
        close(own)
        return failed(", but dOPT's own solver solves the problem; pass solver = DOpt.Optimizer")
    end
    return own.certificate === nothing ? failed(", but no certificate bears that out") : Outcome(own.status, "$(claim.msg); $(own.message)", own.certificate)
end

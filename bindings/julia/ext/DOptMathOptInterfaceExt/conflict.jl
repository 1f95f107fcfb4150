# An irreducible set of conflicting constraints, by the deletion filter: a constraint is left out for good
# if the others are infeasible without it.

"The status of the search, and of each block and each fixed variable."
struct Conflict
    status::MOI.ConflictStatusCode
    blocks::Vector{MOI.ConflictParticipationStatusCode}
    places::BitVector # of the variables that stand in those blocks
end

"Whether these rows are `:feasible` or `:infeasible`; or `:failed` if the solver cannot tell."
function feasibility(problem::DOpt.Problem, kept::BitVector, options::Options)
    any(kept) || return :feasible
    A = (problem.A::Sparse)[kept, :]
    part = DOpt.Problem(A, problem.b[kept], zeros(size(A, 2)), nothing, kept_cones(problem.cones, kept), Float64, problem.rounding)
    try
        red = DOpt.solve_in_core(part, UInt64(0), Options(options; smoothing = 0, lazy = true))
        trusted = !(:rough in red.report.warnings)
        close(red)
        return trusted ? :feasible : :failed
    catch failure
        failure isa SolverError || rethrow()
        return failure.status == :infeasible ? :infeasible : :failed
    end
end

function find_conflict(program::Program, form::ConicForm, options::Options)
    owners, count = row_owners(program, form), length(program.blocks)
    blocks, places = fill(MOI.IN_CONFLICT, count), falses(length(program.fixed))
    remainder() = feasibility(form.problem, BitVector([blocks[owner] != MOI.NOT_IN_CONFLICT for owner in owners]), options)
    whole = remainder()
    whole == :infeasible || return Conflict(whole == :feasible ? MOI.NO_CONFLICT_EXISTS : MOI.NO_CONFLICT_FOUND, empty(blocks), places)

    # Leaving out half at a time finds k of n constraints in about 2k log₂(n/k) solves.
    function leave_out!(numbers::UnitRange{Int})
        blocks[numbers] .= MOI.NOT_IN_CONFLICT
        found = remainder()
        found == :infeasible && return nothing
        blocks[numbers] .= length(numbers) == 1 && found == :failed ? MOI.MAYBE_IN_CONFLICT : MOI.IN_CONFLICT
        length(numbers) > 1 && foreach(leave_out!, (numbers[1:end÷2], numbers[end÷2+1:end]))
        return nothing
    end
    leave_out!(1:count)

    for (entry, place, _) in all_slopes(program.F, program.values)
        entry > 1 && blocks[block_number(program, entry)] != MOI.NOT_IN_CONFLICT && (places[place] = true)
    end
    return Conflict(MOI.CONFLICT_FOUND, blocks, places)
end

# What a DOpt.Optimizer answers after it has run.

"The lookups `x` and `y` of the solution, or else of the certificate."
function result(optimizer::Optimizer, attribute)
    MOI.check_result_index_bounds(optimizer, attribute)
    return optimizer.lookups
end

MOI.get(optimizer::Optimizer, ::MOI.TerminationStatus) = optimizer.status
MOI.get(optimizer::Optimizer, ::MOI.SolveTimeSec) = optimizer.seconds
MOI.get(optimizer::Optimizer, ::MOI.BarrierIterations) = Int64(optimizer.iterations)
MOI.get(optimizer::Optimizer, ::MOI.RawStatusString) = optimizer.outcome isa Exception ? optimizer.outcome.msg : string(optimizer.status)

MOI.get(optimizer::Optimizer, ::MOI.ResultCount) = optimizer.lookups === nothing ? 0 : 1

function MOI.get(optimizer::Optimizer, attribute::Union{MOI.PrimalStatus,MOI.DualStatus})
    status = optimizer.status
    1 <= attribute.result_index <= MOI.get(optimizer, MOI.ResultCount()) || return MOI.NO_SOLUTION
    status == MOI.OPTIMAL && return MOI.FEASIBLE_POINT
    status == MOI.ALMOST_OPTIMAL && return MOI.NEARLY_FEASIBLE_POINT
    optimizer.outcome isa ModelReduction && return MOI.UNKNOWN_RESULT_STATUS
    return (status == MOI.INFEASIBLE) == (attribute isa MOI.DualStatus) ? MOI.INFEASIBILITY_CERTIFICATE : MOI.NO_SOLUTION
end

MOI.get(optimizer::Optimizer, attribute::MOI.VariablePrimal, x::MOI.VariableIndex) = result(optimizer, attribute).x[x]
MOI.get(optimizer::Optimizer, attribute::MOI.ConstraintDual, index::MOI.ConstraintIndex) = result(optimizer, attribute).y[index]

function MOI.get(optimizer::Optimizer, attribute::MOI.ConstraintPrimal, index::MOI.ConstraintIndex)
    found, program = result(optimizer, attribute), optimizer.program
    block = constraint(program.keys, program, index)
    optimizer.values === nothing && (optimizer.values = evaluate(program.F, optimizer.outcome.v))
    return block isa Block ? shaped(program, block, optimizer.values[block.entries]) : found.x[MOI.VariableIndex(index.value)]
end

function MOI.get(optimizer::Optimizer, attribute::MOI.ObjectiveValue)
    MOI.check_result_index_bounds(optimizer, attribute)
    optimizer.outcome isa ModelReduction && return optimizer.outcome.value
    return optimizer.status == MOI.DUAL_INFEASIBLE ? optimizer.values[1] : NaN
end

function MOI.get(optimizer::Optimizer, attribute::MOI.DualObjectiveValue)
    MOI.check_result_index_bounds(optimizer, attribute)
    found, problem, sense = optimizer.outcome, optimizer.form.problem, optimizer.program.sense
    point = found isa ModelReduction ? found.conic : found.certificate
    linear = -mapreduce(i -> point.y[i] == 0 ? 0.0 : problem.b[i] * point.y[i], +, eachindex(point.y); init = 0.0)
    found isa ModelReduction || return sense * linear
    quadratic = problem.P === nothing ? 0.0 : dot(point.x, problem.P * point.x) / 2
    return sense * (linear - quadratic + optimizer.form.constant)
end

function MOI.compute_conflict!(optimizer::Optimizer)
    MOI.is_empty(optimizer) && throw(InputError("model is not solved, or has changed since; call optimize! before compute_conflict!"))
    update_form!(optimizer)
    optimizer.conflict = find_conflict(optimizer.program, optimizer.form, solver_options(optimizer))
    return nothing
end

MOI.get(optimizer::Optimizer, ::MOI.ConflictStatus) = optimizer.conflict === nothing ? MOI.COMPUTE_CONFLICT_NOT_CALLED : optimizer.conflict.status
MOI.get(optimizer::Optimizer, ::MOI.ConflictCount) = MOI.get(optimizer, MOI.ConflictStatus()) == MOI.CONFLICT_FOUND ? 1 : 0

function MOI.get(optimizer::Optimizer, attribute::MOI.ConstraintConflictStatus, index::MOI.ConstraintIndex)
    MOI.check_conflict_index_bounds(optimizer, attribute)
    conflict, number = optimizer.conflict, MOI.get(optimizer, Location(), index)
    return number > 0 ? conflict.blocks[number] : conflict.places[-number] ? MOI.IN_CONFLICT : MOI.NOT_IN_CONFLICT
end

# Caches and bridges give the optimizer other indices than the model has. These two attributes pass
# through them, and tell where each of the model's own variables and constraints has ended up.

struct Place <: MOI.AbstractVariableAttribute end
struct Location <: MOI.AbstractConstraintAttribute end

MOI.is_set_by_optimize(::Union{Place,Location}) = true
MOI.get(optimizer::Optimizer, ::Place, x::MOI.VariableIndex) = optimizer.program.keys.places[x]
MOI.get(optimizer::Optimizer, ::Location, index::MOI.ConstraintIndex) = optimizer.program.keys.constraints[index]

"The keys of a model whose innermost solver is an Optimizer. They last until it is emptied, which any new variable or constraint does."
function forwarded_keys(@nospecialize(model::MOI.ModelLike))
    optimizer = innermost(model)::Optimizer
    model === optimizer && return optimizer.program.keys
    optimizer.forwarded !== nothing && optimizer.forwarded.model === model && return optimizer.forwarded
    places = Dict{MOI.VariableIndex,Int}(x => MOI.get(model, Place(), x) for x in MOI.get(model, MOI.ListOfVariableIndices()))
    constraints = Dict{Any,Int}()
    for (F, S) in MOI.get(model, MOI.ListOfConstraintTypesPresent()), index in MOI.get(model, MOI.ListOfConstraintIndices{F,S}())
        constraints[index] = MOI.get(model, Location(), index)
    end
    return optimizer.forwarded = Keys(model, places, constraints)
end

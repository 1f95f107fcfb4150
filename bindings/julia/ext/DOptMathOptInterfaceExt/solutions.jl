# Reduces a model at the solution that its own optimizer has found.

"The error to give unless the optimizer stopped at a point worth checking. One that ran out of iterations may have."
function solver_failure(model::MOI.ModelLike)
    status = MOI.get(model, MOI.TerminationStatus())
    status == MOI.OPTIMIZE_NOT_CALLED && throw(InputError("model is not solved; call optimize! first"))
    infeasible = status in (MOI.INFEASIBLE, MOI.ALMOST_INFEASIBLE, MOI.LOCALLY_INFEASIBLE)
    unbounded = status in (MOI.DUAL_INFEASIBLE, MOI.ALMOST_DUAL_INFEASIBLE)
    if infeasible || unbounded || status == MOI.INFEASIBLE_OR_UNBOUNDED || !has_point(model, MOI.PrimalStatus())
        kind = infeasible ? :infeasible : unbounded ? :unbounded : :failed
        return SolverError("the optimizer found no solution, and stopped with the status $status", kind)
    end
    return nothing
end

function has_point(model::MOI.ModelLike, side::Union{MOI.PrimalStatus,MOI.DualStatus})
    no_point = (MOI.NO_SOLUTION, MOI.INFEASIBILITY_CERTIFICATE, MOI.NEARLY_INFEASIBILITY_CERTIFICATE)
    return MOI.get(model, MOI.ResultCount()) > 0 && !(MOI.get(model, side) in no_point)
end

function reduce_solved(program::Program, form, previous::UInt64, options::Options)
    failure = solver_failure(program.keys.model)
    failure === nothing || DOpt.check(DOpt.judge(failure, form isa ConicForm ? form.problem : nothing, options))
    x, y = read_solution(program)
    form isa NotConic && return reduce_nonlinear(program, x, y, options)
    multipliers = y === nothing ? nothing : lifted_multipliers(form, x, y)
    return ModelReduction(program, form, DOpt.reduce_at(form.problem, x, multipliers, nothing, options, previous))
end

"The duals of the entries of F, or `nothing` if the optimizer lacks any, as it does behind some bridges."
function available_duals(program::Program)
    has_point(program.keys.model, MOI.DualStatus()) || return nothing
    try
        return read_duals(program)
    catch failure
        failure isa MOI.NotAllowedError || rethrow()
        return nothing
    end
end

# Their signs do not depend on the sense, so they are also those of minimising −objective.
function read_duals(program::Program)
    model, duals = program.keys.model, zeros(program.F.count)
    nlp = any(key -> key isa NLPRow, keys(program.keys.constraints)) ? MOI.get(model, MOI.NLPBlockDual()) : nothing
    for (key, number) in program.keys.constraints
        number > 0 && key isa Union{MOI.ConstraintIndex,NLPRow} || continue
        block, dual = program.blocks[number], key isa NLPRow ? nlp[key.number] : read_dual(model, key)
        duals[block.entries] = block.complex ? [real(dual); imag(dual)] : vcat(dual)
    end
    return duals
end

# An oracle's dual goes with its inputs, and its Lagrange multiplier with its outputs.
function read_dual(model::MOI.ModelLike, index::MOI.ConstraintIndex{F,S}) where {F,S}
    return MOI.get(model, is_oracle(S) ? MOI.LagrangeMultiplier() : MOI.ConstraintDual(), index)
end

"The library's variable x, and the multipliers of the program's rows if the optimizer has duals."
function read_solution(program::Program)
    model = program.keys.model
    v = MOI.get(model, MOI.VariablePrimal(), MOI.get(model, MOI.ListOfVariableIndices()))
    x, given = Vector{Float64}(v[.!program.fixed]), available_duals(program)
    duals = something(given, zeros(program.F.count))
    # The dual of two bounds goes to one of them, by its sign.
    y = program.rows.T * duals
    y = ifelse.(inequalities(program.rows), max.(y, 0), y)
    y[program.rows.offset.==Inf] .= 0
    values = evaluate(program.F, all_values(program, x))
    for block in program.blocks
        block.embedding.U === nothing && continue
        auxiliaries, y[block.rows] = complete(block.embedding, values[block.entries], duals[block.entries])
        append!(x, auxiliaries)
    end
    has_placeholder(program) && push!(x, 0)
    return x, given === nothing ? nothing : y
end

"The library's model of a nonlinear program at (x, y). Polishing it is one Newton step on the program."
function local_model(program::Program, x::Vector{Float64}, y::Union{Nothing,Vector{Float64}}, options::Options)
    rows, spread, v = program.rows, spreading(program), all_values(program, x)
    weights = lagrangian_weights(program, rows, something(y, zeros(length(rows.offset))))
    J, H = jacobian(program.F, v) * spread, sparse(spread') * hessian(program.F, weights, v) * spread
    values = evaluate(program.F, v)
    G = rows.T * values + rows.E * x + rows.offset
    check_finite("at the solution; bound its variables away from the edge of its domain", nonzeros(J), nonzeros(H), values)
    problem = problem_data(program, rows.T * J + rows.E, G, program.sense * Vector(J[1, :]), H, rows.cones)
    return DOpt.reduce_local_model(problem, x, y, options)
end

# From a point that passes as a solution, Newton's method reaches rounding level in fewer steps than this.
const MOST_NEWTON_STEPS = 8

# Functions such as exp and cos round at the scale of 1, also near 0. Newton's steps stall at about this size there.
const ROUNDING_STEP = 64 * eps()

function reduce_nonlinear(program::Program, x::Vector{Float64}, y::Union{Nothing,Vector{Float64}}, options::Options)
    if options.smoothing != 0
        throw(InputError("smoothing is $(options.smoothing), but the model is nonlinear; state it with cones, or leave smoothing out"))
    end
    if any(has_curved_extrema, program.F.evaluated)
        message = "the model has min or max in an @NL macro, where MathOptInterface gives them a wrong second derivative, " *
                  "so DOpt's derivatives may be wrong; write the model with @objective and @constraint"
        DOpt.warn(message, [:inaccurate], options.strict)
    end
    if y === nothing # the Hessian needs them
        recovered = local_model(program, x, nothing, Options(options; polish = false, lazy = true))
        :y_guessed in recovered.report.warnings && DOpt.announce(recovered)
        close(recovered)
        y = recovered.y
    end
    # A gradient that cancels within the model's functions hides its scale from the library, which may then
    # refuse a good point. So one that the solver calls a solution is judged only after Newton's method.
    trusted = MOI.get(program.keys.model, MOI.TerminationStatus()) in (MOI.OPTIMAL, MOI.LOCALLY_SOLVED)
    stepping, final = Options(options; lazy = true, tolerance = trusted ? Inf : options.tolerance), Options(options; polish = false)
    steps = Float64[]
    for _ in 1:(options.polish ? MOST_NEWTON_STEPS : 0)
        polished = local_model(program, x, y, stepping)
        close(polished)
        step = norm([polished.x - x; polished.y - y])
        if step == 0 || !(isempty(steps) || eps() * steps[1] < step < steps[end])
            # If rounding alone is left, no point of the program is better, so the library's model is taken at its own solution.
            0 < step <= ROUNDING_STEP && (final = Options(stepping; lazy = options.lazy))
            break
        end
        x, y = polished.x, polished.y
        push!(steps, step)
    end
    conic = local_model(program, x, y, final)
    v = all_values(program, conic.x)
    return ModelReduction(program, program.rows, Maps(program, program.rows, evaluated_slopes(program.F, v)), conic, evaluate(program.F, v)[1])
end

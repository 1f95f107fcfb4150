"""
A model reduced at its solution, in precision `T`. It is a snapshot: later changes of the model do
not reach it. With G for the rows and L for the Lagrangian, `J` is the derivative of G and `H` that
of ∇L in the fixed variables; their other columns are zero. They and the `slopes` are those of one side at any `kinks`.
"""
struct ModelReduction{T}
    keys::Keys
    program::Program
    rows::Rows
    conic::DOpt.Reduction{Float64}
    v::Vector{Float64}
    J::Sparse
    H::Sparse
    slopes::Vector{Float64} # ∇L in the fixed variables, which is their duals
    kinks::Union{Nothing,Kinks}
    objective::Float64
end

function ModelReduction(program::Program, rows::Rows, maps::Maps, conic::DOpt.Reduction, objective::Float64)
    F, v, weights = program.F, all_values(program, conic.x), lagrangian_weights(program, rows, conic.y)
    at_solution = sources(v, evaluated_slopes(F, v))
    J, H = apply(maps.J, at_solution), apply(maps.H, weights)
    if any(program.fixed) && !isempty(F.evaluated)
        H += assemble(filter!(entry -> program.fixed[entry[2]], evaluated_curvatures(F, weights, v)), size(H)...)
    end
    slopes, kinks = maps.gradient * at_solution - J' * conic.y, find_kinks(program, v, weights)
    return ModelReduction{program.precision}(program.keys, program, rows, conic, v, J, H, slopes, kinks, objective)
end

function ModelReduction(program::Program, form::ConicForm, conic::DOpt.Reduction)
    return ModelReduction(program, form.rows, form.maps, conic, program.sense * (conic.value + form.constant))
end

Base.propertynames(::ModelReduction) = (:x, :y, :value, :report)

function Base.getproperty(red::ModelReduction{T}, name::Symbol) where {T}
    name === :x && return value_lookup(red.keys, T, red.v)
    name === :y && return dual_lookup(red.keys, red.program, red.rows.T' * red.conic.y, red.slopes)
    name === :value && return T(red.objective)
    name === :report && return red.conic.report
    return getfield(red, name)
end

Base.close(red::ModelReduction) = close(red.conic)
Base.isopen(red::ModelReduction) = isopen(red.conic)

function Base.show(io::IO, red::ModelReduction)
    print(io, "DOpt reduction of a model ($(length(red.v)) variables, $(length(red.program.blocks)) constraints)")
end

function announce(red::ModelReduction)
    DOpt.announce(red.conic)
    return red
end

"The solver under a model's caches and bridges, or `nothing` if it has none."
innermost(model::MOI.ModelLike) = model isa MOI.AbstractOptimizer ? model : nothing
innermost(model::MOI.Bridges.AbstractBridgeOptimizer) = innermost(model.model)
innermost(model::MOI.Utilities.CachingOptimizer) = model.optimizer === nothing ? nothing : innermost(model.optimizer)

"The options of a call, which take the place of the attributes of a `DOpt.Optimizer`."
function model_options(model::MOI.ModelLike; options...)
    solver = innermost(model)
    return solver isa Optimizer ? Options(solver_options(solver); options...) : Options(; polish = true, options...)
end

DOpt.reduce(model::MOI.ModelLike; options...) = reduce_model(model, model_options(model; options...), isempty(options))

# The functions that take a model are compiled once, rather than for each optimizer's type and each set of keywords.
Base.@nospecializeinfer function reduce_model(@nospecialize(model::MOI.ModelLike), settings::Options, as_solved::Bool)
    solver = innermost(model)
    if solver isa Optimizer && MOI.get(model, MOI.TerminationStatus()) != MOI.OPTIMIZE_NOT_CALLED
        kept, keys, program, form = solver.outcome, forwarded_keys(model), solver.program, solver.form
        kept isa Exception && throw(keyed(kept, keys, program, form))
        as_solved && isopen(kept) && return announce(with_keys(kept, keys))
        return GC.@preserve kept finished(keys, program, form) do
            conic = DOpt.solve_in_core(form.problem, DOpt.start_ids(kept.conic, 1)[1], settings)
            return with_keys(ModelReduction(program, form, conic), keys)
        end
    end
    program = Program(model)
    form = conic_form(program)
    return finished(() -> reduce_solved(program, form, UInt64(0), settings), program.keys, program, form)
end

function with_keys(red::ModelReduction, keys::Keys)
    return typeof(red)(keys, red.program, red.rows, red.conic, red.v, red.J, red.H, red.slopes, red.kinks, red.objective)
end

DOpt.solve(model::MOI.ModelLike; options...) = DOpt.solve_model(() -> MOI.optimize!(model), model; options...)

function DOpt.solve_model(optimize::Function, model::MOI.ModelLike; solver = nothing, warm_start = nothing, options...)
    if !(warm_start isa Union{Nothing,ModelReduction})
        throw(InputError("warm_start is a $(typeof(warm_start)); give the reduction of a model"))
    end
    return solve_and_reduce(optimize, model, solver, warm_start, model_options(model; options...))
end

Base.@nospecializeinfer function solve_and_reduce(
    @nospecialize(optimize::Function), @nospecialize(model::MOI.ModelLike), @nospecialize(solver), @nospecialize(warm_start), settings::Options,
)
    if solver === nothing && innermost(model) isa Optimizer
        red = solve_by_attached(optimize, model, warm_start, settings)
        red === nothing || return red
    end
    program = Program(model)
    form, previous = conic_form(program), DOpt.start_ids(warm_start === nothing ? nothing : warm_start.conic, 1)[1]
    has_other = solver === nothing && !(innermost(model) isa Union{Nothing,Optimizer})
    has_other || form isa ConicForm || throw(InputError(explain(program, form)))
    return GC.@preserve warm_start finished(program.keys, program, form) do
        has_other && return solve_by_own_optimizer(optimize, program, form, previous, settings)
        return ModelReduction(program, form, DOpt.solve_one(form.problem, solver, previous, settings))
    end
end

"""
Solves through the model's `DOpt.Optimizer`, so that the model has the result too. It returns `nothing`
if the optimizer refuses the model; the caller then finds the reason in the model's own terms.
"""
function solve_by_attached(@nospecialize(optimize::Function), @nospecialize(model::MOI.ModelLike), warm_start::Union{Nothing,ModelReduction}, options::Options)
    optimizer = innermost(model)
    optimizer.call = (options = options, start = warm_start === nothing ? nothing : warm_start.conic)
    try
        optimize()
    catch failure
        failure isa MOI.UnsupportedError || rethrow()
        return nothing
    finally
        optimizer.call = nothing
    end
    return reduce_model(model, options, true)
end

"The reduction that `make()` returns. Its warnings, or its certificate, are passed on to the caller."
Base.@nospecializeinfer function finished(@nospecialize(make::Function), keys::Keys, program::Program, form)
    try
        return announce(make())
    catch failure
        rethrow(keyed(failure, keys, program, form))
    end
end

Base.@nospecializeinfer function solve_by_own_optimizer(@nospecialize(optimize::Function), program::Program, form, previous::UInt64, options::Options)
    model = program.keys.model
    DOpt.check_no_limits(options)
    conic = form isa ConicForm ? DOpt.resolve(form.problem, previous, options) : nothing
    conic === nothing || return ModelReduction(program, form, conic)
    try
        optimize()
        return reduce_solved(program, form, previous, options)
    catch failure
        # To a conic solver, a parameter times a variable is not convex. Some refuse that, and others fail on it.
        may_be_the_form = failure isa MOI.UnsupportedError || (has_nonlinear_parameters(program) && !(failure isa InterruptException))
        may_be_the_form && form isa ConicForm && model isa MOI.Utilities.CachingOptimizer || rethrow()
    end
    return ModelReduction(program, form, DOpt.reduce_answer(posed -> solve_aside(model, posed), DOpt.SOLVER_OTHER, form.problem, previous, options))
end

"Whether a conic program looks less simple to a solver that takes its parameters for variables."
function has_nonlinear_parameters(program::Program)
    return !isempty(program.F.evaluated) || any(t -> t.b != 0 && degree(t, program.fixed) < 2, program.F.terms)
end

"Solves another problem with a model's optimizer, which is left empty."
function solve_aside(model::MOI.Utilities.CachingOptimizer, problem::DOpt.Problem)
    MOI.Utilities.reset_optimizer(model)
    MOI.empty!(model.optimizer) # a copy that failed halfway leaves the model detached, but the optimizer filled
    try
        return solve_with(model.optimizer, problem)
    finally
        MOI.empty!(model.optimizer)
    end
end

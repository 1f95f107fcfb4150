# The library's solver as a MathOptInterface optimizer. It takes whatever Program reads, so that
# no outer bridge comes between the model and its parameters.

Base.@kwdef mutable struct Optimizer <: MOI.AbstractOptimizer
    options::Options = Options(polish = true, lazy = true)
    silent::Bool = false
    warm_start::Bool = false
    previous::Union{Nothing,DOpt.Reduction{Float64}} = nothing   # the last solution, which outlives `MOI.empty!`
    call::Union{Nothing,NamedTuple} = nothing                    # the options and the start of the `DOpt.solve` that is running
    bridges::Union{Nothing,MOI.ModelLike} = nothing              # asked which sets are supported
    program::Union{Nothing,Program} = nothing
    form::Union{Nothing,ConicForm} = nothing
    changed::Bool = false                                        # whether the program has other data than the form
    forwarded::Union{Nothing,Keys} = nothing                     # the keys of the model that wraps this optimizer
    conflict::Union{Nothing,Conflict} = nothing
    outcome::Union{Nothing,ModelReduction,SolverError,InputError} = nothing
    status::MOI.TerminationStatusCode = MOI.OPTIMIZE_NOT_CALLED
    iterations::Int = 0
    seconds::Float64 = NaN
    lookups::Union{Nothing,NamedTuple{(:x, :y)}} = nothing       # of the solution or the certificate
    values::Union{Nothing,Vector{Float64}} = nothing             # of F along the ray, or at the solution once they are asked for
end

function DOpt.Optimizer(; attributes...)
    optimizer = Optimizer()
    for (name, value) in attributes
        MOI.set(optimizer, MOI.RawOptimizerAttribute(String(name)), value)
    end
    return optimizer
end

Base.show(io::IO, ::Optimizer) = print(io, "DOpt.Optimizer()")

solver_options(optimizer::Optimizer) = Options(optimizer.options; verbose = optimizer.options.verbose && !optimizer.silent)

MOI.get(::Optimizer, ::MOI.SolverName) = "dOPT"
MOI.get(::Optimizer, ::MOI.SolverVersion) = unsafe_string(ccall(DOpt.entry(:dopt_version), Cstring, ()))
MOI.get(optimizer::Optimizer, ::MOI.RawSolver) = optimizer

MOI.supports(::Optimizer, attribute::MOI.RawOptimizerAttribute) = Symbol(attribute.name) in (:warm_start, fieldnames(Options)...)

function MOI.get(optimizer::Optimizer, attribute::MOI.RawOptimizerAttribute)
    MOI.supports(optimizer, attribute) || throw(MOI.UnsupportedAttribute(attribute))
    return getfield(attribute.name == "warm_start" ? optimizer : optimizer.options, Symbol(attribute.name))
end

function MOI.set(optimizer::Optimizer, attribute::MOI.RawOptimizerAttribute, value)
    MOI.supports(optimizer, attribute) || throw(MOI.UnsupportedAttribute(attribute))
    if attribute.name == "warm_start"
        optimizer.warm_start = value
    else
        optimizer.options = Options(optimizer.options; Symbol(attribute.name) => value)
    end
    return nothing
end

MOI.supports(::Optimizer, ::Union{MOI.Silent,MOI.TimeLimitSec,MOI.NumberOfThreads}) = true
MOI.get(optimizer::Optimizer, ::MOI.Silent) = optimizer.silent
MOI.get(optimizer::Optimizer, ::MOI.NumberOfThreads) = optimizer.options.threads == 0 ? nothing : optimizer.options.threads

function MOI.set(optimizer::Optimizer, ::MOI.Silent, silent::Bool)
    optimizer.silent = silent
    return nothing
end

function MOI.set(optimizer::Optimizer, ::MOI.NumberOfThreads, count::Union{Nothing,Integer})
    return MOI.set(optimizer, MOI.RawOptimizerAttribute("threads"), something(count, 0))
end

# The library takes 0 for no limit, so the least positive number stands for a limit of 0.
function MOI.set(optimizer::Optimizer, ::MOI.TimeLimitSec, seconds::Union{Nothing,Real})
    return MOI.set(optimizer, MOI.RawOptimizerAttribute("time_limit"), seconds == 0 ? floatmin(Float64) : something(seconds, 0))
end

function MOI.get(optimizer::Optimizer, ::MOI.TimeLimitSec)
    seconds = optimizer.options.time_limit
    return seconds == 0 ? nothing : seconds == floatmin(Float64) ? 0.0 : seconds
end

const Coefficient = Union{Float32,Float64}

function is_readable(@nospecialize(F::Type))
    polynomial = F <: Polynomial{<:Union{Coefficient,Complex{<:Coefficient}}}
    return polynomial || is_nonlinear(F) || F <: Union{MOI.VariableIndex,MOI.VectorOfVariables}
end

function MOI.supports_constraint(optimizer::Optimizer, @nospecialize(F::Type{<:MOI.AbstractFunction}), @nospecialize(S::Type{<:MOI.AbstractSet}))
    scalar, complex = S <: MOI.AbstractScalarSet, is_complex(F)
    is_readable(F) && scalar == (F <: MOI.AbstractScalarFunction) || return false
    scalar || return has_embedding(S, complex) || can_bridge(optimizer, S, complex)
    all(T -> T isa Type && T <: (complex ? Complex{<:Coefficient} : Coefficient), S.parameters) || return false
    return (F == MOI.VariableIndex && fixes(S)) || has_embedding(S, complex)
end

function can_bridge(optimizer::Optimizer, S::Type, complex::Bool)
    optimizer.bridges === nothing && (optimizer.bridges = bridged_recorder())
    return is_bridged(optimizer.bridges, S, complex)
end

MOI.supports(::Optimizer, ::MOI.ObjectiveSense) = true
MOI.supports(::Optimizer, ::MOI.ObjectiveFunction{F}) where {F} = F <: MOI.AbstractScalarFunction && is_readable(F) && !is_complex(F)

MOI.supports(::Optimizer, ::MOI.UserDefinedFunction) = true

MOI.is_empty(optimizer::Optimizer) = optimizer.program === nothing

function MOI.empty!(optimizer::Optimizer)
    optimizer.program = optimizer.form = optimizer.forwarded = nothing
    optimizer.changed = false
    return forget_results!(optimizer)
end

function forget_results!(optimizer::Optimizer)
    optimizer.outcome = optimizer.lookups = optimizer.conflict = nothing
    optimizer.status = MOI.OPTIMIZE_NOT_CALLED
    return nothing
end

function MOI.copy_to(optimizer::Optimizer, source::MOI.ModelLike)
    MOI.empty!(optimizer)
    check_supported(optimizer, source)
    program = Program(source)
    optimizer.program, optimizer.form = program, supported_form(program, nothing)
    return MOI.Utilities.identity_index_map(source)
end

"The program's ConicForm. A program that has none is refused in MathOptInterface's terms."
function supported_form(program::Program, previous::Union{Nothing,ConicForm})
    form = conic_form(program, previous)
    form isa ConicForm && return form
    index, message = entry_owner(program.keys, program, form.entry), explain(program, form)
    index === nothing || throw(MOI.UnsupportedConstraint{typeof(index).parameters...}(message))
    throw(MOI.UnsupportedAttribute(MOI.ObjectiveFunction{MOI.get(program.keys.model, MOI.ObjectiveFunctionType())}(), message))
end

# A new value of a parameter, a bound or a scalar right-hand side goes into the program as it was read. To refuse it would
# cost a new copy of the model, and an exception, on which Julia's profiler can deadlock.
function MOI.set(optimizer::Optimizer, ::MOI.ConstraintSet, index::MOI.ConstraintIndex{<:MOI.AbstractScalarFunction,S}, set::S) where {S<:MOI.AbstractScalarSet}
    number = MOI.is_empty(optimizer) ? 0 : get(optimizer.program.keys.constraints, index, 0)
    number == 0 && throw(MOI.InvalidIndex(index))
    # Earlier reductions keep the program that they were made from.
    optimizer.changed || (optimizer.program = with_own_data(optimizer.program))
    optimizer.changed = true
    program = optimizer.program::Program
    if number < 0
        program.values[-number] = set.value
    else
        block = program.blocks[number]
        offset = offsets(block.complex ? embed_complex(set) : embed(set))
        # A quadratic inequality with an infinite bound is not lifted.
        isinf.(offset) == isinf.(program.rows.offset[block.rows]) || (optimizer.form = nothing)
        program.rows.offset[block.rows] = offset
    end
    return forget_results!(optimizer)
end

"Brings the form up to date with the program."
function update_form!(optimizer::Optimizer)
    optimizer.changed && (optimizer.form = supported_form(optimizer.program, optimizer.form))
    optimizer.changed = false
    return nothing
end

"The attributes that do not change the problem, and so may be dropped."
const Ignored = Union{MOI.Name,MOI.VariableName,MOI.ConstraintName,MOI.VariablePrimalStart,MOI.ConstraintPrimalStart,MOI.ConstraintDualStart}

function check_supported(optimizer::Optimizer, @nospecialize(source::MOI.ModelLike))
    function check_attributes(@nospecialize(list), @nospecialize(index_type...))
        for attribute in MOI.get(source, list)
            attribute isa Ignored || MOI.supports(optimizer, attribute, index_type...) || throw(MOI.UnsupportedAttribute(attribute))
        end
    end
    check_attributes(MOI.ListOfModelAttributesSet())
    check_attributes(MOI.ListOfVariableAttributesSet(), MOI.VariableIndex)
    for (F, S) in MOI.get(source, MOI.ListOfConstraintTypesPresent())
        MOI.supports_constraint(optimizer, F, S) || throw(MOI.UnsupportedConstraint{F,S}())
        check_attributes(MOI.ListOfConstraintAttributesSet{F,S}(), MOI.ConstraintIndex{F,S})
    end
end

function MOI.optimize!(optimizer::Optimizer)
    MOI.is_empty(optimizer) && MOI.copy_to(optimizer, MOI.Utilities.Model{Float64}())
    update_form!(optimizer)
    options, start = something(optimizer.call, (solver_options(optimizer), nothing))
    start === nothing && optimizer.warm_start && (start = optimizer.previous)
    began = time()
    optimizer.outcome = try
        conic = GC.@preserve start DOpt.solve_in_core(optimizer.form.problem, DOpt.start_ids(start, 1)[1], options)
        ModelReduction(optimizer.program, optimizer.form, conic)
    catch failure
        failure isa Union{SolverError,InputError} || rethrow()
        failure
    end
    optimizer.seconds = time() - began
    record!(optimizer, optimizer.outcome)
    return nothing
end

function record!(optimizer::Optimizer, red::ModelReduction)
    report = red.report
    limit = 0 < red.conic.options.max_iterations <= report.iterations ? MOI.ITERATION_LIMIT : MOI.TIME_LIMIT
    optimizer.status = report.stopped ? limit : :rough in report.warnings ? MOI.ALMOST_OPTIMAL : MOI.OPTIMAL
    optimizer.iterations, optimizer.values = report.iterations, nothing
    optimizer.lookups = (x = red.x, y = red.y)
    optimizer.previous = optimizer.warm_start ? red.conic : nothing
end

function record!(optimizer::Optimizer, failure::Exception)
    statuses = (infeasible = MOI.INFEASIBLE, unbounded = MOI.DUAL_INFEASIBLE, no_central_point = MOI.OTHER_ERROR, failed = MOI.NUMERICAL_ERROR)
    optimizer.status, optimizer.iterations = failure isa SolverError ? statuses[failure.status] : MOI.INVALID_MODEL, 0
    optimizer.lookups = nothing
    if failure isa SolverError && failure.certificate !== nothing
        program = optimizer.program
        optimizer.lookups = certificate_lookups(failure.certificate, program.keys, program, optimizer.form)
        optimizer.values = jacobian(program.F, program.values) * (spreading(program) * failure.certificate.x)
    end
end

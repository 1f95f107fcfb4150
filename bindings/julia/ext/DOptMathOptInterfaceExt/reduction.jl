"""
A model reduced at its solution, in precision `T`. It is a snapshot: later changes of the model
do not reach it. `J` is the Jacobian of G, and `H` the Hessian of L = f − y'G, both in all of v.
"""
struct ModelReduction{T}
    model::MOI.ModelLike
    program::Program
    conic::DOpt.Reduction{Float64}
    v::Vector{Float64}
    J::SparseMatrixCSC{Float64,Int}
    H::SparseMatrixCSC{Float64,Int}
    slopes::Vector{Float64} # ∇L, whose entries at the fixed variables are their duals
end

function ModelReduction{T}(model::MOI.ModelLike, program::Program, conic::DOpt.Reduction) where {T}
    v = copy(program.values)
    v[.!program.fixed] = conic.x
    J = jacobian(program.G, program.m, v)
    H = hessian(program.f, [1.0], length(v)) - hessian(program.G, conic.y, length(v))
    return ModelReduction{T}(model, program, conic, v, J, H, objective_gradient(program, v) - J' * conic.y)
end

Base.propertynames(::ModelReduction) = (:x, :y, :value, :report)

function Base.getproperty(red::ModelReduction{T}, name::Symbol) where {T}
    name === :x && return primal_lookup(red, red.v)
    name === :y && return dual_lookup(red, red.conic.y, red.slopes)
    name === :value && return T(red.program.sense * evaluate(red.program.f, 1, red.v)[1])
    name === :report && return red.conic.report
    return getfield(red, name)
end

Base.close(red::ModelReduction) = close(red.conic)
Base.isopen(red::ModelReduction) = isopen(red.conic)

function Base.show(io::IO, red::ModelReduction)
    print(io, "DOpt reduction of a model ($(length(red.v)) variables, $(length(red.program.blocks)) constraints)")
end

"Throws unless the optimizer stopped at a point worth checking. One that ran out of iterations may have."
function check_solved(model::MOI.ModelLike)
    status = MOI.get(model, MOI.TerminationStatus())
    status == MOI.OPTIMIZE_NOT_CALLED && throw(InputError("model is not solved; call optimize! first"))
    infeasible = status in (MOI.INFEASIBLE, MOI.ALMOST_INFEASIBLE, MOI.LOCALLY_INFEASIBLE)
    unbounded = status in (MOI.DUAL_INFEASIBLE, MOI.ALMOST_DUAL_INFEASIBLE)
    if infeasible || unbounded || status == MOI.INFEASIBLE_OR_UNBOUNDED || !has_point(model, MOI.PrimalStatus())
        kind = infeasible ? :infeasible : unbounded ? :unbounded : :failed
        throw(SolverError("the optimizer found no solution, and stopped with the status $status", kind))
    end
end

function has_point(model::MOI.ModelLike, side::Union{MOI.PrimalStatus,MOI.DualStatus})
    no_point = (MOI.NO_SOLUTION, MOI.INFEASIBILITY_CERTIFICATE, MOI.NEARLY_INFEASIBILITY_CERTIFICATE)
    return MOI.get(model, MOI.ResultCount()) > 0 && !(MOI.get(model, side) in no_point)
end

DOpt.reduce(model::MOI.ModelLike; options...) = reduce_solved(model, Program(model); options...)

function reduce_solved(model::MOI.ModelLike, program::Program; polish::Bool = true, options...)
    check_solved(model)
    v = MOI.get(model, MOI.VariablePrimal(), MOI.get(model, MOI.ListOfVariableIndices()))
    y = nothing
    # A dual's sign does not depend on the sense, so it is also that of "minimize −objective".
    if has_point(model, MOI.DualStatus())
        y = zeros(program.m)
        for (index, block) in program.blocks
            y[block.rows] = multipliers(block.embedding, vcat(MOI.get(model, MOI.ConstraintDual(), index)))
        end
    end
    conic = DOpt.reduce_at(DOpt.Problem(program), v[.!program.fixed], y; polish = polish, options...)
    return ModelReduction{DOpt.result_type(v)}(model, program, conic)
end

DOpt.solve(model::MOI.ModelLike; options...) = DOpt.solve_model(() -> MOI.optimize!(model), model; options...)

function DOpt.solve_model(optimize::Function, model::MOI.ModelLike; warm_start = nothing, polish::Bool = true, options...)
    if !(warm_start isa Union{Nothing,ModelReduction})
        throw(InputError("warm_start is a $(typeof(warm_start)); give the reduction of a model"))
    end
    if warm_start !== nothing
        program = Program(model)
        conic = DOpt.resolve(warm_start.conic, DOpt.Problem(program); polish = polish, options...)
        conic === nothing || return typeof(warm_start)(model, program, conic)
    end
    optimize()
    return DOpt.reduce(model; polish = polish, options...)
end

# Sets without an embedding of their own get one from MathOptInterface's bridges. Those are run
# on "z ∈ set" for plain variables z, so that the result holds for any function in that set.

"A model that takes only what has an embedding, and keeps what the bridges add to it."
mutable struct Recorder <: MOI.ModelLike
    variable_count::Int
    constraints::Vector{Tuple{MOI.AbstractFunction,MOI.AbstractSet}}
end

const Affine = Union{MOI.VariableIndex,MOI.VectorOfVariables,MOI.ScalarAffineFunction{Float64},MOI.VectorAffineFunction{Float64}}

"The cones into which other sets are bridged."
const Target = Union{
    MOI.Zeros,MOI.Nonnegatives,MOI.Nonpositives,MOI.SecondOrderCone,MOI.RotatedSecondOrderCone,
    MOI.ExponentialCone,MOI.PowerCone{Float64},MOI.PositiveSemidefiniteConeTriangle,
}
const ScalarTarget = Union{MOI.EqualTo{Float64},MOI.GreaterThan{Float64},MOI.LessThan{Float64}}

function MOI.supports_constraint(::Recorder, F::Type{<:MOI.AbstractFunction}, S::Type{<:MOI.AbstractSet})
    return F <: Affine && S <: (F <: MOI.AbstractScalarFunction ? ScalarTarget : Target)
end

MOI.add_variable(recorder::Recorder) = MOI.VariableIndex(recorder.variable_count += 1)

function MOI.add_constraint(recorder::Recorder, f::MOI.AbstractFunction, set::MOI.AbstractSet)
    push!(recorder.constraints, (f, set))
    return MOI.ConstraintIndex{typeof(f),typeof(set)}(length(recorder.constraints))
end

function bridged_recorder()
    model = MOI.Bridges.LazyBridgeOptimizer(Recorder(0, []))
    MOI.Bridges.Constraint.add_all_bridges(model, Float64)
    return model
end

const SquareDeterminant = Union{MOI.LogDetConeSquare,MOI.RootDetConeSquare}

"Whether the bridges take real or complex functions in this kind of set."
function is_bridged(model::MOI.ModelLike, S::Type, complex::Bool)
    S <: SquareDeterminant && return !complex
    return S <: MOI.AbstractVectorSet && MOI.supports_constraint(model, MOI.VectorAffineFunction{complex ? ComplexF64 : Float64}, S)
end

"The entry of a complex function that has to be zero, or else 0. It is the imaginary part of a norm's bound."
vanishing_entry(set::MOI.AbstractSet, complex::Bool) = complex && set isa MOI.NormInfinityCone ? set.dimension + 1 : 0

"The embedding of a set by bridges, or `nothing` if there is none. `model` is a `bridged_recorder()`."
function embed_by_bridges(model::MOI.ModelLike, set::MOI.AbstractSet, complex::Bool)
    is_bridged(model, typeof(set), complex) || return nothing
    recorder, n = model.model, MOI.dimension(set)
    count, earlier = complex ? 2n : n, recorder.variable_count
    empty!(recorder.constraints)
    z, units = MOI.add_variables(model, count), complex ? [fill(1.0 + 0im, n); fill(1.0im, n)] : ones(n)
    entries = [MOI.VectorAffineTerm(mod1(i, n), MOI.ScalarAffineTerm(units[i], z[i])) for i in 1:count if i != vanishing_entry(set, complex)]
    MOI.add_constraint(model, MOI.VectorAffineFunction(entries, zeros(eltype(units), n)), set)

    width = recorder.variable_count - earlier
    places = Dict(MOI.VariableIndex(earlier + i) => i for i in 1:width)
    cones, M = Cone[], spzeros(0, width)
    for (f, target) in recorder.constraints
        embedding, found = embed(target), terms(f, places)
        # Only cones are bridged, and they need no constants.
        all(t -> t.a != 0 || t.coefficient == 0, found) && iszero(embedding.bounds) || return nothing
        foreach(cone -> append_cone!(cones, cone), embedding.cones)
        M = [M; embedding.T * jacobian(found, MOI.output_dimension(f), zeros(width))]
    end
    # `dot_coefficients` divides by the weights of the set's inner product.
    weights = repeat(1 ./ MOI.Utilities.dot_coefficients(ones(n), set), complex ? 2 : 1)
    return Embedding(cones, M[:, 1:count], weights, Float64[], Float64[], M[:, count+1:end])
end

# The bridges would bound the upper triangle alone, and so give a symmetric matrix a lopsided dual.
# Here the symmetric part lies in the triangular set, and the antisymmetric part is zero.
function embed_by_bridges(model::MOI.ModelLike, set::SquareDeterminant, complex::Bool)
    complex && return nothing
    n = set.side_dimension
    triangular = embed_by_bridges(model, set isa MOI.LogDetConeSquare ? MOI.LogDetConeTriangle(n) : MOI.RootDetConeTriangle(n), false)
    scalars, triangle, parts = MOI.dimension(set) - n^2, upper_place(n, n), embed(MOI.PositiveSemidefiniteConeSquare(n)).T
    symmetric = sparse(Diagonal(1 ./ sqrt.(embed(MOI.PositiveSemidefiniteConeTriangle(n)).weights))) * parts[1:triangle, :]
    antisymmetric = [spzeros(n^2 - triangle, scalars) parts[triangle+1:end, :]]
    T = [triangular.T * blockdiag(identity_matrix(scalars), symmetric); antisymmetric]
    U = [triangular.U; spzeros(n^2 - triangle, size(triangular.U, 2))]
    return Embedding([triangular.cones; DOpt.Zero(n^2 - triangle)], T, ones(MOI.dimension(set)), Float64[], Float64[], U)
end

"""
The auxiliary variables and the multipliers of a bridged constraint, from its function's value and its dual.
The value is its own projection onto the set, which gives the first. The projection of minus the dual is zero,
and its multipliers are the second. They are found apart, because either may be a solver's noise beside the other.
"""
function complete(embedding::Embedding, value::Vector{Float64}, dual::Vector{Float64})
    auxiliaries = project(embedding, value).x[length(value)+1:end]
    return auxiliaries, iszero(dual) ? zeros(size(embedding.T, 1)) : project(embedding, -dual).y
end

"The closed reduction of the projection onto a bridged set. Its x holds the point, and then the auxiliary variables."
function project(embedding::Embedding, point::Vector{Float64})
    T, U = embedding.T, embedding.U
    weights, target = [embedding.weights; zeros(size(U, 2))], [point; zeros(size(U, 2))]
    problem = DOpt.Problem(-[T U], zeros(size(T, 1)), -weights .* target, embedding.cones, Diagonal(weights))
    projection = DOpt.solve_in_core(problem, UInt64(0), Options(polish = true, lazy = true))
    close(projection)
    return projection
end

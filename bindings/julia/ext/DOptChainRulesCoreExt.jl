module DOptChainRulesCoreExt

import ChainRulesCore
import DOpt
using ChainRulesCore: AbstractZero, NoTangent, ProjectTo, Tangent, ZeroTangent, unthunk
using DOpt: BatchReduction, ConicLayer, InputError, Pattern, Reduction, stored_values
using LinearAlgebra: Adjoint, Diagonal, Hermitian, Symmetric, Transpose, UniformScaling, dot, tr
using SparseArrays: SparseMatrixCSC

"A tangent as an array or a number, or `nothing` if it is zero."
function plain(tangent)
    value = unthunk(tangent)
    return value isa AbstractZero ? nothing : value
end

# ProjectTo gives a gradient its input's precision and structure.
project(::Nothing, ::Nothing) = NoTangent()
project(::Any, ::Nothing) = ZeroTangent()
project(input::UniformScaling, gradient::AbstractMatrix) = Tangent{typeof(input)}(λ = tr(gradient))
project(input::AbstractArray, gradient::AbstractArray) = ProjectTo(input)(reshape_like(input, gradient))

project(inputs::AbstractVector{<:AbstractMatrix}, gradients::AbstractVector) = map(project, inputs, gradients)

reshape_like(input, gradient) = size(input) == size(gradient) ? gradient : reshape(gradient, size(input))

function ChainRulesCore.rrule(layer::ConicLayer, A, b, c, P...; options...)
    data = (A, b, c, quadratic(P...))
    result, red = DOpt.differentiable_layer(layer, data, (; options...))
    function pullback(seed)
        dx, dy, ds, dvalue = seed_parts(plain(seed))
        # The multipliers and the value of a linear program do move with c.
        dy === dvalue === nothing && DOpt.warn_of_zero_gradient(layer, data, red)
        gradient = data_gradient(red, dx, dy, ds, dvalue)
        return (NoTangent(), map(project, data, gradient)[1:3+length(P)]...)
    end
    return result, pullback
end

quadratic(P = nothing) = P

seed_parts(seed) = map(name -> hasproperty(seed, name) ? plain(getproperty(seed, name)) : nothing, (:x, :y, :s, :value))

function data_gradient(red, dx, dy, ds, dvalue)
    total = (nothing, nothing, nothing, nothing)
    if !(dx === dy === ds === nothing)
        total = Tuple(DOpt.vjp(red; dx = dx, dy = dy, ds = ds))[1:4]
    end
    if dvalue !== nothing
        total = map(accumulate!, total, Tuple(weighted_value_gradient(red, dvalue)))
    end
    return total
end

weighted_value_gradient(red::BatchReduction, weights) = DOpt.weighted_value_gradient(red, weights, red.parts)

function weighted_value_gradient(red::Reduction, weight::Real)
    gradient = DOpt.value_gradient(red)
    foreach(part -> part === nothing || (stored_values(part) .*= weight), gradient)
    return gradient
end

accumulate!(::Nothing, part) = part
accumulate!(sums::AbstractVector{<:AbstractMatrix}, parts) = map(accumulate!, sums, parts)

# On the stored values, because sparse arithmetic would drop the zeros from the pattern.
function accumulate!(sum::AbstractArray, part)
    stored_values(sum) .+= stored_values(part)
    return sum
end

function ChainRulesCore.frule(tangents, layer::ConicLayer, A, b, c, P...; options...)
    result, red = DOpt.differentiable_layer(layer, (A, b, c, quadratic(P...)), (; options...))
    dA = matrix_direction("dA", A, plain(tangents[2]), red.A)
    db, dc = plain(tangents[3]), plain(tangents[4])
    dP = red.P === nothing ? nothing : matrix_direction("dP", P[1], plain(tangents[5]), red.P)
    direction = (A = dA, b = db, c = dc, P = dP)
    change = DOpt.jvp(red; dA = dA, db = db, dc = dc, dP = dP)
    dvalue = value_change(red, direction, Tuple(name for name in keys(direction) if direction[name] !== nothing))
    red === layer.previous || close(red)
    return result, Tangent{typeof(result)}(x = change.x, y = change.y, s = change.s, value = oftype(red.value, dvalue))
end

function value_change(red::Reduction, direction::NamedTuple, moving::Tuple)
    gradient = DOpt.value_gradient(red; wrt = moving)
    return mapreduce(name -> dot(gradient[name], direction[name]), +, moving; init = zero(red.value))
end

function value_change(red::BatchReduction, direction::NamedTuple, moving::Tuple)
    gradient, change = DOpt.value_gradient_columns(red, DOpt.allocate_gradient(red, moving)), zeros(length(red.value))
    for name in moving, i in eachindex(change)
        part = DOpt.item(direction[name], i, DOpt.form_of(name, direction[name]))
        change[i] += dot(view(gradient[name], :, i), vec(part isa SparseMatrixCSC ? stored_values(part) : part))
    end
    return change
end

"The tangent of a matrix or of a batch of them, as `jvp` takes it."
function matrix_direction(name::String, M, tangent, pattern::Pattern)
    form = DOpt.form_of(:A, M)
    form == :shared && return on_pattern(name, natural(M, tangent), pattern)
    (form == :stacked || tangent === nothing) && return tangent
    return [something(matrix_direction(name, item, plain(own), pattern), DOpt.allocate(pattern)) for (item, own) in zip(M, tangent)]
end

"A tangent of a structured matrix, in that matrix's own form."
natural(::Any, tangent) = tangent
natural(M::Diagonal, tangent::Tangent) = wrap(Diagonal, tangent.diag)
natural(M::Union{Adjoint,Transpose}, tangent::Tangent) = wrap(transpose, tangent.parent)
natural(M::UniformScaling, tangent::Tangent) = wrap(UniformScaling, tangent.λ)
natural(M::Union{Symmetric,Hermitian}, tangent::Tangent) =
    wrap(data -> Symmetric(data, Symbol(M.uplo)), tangent.data)
natural(M::SparseMatrixCSC, tangent::Tangent) =
    wrap(values -> SparseMatrixCSC(size(M)..., M.colptr, M.rowval, collect(values)), tangent.nzval)

wrap(constructor, field) = plain(field) === nothing ? nothing : constructor(plain(field))

"""
A tangent, stored as its matrix is. Then the two are read alike (as a triangle, or as a whole),
and the rule is the adjoint of the reverse one, whose gradients keep the pattern.
"""
on_pattern(::String, ::Nothing, ::Pattern) = nothing

function on_pattern(name::String, tangent, pattern::Pattern)
    given = DOpt.as_matrix(name, tangent, pattern.shape)
    pattern.colptr === nothing && return convert(Matrix, given)
    kept = DOpt.allocate(pattern)
    for j in axes(kept, 2), k in kept.colptr[j]:kept.colptr[j+1]-1
        kept.nzval[k] = given[kept.rowval[k], j]
    end
    return kept
end

ChainRulesCore.@non_differentiable ConicLayer(::Any)
for name in (:Zero, :Nonnegative, :SecondOrder, :RotatedSecondOrder, :PSDLower, :PSDUpper, :HermitianPSD)
    @eval ChainRulesCore.@non_differentiable DOpt.$name(::Any)
end
ChainRulesCore.@non_differentiable DOpt.Exponential()
ChainRulesCore.@non_differentiable DOpt.DualExponential()

# Left to a tracing framework, these would give a gradient of zero without a word.
const WithParameters = Union{map(typeof, (DOpt.Power, DOpt.DualPower, DOpt.GeneralizedPower, DOpt.Box))...}
const Reducers = Union{map(typeof, (DOpt.reduce, DOpt.reduce_nlp, DOpt.solve))...}

function refuse(f::WithParameters)
    throw(InputError("the parameters of DOpt.$(nameof(f)) have no derivative; make the cone outside the differentiated function"))
end

function refuse(f::Reducers)
    throw(InputError("DOpt.$(nameof(f)) cannot be differentiated through; call a DOpt.ConicLayer instead"))
end

ChainRulesCore.rrule(f::Union{WithParameters,Reducers}, ::Any...; _...) = refuse(f)
ChainRulesCore.frule(::Tuple, f::Union{WithParameters,Reducers}, ::Any...; _...) = refuse(f)

end

"""
How a constraint f ∈ set becomes rows of s.

The rows are `T * f - sides .* bounds`, and lie in `cones`. MathOptInterface pairs f with its dual d
by the weighted product f' W d, with W = Diagonal(`weights`), so that T'y = W d.

`bounds` is empty for a cone. Otherwise it has one entry per row, and `sides` is +1 where that is
a lower bound or a value to equal, and −1 where it is an upper bound.

A bridged set has a matrix `U`, and its rows are `T * f + U * w` for some auxiliary variables w.
"""
struct Embedding
    cones::Vector{Cone}
    T::Sparse
    weights::Vector{Float64}
    bounds::Vector{Float64}
    sides::Vector{Float64}
    U::Union{Nothing,Sparse}
end

Embedding(cones, T, weights, bounds, sides) = Embedding(cones, T, weights, bounds, sides, nothing)

"What a set's bounds add to its rows."
offsets(embedding::Embedding) = -embedding.sides .* embedding.bounds

identity_matrix(n::Int) = sparse(1.0I, n, n)

"A set that is these cones after the change of coordinates T, whose columns are orthogonal."
function isometric(cones::Vector{Cone}, T::SparseMatrixCSC)
    weights = round.(vec(sum(abs2, T; dims = 1))) # each is 1 or 2
    return Embedding(cones, T, weights, Float64[], Float64[])
end

same(cone::Cone) = isometric([cone], identity_matrix(DOpt.rows(cone)))

# Models have scalar constraints by the thousand, so these share their matrices.
const PLUS_ONE, MINUS_ONE = identity_matrix(1), -identity_matrix(1)

one_sided(cone::Cone, bound::Real, side::Float64) = Embedding([cone], side > 0 ? PLUS_ONE : MINUS_ONE, [1.0], [bound], [side])

function between(lower::Vector, upper::Vector)
    n = length(lower)
    T = [identity_matrix(n); -identity_matrix(n)]
    return Embedding([DOpt.Nonnegative(2n)], T, ones(n), [lower; upper], [ones(n); -ones(n)])
end

"The embedding of a set, or `nothing` if it has none."
embed(::MOI.AbstractSet) = nothing
embed(set::MOI.EqualTo{<:Real}) = one_sided(DOpt.Zero(1), set.value, 1.0)
embed(set::MOI.GreaterThan) = one_sided(DOpt.Nonnegative(1), set.lower, 1.0)
embed(set::MOI.LessThan) = one_sided(DOpt.Nonnegative(1), set.upper, -1.0)
embed(set::MOI.Interval) = between([set.lower], [set.upper])
embed(set::MOI.Reals) = Embedding(Cone[], sparse(zeros(0, set.dimension)), ones(set.dimension), Float64[], Float64[])
embed(set::MOI.Zeros) = same(DOpt.Zero(set.dimension))
embed(set::MOI.Nonnegatives) = same(DOpt.Nonnegative(set.dimension))
embed(set::MOI.Nonpositives) = isometric([DOpt.Nonnegative(set.dimension)], -identity_matrix(set.dimension))
embed(set::MOI.SecondOrderCone) = same(DOpt.SecondOrder(set.dimension))
embed(set::MOI.RotatedSecondOrderCone) = same(DOpt.RotatedSecondOrder(set.dimension))
embed(::MOI.ExponentialCone) = same(DOpt.Exponential())
embed(::MOI.DualExponentialCone) = same(DOpt.DualExponential())
embed(set::MOI.PowerCone) = same(DOpt.Power(set.exponent))
embed(set::MOI.DualPowerCone) = same(DOpt.DualPower(set.exponent))
embed(set::MOI.NormInfinityCone) = same(DOpt.Box(-ones(set.dimension - 1), ones(set.dimension - 1)))

"The same for a complex function, whose entries are its real parts and then its imaginary parts."
embed_complex(::MOI.AbstractSet) = nothing
embed_complex(set::MOI.Zeros) = same(DOpt.Zero(2 * set.dimension))
embed_complex(set::MOI.EqualTo) = Embedding([DOpt.Zero(2)], identity_matrix(2), ones(2), [reim(set.value)...], ones(2))

"The place of entry (i, j), i ≤ j, among the upper triangle's columns."
upper_place(i::Int, j::Int) = j * (j - 1) ÷ 2 + i

function embed(set::MOI.PositiveSemidefiniteConeTriangle)
    n = set.side_dimension
    return isometric([DOpt.PSDUpper(n)], sparse(Diagonal(Float64[i == j ? 1 : √2 for j in 1:n for i in 1:j])))
end

# The symmetric part is semidefinite, and the antisymmetric part is zero.
function embed(set::MOI.PositiveSemidefiniteConeSquare)
    n = set.side_dimension
    triangle = upper_place(n, n)
    rows, columns, values = Int[], Int[], Float64[]
    for j in 1:n, i in 1:n
        low, high = minmax(i, j)
        push!(rows, upper_place(low, high))
        push!(columns, i + n * (j - 1))
        push!(values, i == j ? 1 : √0.5)
        i == j && continue
        push!(rows, triangle + upper_place(low, high - 1))
        push!(columns, i + n * (j - 1))
        push!(values, sign(j - i) * √0.5)
    end
    return isometric([DOpt.PSDUpper(n), DOpt.Zero(n^2 - triangle)], sparse(rows, columns, values, n^2, n^2))
end

# It lists the upper triangle's real parts, and then its imaginary parts.
function embed(set::MOI.HermitianPositiveSemidefiniteConeTriangle)
    n = set.side_dimension
    columns, values = Int[], Float64[]
    for i in 1:n, j in i:n
        push!(columns, upper_place(i, j))
        push!(values, i == j ? 1 : √2)
        i == j && continue
        push!(columns, upper_place(n, n) + upper_place(i, j - 1))
        push!(values, -√2)
    end
    return isometric([DOpt.HermitianPSD(n)], sparse(1:n^2, columns, values, n^2, n^2))
end

# Its entries are √W times those of the set inside.
function embed(set::MOI.Scaled)
    inner = embed(set.set)
    (inner === nothing || all(isone, inner.weights)) && return inner
    return isometric(inner.cones, inner.T * sparse(Diagonal(1 ./ sqrt.(inner.weights))))
end

embed(set::MOI.HyperRectangle) = between(set.lower, set.upper)

"Whether a variable in this kind of set is held at the set's `value`."
fixes(@nospecialize(S::Type)) = S <: Union{MOI.EqualTo,MOI.Parameter}

"Whether `embed`, or `embed_complex`, takes this kind of set."
function has_embedding(@nospecialize(S::Type), complex::Bool)
    S <: MOI.Scaled && !complex && return has_embedding(fieldtype(S, :set), false)
    f = complex ? embed_complex : embed
    return which(f, Tuple{S}) != which(f, Tuple{MOI.AbstractSet})
end

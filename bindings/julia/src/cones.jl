# In the order of the header's DOPT_CONE values.
const CONE_KINDS = (
    :Zero, :Nonnegative, :SecondOrder, :RotatedSecondOrder, :PSDLower, :PSDUpper, :HermitianPSD,
    :Exponential, :DualExponential, :Power, :DualPower, :GeneralizedPower, :Box,
)

"""
    Cone

One cone of a problem. Cones take their rows in the order in which they are listed.

`kind` is the name of its constructor, such as `:SecondOrder`. `dim` counts its rows, or is the
order of a matrix cone. `parameters` holds the exponents, or a box's lower and then upper bounds.
"""
struct Cone
    kind::Symbol
    dim::Int
    parameters::Vector{Float64}

    function Cone(kind::Symbol, dim::Integer, parameters::AbstractVector{<:Real} = Float64[])
        kind in CONE_KINDS || throw(InputError("the cone kind is $(repr(kind)); choose one of $CONE_KINDS"))
        return new(kind, dim, Vector{Float64}(parameters))
    end
end

"`dim` equalities."
Zero(dim::Integer) = Cone(:Zero, dim)

"`dim` inequalities, s ≥ 0."
Nonnegative(dim::Integer) = Cone(:Nonnegative, dim)

"(t, u) with t ≥ ‖u‖, in `dim` rows."
SecondOrder(dim::Integer) = Cone(:SecondOrder, dim)

"(t, r, u) with 2tr ≥ ‖u‖² and t, r ≥ 0, in `dim` rows."
RotatedSecondOrder(dim::Integer) = Cone(:RotatedSecondOrder, dim)

"A semidefinite matrix by its lower triangle's columns, off-diagonals times √2, as in SCS."
PSDLower(order::Integer) = Cone(:PSDLower, order)

"A semidefinite matrix by its upper triangle's columns, off-diagonals times √2, as in Clarabel."
PSDUpper(order::Integer) = Cone(:PSDUpper, order)

"Like [`PSDLower`](@ref), with a real and then an imaginary part for each off-diagonal entry."
HermitianPSD(order::Integer) = Cone(:HermitianPSD, order)

"(u, t, w) with t exp(u/t) ≤ w and t > 0, and its closure."
Exponential() = Cone(:Exponential, 3)

"The dual of [`Exponential`](@ref)."
DualExponential() = Cone(:DualExponential, 3)

"(u, t, w) with uᵃ t¹⁻ᵃ ≥ |w| and u, t ≥ 0."
Power(a::Real) = Cone(:Power, 3, [a])

"The dual of [`Power`](@ref)."
DualPower(a::Real) = Cone(:DualPower, 3, [a])

"(u, w) with ∏ uᵢ^aᵢ ≥ ‖w‖ and u ≥ 0, in `dim` rows, of which u takes `length(a)`."
GeneralizedPower(dim::Integer, a::AbstractVector{<:Real}) = Cone(:GeneralizedPower, dim, a)

"(t, u) with t lower ≤ u ≤ t upper and t ≥ 0."
function Box(lower::AbstractVector{<:Real}, upper::AbstractVector{<:Real})
    if length(lower) != length(upper)
        throw(InputError("lower has $(length(lower)) entries and upper has $(length(upper)); give both bounds of each row"))
    end
    return Cone(:Box, 1 + length(lower), [lower; upper])
end

Base.:(==)(a::Cone, b::Cone) = a.kind == b.kind && a.dim == b.dim && a.parameters == b.parameters
Base.hash(cone::Cone, h::UInt) = hash((cone.kind, cone.dim, cone.parameters .+ 0.0), h)

function rows(cone::Cone)
    cone.kind in (:PSDLower, :PSDUpper) && return cone.dim * (cone.dim + 1) ÷ 2
    return cone.kind == :HermitianPSD ? cone.dim^2 : cone.dim
end

cone_list(cone::Cone) = [cone]

function cone_list(cones)
    if !(cones isa Union{AbstractVector,Tuple} && all(cone -> cone isa Cone, cones))
        throw(InputError("cones is a $(typeof(cones)); give a list such as [DOpt.Zero(1), DOpt.Nonnegative(3)]"))
    end
    return collect(Cone, cones)
end

"The result points into `cone`."
function CCone(cone::Cone)
    kind = findfirst(==(cone.kind), CONE_KINDS) - 1
    return CCone(kind, length(cone.parameters), cone.dim, address(cone.parameters))
end

# Affine and quadratic functions, as lists of terms.

"One term of a vector function, `coefficient * v[a] * v[b]` in entry `row`. The index 0 stands for 1."
struct Term
    row::Int
    a::Int
    b::Int
    coefficient::Float64
end

const Triplet = Tuple{Int,Int,Float64}

const Polynomial{T} = Union{
    MOI.ScalarAffineFunction{T},MOI.VectorAffineFunction{T},MOI.ScalarQuadraticFunction{T},MOI.VectorQuadraticFunction{T},
}

is_complex(@nospecialize(F::Type)) = F <: Polynomial{<:Complex}

"""
The terms of a function, or `nothing` if it is neither affine nor quadratic.
The entries of a complex one are its real parts, and then its imaginary parts.
"""
terms(::MOI.AbstractFunction, places) = nothing
terms(f::MOI.VariableIndex, places) = [Term(1, places[f], 0, 1)]
terms(f::MOI.VectorOfVariables, places) = Term[Term(i, places[x], 0, 1) for (i, x) in enumerate(f.variables)]
terms(f::MOI.ScalarAffineFunction, places) = gather(f.constant, places, f.terms)
terms(f::MOI.VectorAffineFunction, places) = gather(f.constants, places, f.terms)
terms(f::MOI.ScalarQuadraticFunction, places) = gather(f.constant, places, f.affine_terms, f.quadratic_terms)
terms(f::MOI.VectorQuadraticFunction, places) = gather(f.constants, places, f.affine_terms, f.quadratic_terms)

function gather(constants, places, lists...)
    found, n = Term[], length(constants)
    function add!(row, a, b, coefficient)
        push!(found, Term(row, a, b, real(coefficient)))
        coefficient isa Complex && push!(found, Term(n + row, a, b, imag(coefficient)))
    end
    foreach(i -> add!(i, 0, 0, constants[i]), 1:n)
    foreach(list -> foreach(t -> add!(unpack(t, places)...), list), lists)
    return found
end

unpack(t::Union{MOI.VectorAffineTerm,MOI.VectorQuadraticTerm}, places) = unpack(t.scalar_term, places, t.output_index)
unpack(t::MOI.ScalarAffineTerm, places, row = 1) = (row, places[t.variable], 0, t.coefficient)

# MathOptInterface stores a square's coefficient doubled.
function unpack(t::MOI.ScalarQuadraticTerm, places, row = 1)
    a, b = places[t.variable_1], places[t.variable_2]
    return (row, a, b, a == b ? t.coefficient / 2 : t.coefficient)
end

factor(v::Vector{Float64}, place::Int) = place == 0 ? 1.0 : v[place]

"The `m` entries of a function at v."
function evaluate(f::Vector{Term}, m::Int, v::Vector{Float64})
    result = zeros(m)
    for t in f
        result[t.row] += t.coefficient * factor(v, t.a) * factor(v, t.b)
    end
    return result
end

"The entries of the Jacobian at v. They may repeat, and then add up."
function slopes(f::Vector{Term}, v::Vector{Float64})
    entries = Triplet[]
    for t in f, (a, b) in ((t.a, t.b), (t.b, t.a))
        a == 0 || push!(entries, (t.row, a, t.coefficient * factor(v, b)))
    end
    return entries
end

jacobian(f::Vector{Term}, m::Int, v::Vector{Float64}) = assemble(slopes(f, v), m, length(v))

"The change of the `m` entries of a function, as v moves along dv."
function differential(f::Vector{Term}, m::Int, v::Vector{Float64}, dv::Vector{Float64})
    result = zeros(m)
    for (row, a, slope) in slopes(f, v)
        result[row] += slope * dv[a]
    end
    return result
end

"Adds the gradient of `weights'f` at v to `total`."
function add_gradient!(total::Vector{Float64}, f::Vector{Term}, weights::Vector{Float64}, v::Vector{Float64})
    for (row, a, slope) in slopes(f, v)
        total[a] += weights[row] * slope
    end
end

"The entries of the Hessian of `weights'f`."
function curvatures(f::Vector{Term}, weights::Vector{Float64})
    entries = Triplet[]
    for t in f
        t.b == 0 || push!(entries, (t.a, t.b, weights[t.row] * t.coefficient), (t.b, t.a, weights[t.row] * t.coefficient))
    end
    return entries
end

assemble(entries::Vector{Triplet}, m::Int, n::Int) =
    sparse(Int[e[1] for e in entries], Int[e[2] for e in entries], Float64[e[3] for e in entries], m, n)

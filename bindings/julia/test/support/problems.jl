reduced(f::Fixture; options...) = DOpt.reduce(f.data.A, f.data.b, f.data.c, f.cones, f.point...; P = f.data.P, options...)
forward(red, d::NamedTuple) = DOpt.jvp(red; dA = d.A, db = d.b, dc = d.c, dP = d.P)
backward(red, seed::NamedTuple) = DOpt.vjp(red; dx = seed.x, dy = seed.y, ds = seed.s)

"The data of a fixture, moved along its direction."
moved(f::Fixture, step::Real) = map((part, d) -> part === nothing ? nothing : part + step * d, f.data, f.direction)

"Whether each part that is expected is there, to `tolerance` of the largest expected entry."
function agrees(found, expected::NamedTuple; tolerance = 1e-9)
    names = [name for name in keys(expected) if expected[name] !== nothing]
    largest = maximum(name -> maximum(abs, expected[name]), names)
    return all(name -> maximum(abs, getproperty(found, name) - expected[name]) <= tolerance * largest, names)
end

pairing(a::NamedTuple, b::NamedTuple) = sum(dot(a[name], b[name]) for name in keys(a) if a[name] !== nothing)

unit(n::Int, i::Int) = Float64.(1:n .== i)

"The Jacobian of x in c."
jacobian_in_c(red) = mapreduce(i -> DOpt.jvp(red; dc = unit(length(red.x), i)).x, hcat, eachindex(red.x))

central(f, step = 1e-5) = (f(step) - f(-step)) / (2 * step)

"The exception of this type that `f` throws."
function thrown(f, kind::Type)
    try
        f()
    catch failure
        failure isa kind || rethrow()
        return failure
    end
    error("nothing was thrown")
end

message(f, kind::Type = DOpt.InputError) = sprint(showerror, thrown(f, kind))

"A forward solver for problems whose cones are all zero."
function solve_equalities(A, b, c, cones; P)
    m, n = size(A)
    point = [Matrix(P + P') / 2 Matrix(A'); Matrix(A) zeros(m, m)] \ [-c; b]
    return point[1:n], point[n+1:end]
end

"A forward solver for the projection of −c onto the nonnegative orthant: P = I, A = −I and b = 0."
solve_clipping(A, b, c, cones; P) = (max.(-c, 0), max.(c, 0))

"The change of the projection onto the semidefinite cone at V, along D."
function clipping_derivative(V::AbstractMatrix, D::AbstractMatrix)
    e, U = eigen(Hermitian(V))
    slopes = [a == b ? float(a > 0) : (max(a, 0) - max(b, 0)) / (a - b) for a in e, b in e]
    return U * (slopes .* (U' * D * U)) * U'
end

random_symmetric(rng, n::Int) = (M = randn(rng, n, n); M + M')

softmax(p::Vector) = exp.(p) / sum(exp.(p))

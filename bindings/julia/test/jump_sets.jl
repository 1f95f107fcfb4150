# Every set, in both senses, against differences of the model's own solutions and duals.

@isdefined(new_model) || include("support/models.jl")

"The data of: optimise ±(x'Qx + c'x) subject to Ax − r ∈ set, or Ax ∈ set for one with bounds."
struct SetProblem
    Q::Matrix{Float64}
    c::Vector{Float64}
    A::Matrix{Float64}
    r::Vector{Float64}
end

advance(p::SetProblem, d::SetProblem, step) = SetProblem((getfield(p, i) + step * getfield(d, i) for i in 1:4)...)

function build(p::SetProblem, make_set, sense)
    model, sign = new_model(), sense == MOI.MAX_SENSE ? -1 : 1
    x = @variable(model, [1:length(p.c)])
    set = make_set(p.r)
    f = set isa MOI.AbstractScalarSet ? dot(p.A, x) : set == make_set(0 * p.r) ? p.A * x - p.r : p.A * x
    row = @constraint(model, f in set)
    set_objective(model, sense, sign * (dot(x, p.Q * x) + dot(p.c, x)))
    return model, x, row
end

function test_set(make_set, entries::Int, bounds::Int, sense, seed::Int)
    rng, n, sign = MersenneTwister(seed), entries + 1, sense == MOI.MAX_SENSE ? -1 : 1
    draw() = SetProblem(randn(rng, n, n) / 10n, 3 * randn(rng, n), randn(rng, entries, n), randn(rng, bounds) / 10)
    p, d = draw(), draw()
    p.Q .+= Matrix(I, n, n)
    model, x, row = build(p, make_set, sense)
    red = solved(model)
    @test red.x[x] ≈ value.(x) atol = 1e-3
    @test vcat(red.y[row]) ≈ vcat(MOI.get(backend(model), MOI.ConstraintDual(), index(row))) atol = 1e-3
    @test red.value ≈ objective_value(model) atol = 1e-5

    function outputs(step)
        nearby, z, its_row = build(advance(p, d, step), make_set, sense)
        found = DOpt.solve(nearby; warm_start = red, strict = true)
        return [found.x[z]; found.y[its_row]; found.value]
    end
    expected = central(outputs, 1e-5)
    products = [(a, b) for a in x, b in x]
    change = DOpt.jvp(
        red; objective = [x => sign * d.c, products => sign * d.Q],
        coefficients = [(row, x[j]) => d.A[:, j] for j in 1:n], rhs = row => d.r,
    )
    @test [change.x[x]; change.y[row]] ≈ expected[1:end-1] rtol = 1e-5

    along(g) = sign * (dot(g.objective[x], d.c) + sum(g.objective[pair...] * dQ for (pair, dQ) in zip(products, d.Q))) +
               sum(dot(g.coefficients[row, x[j]], d.A[:, j]) for j in 1:n) + dot(g.rhs[row], d.r)
    u, w = randn(rng, n), randn(rng, entries)
    @test along(DOpt.vjp(red; dx = x => u, dy = row => w)) ≈ dot([u; w], [change.x[x]; change.y[row]]) rtol = 1e-9
    @test along(DOpt.value_gradient(red)) ≈ expected[end] rtol = 1e-5
    return norm(red.y[row]) > 1e-3
end

cones = Any[
    MOI.Zeros(2), MOI.Nonnegatives(4), MOI.Nonpositives(4), MOI.SecondOrderCone(4), MOI.RotatedSecondOrderCone(4),
    MOI.NormInfinityCone(4), MOI.ExponentialCone(), MOI.DualExponentialCone(), MOI.PowerCone(0.3), MOI.DualPowerCone(0.3),
    MOI.PositiveSemidefiniteConeTriangle(3), MOI.HermitianPositiveSemidefiniteConeTriangle(3),
    MOI.Scaled(MOI.PositiveSemidefiniteConeTriangle(3)),
]

sets = Any[(_ -> cone, MOI.dimension(cone), MOI.dimension(cone)) for cone in cones]
push!(sets, (r -> MOI.EqualTo(r[1]), 1, 1), (r -> MOI.GreaterThan(9 + r[1]), 1, 1), (r -> MOI.LessThan(r[1] - 9), 1, 1))
push!(sets, (r -> MOI.Interval(9 + r[1], 10 + r[2]), 1, 2), (r -> MOI.Interval(r[1] - 10, r[2] - 9), 1, 2))
push!(sets, (r -> MOI.HyperRectangle(r[1:3] .- 1, r[4:6] .+ 1), 3, 6))

@testset "$(make_set(zeros(bounds)))" for (make_set, entries, bounds) in sets
    active = [test_set(make_set, entries, bounds, sense, seed) for (seed, sense) in enumerate([MOI.MIN_SENSE, MOI.MAX_SENSE])]
    @test any(active)
end

@testset "a square matrix is held symmetric and semidefinite" begin
    model, rng = new_model(), MersenneTwister(9)
    V, D = randn(rng, 3, 3), randn(rng, 3, 3)
    @variable(model, X[1:3, 1:3])
    square = @constraint(model, X in PSDCone())
    @objective(model, Min, sum((X - V) .^ 2) / 2)
    change = DOpt.jvp(solved(model); objective = X => -D)
    expected = clipping_derivative((V + V') / 2, (D + D') / 2)
    @test change.x[X] ≈ expected
    @test change.y[square] ≈ vec(expected - D)
end

# Constraints that reach the cones through bridges, against closed forms and differences.

using JuMP

has_hypatia = available("bridges with another solver", ["Hypatia"])
outside_solvers = has_hypatia ? Any[optimizer_with_attributes(Hypatia.Optimizer, MOI.Silent() => true)] : []

@testset "a ball whose radius is a parameter, solved by $optimizer" for optimizer in Any[DOpt.Optimizer; outside_solvers]
    model = Model(optimizer)
    @variables(model, begin x[1:2]; p == 25 end)
    ball = @constraint(model, x' * x <= p)
    @objective(model, Max, 3x[1] + 4x[2])
    optimize!(model)
    red = DOpt.reduce(model; strict = true)
    change = DOpt.jvp(red; parameters = p => 1)
    @test red.x[x] ≈ [3, 4] && red.y[ball] ≈ -0.5
    @test change.x[x] ≈ [0.06, 0.08] && change.y[ball] ≈ 0.01 && change.value ≈ 0.5
    @test DOpt.vjp(red; dx = x[1]).rhs[ball] ≈ 0.06
end

@testset "a ball of radius $radius, with costs of size $cost" for radius in (1e-6, 1.0, 1e6), cost in (1e-6, 1e6)
    model = Model()
    @variable(model, x[1:2])
    ball = @constraint(model, x' * x <= radius^2)
    @objective(model, Max, cost * (3x[1] + 4x[2]))
    red = DOpt.solve(model; strict = true)
    @test red.x[x] ≈ radius * [0.6, 0.8] && DOpt.jvp(red; rhs = ball => 1).x[x] ≈ [0.3, 0.4] / radius
end

@testset "a quadratic of low rank, and one that is not active" begin
    model = Model()
    @variable(model, x[1:3])
    slab = @constraint(model, -(x[1] + 2x[2])^2 >= -25)
    loose = @constraint(model, sum(x .^ 2) + x[1] * x[3] <= 1000)
    @objective(model, Min, sum((x - [3, 6, 1]) .^ 2))
    red = DOpt.solve(model; strict = true)
    @test red.x[x] ≈ [1, 2, 1] && abs(red.y[loose]) < 1e-12
    @test DOpt.jvp(red; rhs = [slab => -1, loose => 1]).x[x] ≈ [1, 2, 0] / 50
end

"Projects `target` onto a set, in the set's own inner product, so that the dual is x − target."
function projection(optimizer, set, target::Vector{Float64}, shift::Vector{Float64})
    model, weights = Model(optimizer), 1 ./ MOI.Utilities.dot_coefficients(ones(length(target)), set)
    x = @variable(model, [eachindex(target)])
    con = @constraint(model, [x[i] - shift[i] for i in eachindex(target)] in set)
    @objective(model, Min, sum(weights[i] * (x[i] - target[i])^2 / 2 for i in eachindex(target)))
    return DOpt.solve(model; strict = true), [x[i] for i in eachindex(target)], con, weights
end

bridged = Any[
    MOI.NormOneCone(4) => [1, 2, -0.1, -1.5],
    MOI.GeometricMeanCone(4) => [3, 1, 2, 0.5],
    MOI.RelativeEntropyCone(5) => [-1, 1, 2, 1.5, 2.5],
    MOI.LogDetConeTriangle(2) => [2, 1, 1.5, 0.3, 1],
    MOI.RootDetConeTriangle(2) => [3, 1.5, 0.3, 1],
    MOI.NormSpectralCone(2, 3) => [0.5, 2, 0.3, -0.4, 0.5, 1, 0.2],
    MOI.NormNuclearCone(2, 3) => [0.5, 2, 0.3, -0.4, 1.5, 1, 0.2],
    MOI.NormOneCone(3) => [9, 1, -2], # not active, so that its auxiliary variables are loose
    MOI.NormOneCone(3) => [-9, 1, -2], # at the apex
]
push!(bridged, MOI.NormCone(3, 4) => [1, 2, -0.5, 1.5])
push!(bridged, MOI.LogDetConeSquare(2) => [2, 1, 1.5, 0.4, 0.2, 1], MOI.RootDetConeSquare(2) => [3, 1.5, 0.4, 0.1, 1])

@testset "$set at $given, solved $(optimizer === DOpt.Optimizer ? "inside" : "outside")" for (set, given) in bridged, optimizer in Any[DOpt.Optimizer; outside_solvers]
    rng, target = MersenneTwister(14), Vector{Float64}(given)
    n = length(target)
    red, x, con, weights = projection(optimizer, set, target, zeros(n))
    @test red.y[con] ≈ red.x[x] - target atol = 1e-9
    d, r, u, w = (randn(rng, n) for _ in 1:4)
    function outputs(step)
        nearby, z, its_con, _ = projection(DOpt.Optimizer, set, target + step * d, step * r)
        return [nearby.x[z]; nearby.y[its_con]]
    end
    change, expected = DOpt.jvp(red; objective = x => -weights .* d, rhs = con => r), central(outputs)
    @test [change.x[x]; change.y[con]] ≈ expected rtol = 1e-6
    g = DOpt.vjp(red; dx = x => u, dy = con => w)
    @test dot(g.objective[x], -weights .* d) + dot(g.rhs[con], r) ≈ dot([u; w], expected) rtol = 1e-6
end

@testset "the Gaussian likelihood is greatest at the inverse of the covariance" begin
    model, S, dS = Model(), [2.0 0.5 0; 0.5 1 -0.3; 0 -0.3 3], [1.0 2 0; 2 0 1; 0 1 -1]
    @variables(model, begin X[1:3, 1:3], Symmetric; t end)
    con = @constraint(model, [t; 1; vec(X)] in MOI.LogDetConeSquare(3))
    @objective(model, Max, t - dot(S, X))
    red = DOpt.solve(model; strict = true)
    @test red.x[X] ≈ inv(S) && red.y[con][3:end] ≈ vec(S)
    @test DOpt.jvp(red; objective = X => -dS).x[X] ≈ -(S \ dS / S)
end

@testset "the nuclear norm's prox shrinks the singular values" begin
    model, V = Model(), [3.0 1 0; -1 0.2 0.5]
    @variables(model, begin X[1:2, 1:3]; t; weight == 1 end)
    @constraint(model, [t; vec(X)] in MOI.NormNuclearCone(2, 3))
    @objective(model, Min, sum((X - V) .^ 2) / 2 + weight * t)
    red, F = DOpt.solve(model; strict = true), svd(V)
    @test red.x[X] ≈ F.U * Diagonal(max.(F.S .- 1, 0)) * F.Vt
    @test DOpt.jvp(red; parameters = weight => 1).x[X] ≈ -F.U * Diagonal(F.S .> 1) * F.Vt
end

@testset "complex constraints" begin
    for optimizer in Any[DOpt.Optimizer; outside_solvers], vector in (false, true)
        model, a, b, db = Model(optimizer), [1 + 2im, 3 - 1im], 2.0 + 1im, 0.3 - 0.4im
        z = @variable(model, [1:2], set = JuMP.ComplexPlane())
        con = vector ? @constraint(model, [dot(a, z) - b] in MOI.Zeros(1)) : @constraint(model, dot(a, z) == b)
        @objective(model, Min, sum(real.(z) .^ 2 + imag.(z) .^ 2) / 2)
        red = DOpt.solve(model; strict = true)
        @test red.x[z] ≈ a * b / 15 && only(red.y[con]) ≈ b / 15
        @test DOpt.jvp(red; rhs = con => db).x[z] ≈ a * db / 15
        @test only(DOpt.vjp(red; dx = z[1] => 1im).rhs[con]) ≈ conj(a[1]) * 1im / 15
    end

    model = Model()
    z, radius = @variable(model, set = JuMP.ComplexPlane()), @variable(model, set = JuMP.Parameter(2.0))
    @constraint(model, [radius, z] in MOI.NormInfinityCone(2))
    @objective(model, Max, 3 * real(z) + 4 * imag(z))
    @test DOpt.jvp(DOpt.solve(model; strict = true); parameters = radius => 1).x[z] ≈ 0.6 + 0.8im
    @constraint(model, [z, radius] in MOI.NormInfinityCone(2))
    @test occursin("must be real", message(() -> DOpt.solve(model)))
end

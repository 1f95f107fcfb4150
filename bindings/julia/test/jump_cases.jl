# Problems with known answers, stated as JuMP models.

@isdefined(new_model) || include("support/models.jl")

@testset "exponential cone" begin
    model = new_model()
    @variables(model, begin x; t[1:2] end)
    @constraint(model, [t[1], 1, 1 + x] in MOI.ExponentialCone())
    @constraint(model, [t[2], 1, 1 - x] in MOI.ExponentialCone())
    @objective(model, Max, x + sum(t))
    red = solved(model)
    @test red.x[x] ≈ √2 - 1
    @test DOpt.jvp(red; objective = t => [1, 1]).x[x] ≈ -0.29289322 atol = 1e-8
end

@testset "entropy gives the softmax" begin
    model, p = new_model(), [0.5, -1.0, 0.2]
    @variables(model, begin x[1:3]; t[1:3] end)
    @constraint(model, [i = 1:3], [t[i], x[i], 1] in MOI.ExponentialCone())
    @constraint(model, sum(x) == 1)
    @objective(model, Max, dot(p, x) + sum(t))
    @test jacobian_in_objective(solved(model), x) ≈ Diagonal(softmax(p)) - softmax(p) * softmax(p)'
end

@testset "power cone" begin
    model = new_model()
    @variables(model, begin u; w; t end)
    @constraint(model, [u, w, t] in MOI.PowerCone(0.3))
    budget = @constraint(model, u + w <= 2)
    @objective(model, Max, t)
    @test DOpt.jvp(solved(model); rhs = budget => 1).x[[u, w]] ≈ [0.3, 0.7]
end

@testset "two semidefinite blocks" begin
    model, rng = new_model(), MersenneTwister(6)
    V, D = random_symmetric.(Ref(rng), [3, 5]), random_symmetric.(Ref(rng), [3, 5])
    X = [@variable(model, [1:n, 1:n], PSD) for n in (3, 5)]
    @objective(model, Min, sum(sum((X[k] - V[k]) .^ 2) / 2 for k in 1:2))
    change = DOpt.jvp(solved(model); objective = [X[1] => -D[1], X[2] => -D[2]])
    @test change.x[X] ≈ clipping_derivative.(V, D)
end

@testset "sign of the dual, a tiny seed, and a coefficient that is zero" begin
    model = new_model()
    @variable(model, x[1:3])
    row = @constraint(model, x[1] + x[2] + 0 * x[3] == 1)
    @objective(model, Min, sum(x .^ 2) / 2)
    red = solved(model)
    @test DOpt.jvp(red; coefficients = (row, x[1]) => 1).x[x] ≈ [0, -0.5, 0]
    @test DOpt.vjp(red; dx = x[1] => 1).coefficients[row, x] ≈ [0, -0.5, 0]
    @test DOpt.vjp(red; dx = x[2] => 1e-12).coefficients[row, x] ≈ [-0.5e-12, 0, 0]
    @test DOpt.vjp(red; dx = x[3] => 1).coefficients[row, x] ≈ [0, 0, 0.5]
end

@testset "ill conditioning" begin
    rng, n = MersenneTwister(7), 200
    D, q, dq = [fill(1.0, n ÷ 2); fill(100.0, n ÷ 2)], randn(rng, n), randn(rng, n)
    # The solution shrinks q by the multiplier of the budget, and is then clipped.
    function closed_form(q)
        shrunk(λ) = clamp.(-sign.(q) .* max.(abs.(q) .- λ, 0) ./ D, -0.1, 0.1)
        low, high = 0.0, 10.0
        for _ in 1:100
            middle = (low + high) / 2
            low, high = norm(shrunk(middle), 1) > 10 ? (middle, high) : (low, middle)
        end
        return shrunk(high)
    end
    model = answered_model([closed_form(3q); abs.(closed_form(3q))])
    @variables(model, begin x[1:n]; t[1:n] end)
    @constraint(model, [0.1; x] in MOI.NormInfinityCone(n + 1))
    @constraint(model, [t - x; t + x] in MOI.Nonnegatives(2n))
    @constraint(model, sum(t) <= 10)
    @objective(model, Min, sum(D[i] / 2 * x[i]^2 + 3 * q[i] * x[i] for i in 1:n))
    red = solved(model)
    @test norm(red.x[x], 1) ≈ 10
    @test DOpt.jvp(red; objective = x => dq).x[x] ≈ central(step -> closed_form(3q + step * dq), 1e-6) rtol = 1e-7
    u, w = randn(rng, n), randn(rng, n)
    gradient(seed) = DOpt.vjp(red; dx = x => seed, wrt = :objective).objective[x]
    @test gradient(u + w) ≈ gradient(u) + gradient(w)
end

@testset "linear program" begin
    model, c = new_model(), [0.1, 0.2, -0.1]
    @variable(model, w[1:3] >= 0)
    @constraint(model, sum(w) == 1)
    @objective(model, Max, dot(c, w))
    @test norm(jacobian_in_objective(solved(model), w)) < 1e-10
    @objective(model, Max, dot(c, w) - sum(w .^ 2) / 2)
    red = solved(model)
    @test red.x[w] ≈ [11, 14, 5] / 30
    @test jacobian_in_objective(red, w) ≈ I - ones(3, 3) / 3
end

@testset "empty rows" begin
    model = new_model()
    @variable(model, x)
    @constraints(model, begin 0 * x <= 0; 0 * x == 0 end)
    @objective(model, Min, x^2 / 2 + x)
    red = solved(model)
    @test DOpt.jvp(red; objective = x => 1).x[x] ≈ -1
    @test !red.report.dual_unique
end

@testset "unused variable" begin
    model = new_model()
    @variable(model, x[1:3])
    row = @constraint(model, x[1] + x[2] <= -1)
    @objective(model, Min, 2x[1]^2 + x[1] * x[2] + x[2]^2 + x[1] + x[2])
    @test DOpt.jvp(solved(model); rhs = row => 1).x[x] ≈ [0.25, 0.75, 0]
end

@testset "infinite bound" begin
    model = answered_model([0.7625, 0.475])
    @variable(model, x[1:2])
    @constraint(model, 0 <= x[1] <= 20)
    open_ended = @constraint(model, 0 <= x[2] <= Inf)
    @constraints(model, begin -x[1] + 2x[2] <= 6; 2x[1] + x[2] >= 2 end)
    @objective(model, Min, 4x[1]^2 + 2x[1] * x[2] + 5x[2]^2 + 1.5x[1] - 2x[2])
    red = solved(model)
    @test red.value ≈ 4.371875
    @test jacobian_in_objective(red, x) ≈ -[1 -2; -2 4] / 40
    g = DOpt.vjp(red; dx = x => [1, 1])
    @test norm([g.rhs[open_ended]; g.coefficients[open_ended, x]]) < 1e-12
end

@testset "no constraints, and the quadratic as a parameter" begin
    model = new_model()
    @variable(model, z)
    @objective(model, Min, 2.5z^2 + z)
    @test DOpt.jvp(solved(model); objective = z => 1).x[z] ≈ -0.2

    model, Q, dQ, q, dq = new_model(), [3 1; 1 2], [1 -2; -2 0.5], [1, -1], [0.3, 0.1]
    @variable(model, x[1:2])
    @objective(model, Min, dot(x, Q * x) / 2 + dot(q, x))
    change = DOpt.jvp(solved(model); objective = [x => dq, [(a, b) for a in x, b in x] => dQ / 2])
    @test change.x[x] ≈ -Q \ (dQ * -(Q \ q) + dq)
end

@testset "duals as outputs, and an item without a solution" begin
    model = new_model()
    @variable(model, 1 <= x <= 2)
    @objective(model, Min, x^2 / 2)
    bound, red = LowerBoundRef(x), solved(model)
    change = DOpt.jvp(red; rhs = bound => 1)
    @test red.y[bound] ≈ change.y[bound] ≈ change.x[x] ≈ 1
    set_lower_bound(x, 3)
    @test occursin("INFEASIBLE", message(() -> solved(model), DOpt.SolverError))
    @test DOpt.vjp(red; dy = bound => 1).rhs[bound] ≈ 1
end

@testset "complex data" begin
    model, rng = new_model(), MersenneTwister(8)
    ρ, dρ = [(M = randn(rng, ComplexF64, 3, 3); M + M') for _ in 1:2]
    pack(M) = [[real(M[i, j]) for j in 1:3 for i in 1:j]; [imag(M[i, j]) for j in 1:3 for i in 1:j-1]]
    weights, cone = [1, 2, 1, 2, 2, 1, 2, 2, 2], MOI.HermitianPositiveSemidefiniteConeTriangle(3)
    @variable(model, x[1:9])
    @constraints(model, begin x in cone; pack(Matrix(I, 3, 3)) - x in cone end)
    @objective(model, Max, dot(weights .* pack(ρ), x))
    red = solved(model)
    projector(M) = (F = eigen(Hermitian(M)); F.vectors * Diagonal(F.values .> 0) * F.vectors')
    @test DOpt.value_gradient(red; wrt = :objective).objective[x] ≈ pack(projector(ρ))
    @test DOpt.jvp(red; objective = x => weights .* pack(dρ)).x[x] ≈ central(step -> pack(projector(ρ + step * dρ))) rtol = 1e-7
end

@testset "Float32" begin
    model = answered_model(Float32[0.5, 0.5])
    @variable(model, x[1:2])
    row = @constraint(model, sum(x) == 1)
    @objective(model, Min, sum(x .^ 2))
    red = solved(model)
    @test red.x[x] isa Vector{Float32} && red.value === 0.5f0
    @test DOpt.vjp(red; dx = x[1] => 1).rhs[row] === 0.5f0
end

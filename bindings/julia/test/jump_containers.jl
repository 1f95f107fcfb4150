using JuMP
using JuMP.Containers: DenseAxisArray, SparseAxisArray

@testset "containers are paired by their labels" begin
    model = Model()
    @variables(model, begin x[[:a, :b]]; z[i = 1:2, j = 1:2; i <= j]; u[1:2] end)
    rows = @constraint(model, [k in [:a, :b]], x[k] >= 1)
    @objective(model, Min, x[:a]^2 + x[:b]^2 + sum(z[i, j]^2 for i in 1:2, j in 1:2 if i <= j) / 2 + sum(u .^ 2) / 2)
    red, reversed = DOpt.solve(model; strict = true), DenseAxisArray([2.0, 3.0], [:b, :a])

    g = DOpt.vjp(red; dx = x => reversed).rhs[rows]
    @test g isa DenseAxisArray && [g[:a], g[:b]] ≈ [3, 2]
    for given in (reversed, Dict(:b => 2, :a => 3), [3, 2])
        @test DOpt.jvp(red; rhs = rows => given).x[x].data ≈ [3, 2]
    end
    @test DOpt.jvp(red; objective = u => DenseAxisArray([5, 7], [2, 1])).x[u] ≈ [-7, -5]

    change = DOpt.jvp(red; objective = z => SparseAxisArray(Dict((2, 2) => 4.0, (1, 2) => 5.0))).x[z]
    @test change isa SparseAxisArray && [change[1, 1], change[1, 2], change[2, 2]] ≈ [0, -5, -4]

    @test occursin("label [:c]", message(() -> DOpt.vjp(red; dx = x => DenseAxisArray([1, 2], [:a, :c]))))
    @test occursin("with their labels", message(() -> DOpt.vjp(red; dx = z => [1, 2, 3])))
end

@testset "expressions are seeds, directions and indices" begin
    model, other = Model(), Model()
    @variable(model, x[1:2])
    row = @constraint(model, x[1] + 2x[2] == 5)
    @objective(model, Min, sum(x .^ 2) / 2)
    red, total = DOpt.solve(model; strict = true), 3x[1] - x[2] + 10
    @test red.x[total] ≈ 11 && red.x[x[1] * x[2]] ≈ 2
    @test DOpt.jvp(red; rhs = row => 1).x[total] ≈ 0.2
    @test DOpt.vjp(red; dx = total).rhs[row] ≈ 0.2
    @test DOpt.vjp(red; dx = [total => 2, x[2]^2 => 1]).rhs[row] ≈ 0.4 + 1.6
    change = DOpt.jvp(red; objective = total)
    @test change.x[x] ≈ [-2.8, 1.4] && change.value ≈ 11
    @test DOpt.vjp(red; dx = x[1]).objective[total] ≈ -2.8
    @test DOpt.jvp(red; coefficients = (row, x[2]) => 1).value ≈ -2
    @test occursin("another model", message(() -> red.x[2 * @variable(other)]))
end

@testset "symmetric matrices" begin
    model, rng = Model(), MersenneTwister(15)
    V, D, W = [1.0 2 0; 2 -1 1; 0 1 3], random_symmetric(rng, 3), random_symmetric(rng, 3)
    @variables(model, begin X[1:3, 1:3], Symmetric; Q[1:3, 1:3], Symmetric end)
    fix.(Q, V)
    con = @constraint(model, X in PSDCone())
    @objective(model, Min, sum((X - Q) .^ 2) / 2)
    red, expected = DOpt.solve(model; strict = true), clipping_derivative(V, D)
    @test DOpt.jvp(red; parameters = Q => Symmetric(D)).x[X] ≈ expected
    @test DOpt.jvp(red; objective = X => -D).x[X] ≈ expected
    @test DOpt.jvp(red; rhs = con => D).x[X] ≈ D - expected
    @test dot(DOpt.vjp(red; dx = X => Symmetric(W)).objective[X], -D) ≈ dot(W, expected)
    @test dot(DOpt.vjp(red; dy = con => W).objective[X], -D) ≈ dot(W, expected - D)
    @test occursin("symmetric matrix", message(() -> DOpt.jvp(red; parameters = Q => triu(D))))
    @test occursin("its change is not", message(() -> DOpt.jvp(red; rhs = con => triu(D))))
end

@testset "Hermitian matrices" begin
    rng = MersenneTwister(16)
    V, D, W = ((M = randn(rng, ComplexF64, 3, 3); M + M') for _ in 1:3)
    for equality in (false, true)
        model = Model()
        X = @variable(model, [1:3, 1:3], set = JuMP.HermitianMatrixSpace())
        con = equality ? @constraint(model, X == Hermitian(0 * V)) : @constraint(model, X in JuMP.HermitianPSDCone())
        @objective(model, Min, sum(real(X[i] - V[i])^2 + imag(X[i] - V[i])^2 for i in eachindex(V)) / 2)
        red, expected = DOpt.solve(model; strict = true), equality ? 0 * D : clipping_derivative(V, D)
        @test DOpt.jvp(red; objective = X => Hermitian(-D)).x[X] ≈ expected atol = 1e-9
        @test DOpt.jvp(red; rhs = con => D).x[X] ≈ D - expected
        @test real(dot(DOpt.vjp(red; dx = X => Hermitian(W)).objective[X], -D)) ≈ real(dot(W, expected)) atol = 1e-9
        @test real(dot(DOpt.vjp(red; dy = con => W).objective[X], -D)) ≈ real(dot(W, expected - D))
    end
end

@testset "coefficients go by containers and by expressions" begin
    model = Model()
    @variable(model, x[[:a, :b]])
    rows = @constraint(model, [k in [:a, :b]], x[k] == (k == :a ? 2 : 3))
    @objective(model, Min, x[:a]^2 + x[:b]^2)
    red = DOpt.solve(model; strict = true)
    moved(pairs) = DOpt.jvp(red; coefficients = pairs).x[x].data
    @test moved((rows[:a], x) => DenseAxisArray([10, 1], [:b, :a])) ≈ [-32, 0]
    @test moved((rows, x) => DenseAxisArray([1 0; 0 10], [:b, :a], [:a, :b])) ≈ [-30, -2] ≈ moved((rows, x) => [0 10; 1 0])
    @test DOpt.vjp(red; dx = x[:a]).coefficients[rows, x][:a, :b] ≈ -3
    added = x[:a] * x[:b] + 10x[:b] + 5
    change = DOpt.jvp(red; coefficients = (rows[:a], added) => 1)
    # The multipliers solve 2x = (1 + εx_b) y_a and 2x_b = ε(x_a + 10) y_a + y_b.
    @test change.x[x].data ≈ [-41, 0] && change.y[rows].data ≈ [-94, -48]
    @test DOpt.vjp(red; dx = x[:a], dy = rows[:b] => 2).coefficients[rows[:a], added] ≈ -41 - 96
end

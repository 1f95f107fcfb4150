# Models as their users write them, with the data as parameters, against differences.

using JuMP

"Tests both modes on the model that `state!(model, p)` states. That returns the outputs, which must move with p."
function test_application(state!, at::Vector{Float64}; options...)
    model, rng = Model(DOpt.Optimizer), MersenneTwister(17)
    p = [@variable(model, set = JuMP.Parameter(value)) for value in at]
    x = state!(model, p)
    red, d, w = DOpt.solve(model; strict = true, options...), at .* randn(rng, length(at)), randn(rng, size(x))
    expected = central(1e-6) do step
        JuMP.set_parameter_value.(p, at + step * d)
        return DOpt.solve(model; options...).x[x]
    end
    @test norm(expected) > 1e-3
    @test DOpt.jvp(red; parameters = p => d).x[x] ≈ expected rtol = 1e-6
    @test dot(DOpt.vjp(red; dx = x => w).parameters[p], d) ≈ dot(w, expected) rtol = 1e-6
end

features, responses = [sin(i * j + j) for i in 1:8, j in 1:3], [2 * sin(i + 1) - sin(3i + 3) + cos(i^2) / 5 for i in 1:8]

@testset "the weights of the elastic net's penalties" begin
    test_application([0.3, 1.0]) do model, p
        w, t = @variable(model, [1:3]), @variable(model)
        @constraint(model, [t; w] in MOI.NormOneCone(4))
        @objective(model, Min, sum((features * w - responses) .^ 2) + p[1] * dot(w, w) + p[2] * t)
        return w
    end
end

@testset "the points of a support vector machine" begin
    test_application(features[:, 1]) do model, p
        w, offset, slack = @variable(model, [1:2]), @variable(model), @variable(model, [1:8], lower_bound = 0)
        @constraint(model, [i = 1:8], sign(responses[i]) * (p[i] * w[1] + features[i, 3] * w[2] + offset) >= 1 - slack[i])
        @objective(model, Min, dot(w, w) / 20 + sum(slack))
        return w
    end
end

@testset "the nearest correlation matrix" begin
    test_application([0.9, -0.8, 0.7]) do model, p
        X = @variable(model, [1:3, 1:3], PSD)
        @constraint(model, [i = 1:3], X[i, i] == 1)
        @objective(model, Min, (X[1, 2] - p[1])^2 + (X[1, 3] - p[2])^2 + (X[2, 3] - p[3])^2)
        return X
    end
end

@testset "a portfolio with a bound on its risk, at smoothing $smoothing" for smoothing in (0, 1e-3)
    covariance = [4 1 2; 1 6 0.4; 2 0.4 5] / 2000
    test_application([0.04, 1.1, 0.05, 0.08, 0.12]; smoothing = smoothing) do model, p
        x = @variable(model, [1:3], lower_bound = 0)
        @constraint(model, sum(x) <= 1)
        @constraint(model, p[2] * dot(x, covariance * x) <= p[1]^2)
        @objective(model, Max, dot(p[3:5], x))
        return x
    end
end

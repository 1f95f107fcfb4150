# A re-solve after new parameters or bounds, against the same model read afresh.

using JuMP

"States a model in which the parameters p stand as the `kind` says. It returns its variables and a scalar constraint."
function parametric!(model, kind::String, p, data)
    x = @variable(model, [1:4], lower_bound = -2, upper_bound = 2)
    row = @constraint(model, (p[1] + 2) * x[1] + dot(data.a, x) + p[2] * p[3] <= 1)
    @constraint(model, [3 + p[2]; p[3] * x[2]; x[3:4]] in SecondOrderCone())
    @constraint(model, [3; p[1] * x[1]; x[4]] in MOI.NormOneCone(3))
    distance = sum((x - data.target) .^ 2)
    kind == "a fixed quadratic constraint" && @constraint(model, x[1]^2 + (x[1] - x[2])^2 + p[1] * x[3] <= 2)
    kind == "a moving quadratic constraint" && @constraint(model, (p[2] + 1) * (x[1] - x[2])^2 <= 1 + p[3]^2)
    kind == "nonlinear coefficients" && @constraint(model, x[2] / (p[1] + 2) + exp(p[3]) * x[3] >= -sqrt(p[2] + 1))
    set_objective(model, MIN_SENSE, kind == "a moving objective" ? exp(p[1]) * distance + x[1]^2 : distance + p[1] * x[2])
    return x, row
end

const KINDS = ("products", "a fixed quadratic constraint", "a moving quadratic constraint", "nonlinear coefficients", "a moving objective")

@testset "a re-solve is a fresh solve, with $kind" for (seed, kind) in enumerate(KINDS)
    rng = MersenneTwister(seed)
    data = (a = randn(rng, 4), target = 3 * randn(rng, 4))
    model = Model(DOpt.Optimizer)
    p = @variable(model, [1:3] in Parameter(0)) # where many entries of the data vanish
    x, row = parametric!(model, kind, p, data)
    optimize!(model)
    optimizer = unsafe_backend(model)
    functions, previous = optimizer.program.F, DOpt.reduce(model)
    for _ in 1:6
        values, bound, limit = 1.6 * rand(rng, 3) .- 0.8, -rand(rng), rand(rng)
        before = previous.x[x], DOpt.vjp(previous; dx = x[1]).parameters[p]
        set_parameter_value.(p, values)
        set_lower_bound(x[3], bound)
        set_normalized_rhs(row, limit)
        red = DOpt.solve(model; warm_start = previous)
        @test optimizer.program.F === functions
        @test (previous.x[x], DOpt.vjp(previous; dx = x[1]).parameters[p]) == before

        fresh = Model()
        q = @variable(fresh, [i = 1:3] in Parameter(values[i]))
        z, other = parametric!(fresh, kind, q, data)
        set_lower_bound(z[3], bound)
        set_normalized_rhs(other, limit)
        expected = DOpt.solve(fresh)
        @test [value.(x); dual(row); objective_value(model)] ≈ [expected.x[z]; expected.y[other]; expected.value]
        @test DOpt.vjp(red; dx = x => data.a).parameters[p] ≈ DOpt.vjp(expected; dx = z => data.a).parameters[q] atol = 1e-8
        previous = red
    end
end

@testset "new values are taken without an exception, which would detach the optimizer" begin
    model = Model(DOpt.Optimizer)
    @variables(model, begin x >= 0; p in Parameter(1); q == 1 end)
    @constraint(model, row, x >= p * q)
    @objective(model, Min, x)
    optimize!(model)
    maps = unsafe_backend(model).form.maps
    set_parameter_value(p, 2), fix(q, 3), set_lower_bound(x, 1), set_normalized_rhs(row, 4)
    @test MOI.Utilities.state(backend(model).optimizer.model) == MOI.Utilities.ATTACHED_OPTIMIZER
    @test MOI.get(backend(model), MOI.TerminationStatus()) == MOI.OPTIMIZE_NOT_CALLED
    @test DOpt.solve(model).x[x] ≈ 10 ≈ DOpt.reduce(model; strict = true).x[x]
    @test unsafe_backend(model).form.maps === maps

    z = @variable(model, upper_bound = 5)
    delete(model, row)
    @constraint(model, added, x >= z + p)
    @objective(model, Min, x - 2z)
    red = DOpt.solve(model)
    @test red.x[[x, z]] ≈ [7, 5] && red.y[added] ≈ 1
end

@testset "a model recovers from values that it cannot take" begin
    model = Model(DOpt.Optimizer)
    @variables(model, begin x; p in Parameter(1) end)
    @objective(model, Min, p * x^2 - x / p)
    @test DOpt.solve(model).x[x] ≈ 0.5
    for (bad, words) in (-1 => "not convex", 0 => "check their values")
        set_parameter_value(p, bad)
        @test occursin(words, message(() -> DOpt.solve(model)))
        set_parameter_value(p, 2)
        @test DOpt.solve(model).x[x] ≈ 0.125
    end
end

@testset "the bound of a quadratic constraint may become finite, and infinite again" begin
    model = Model(DOpt.Optimizer)
    @variable(model, x <= 5)
    @constraint(model, disc, x^2 in MOI.LessThan(Inf))
    @objective(model, Max, x)
    for (bound, expected) in (Inf => 5, 4 => 2, 9 => 3, Inf => 5)
        set_normalized_rhs(disc, bound)
        @test DOpt.solve(model).x[x] ≈ expected
    end
end

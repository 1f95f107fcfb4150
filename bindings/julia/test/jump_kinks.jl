# Parameters at which a model's own functions have no derivative.

using JuMP

"Minimises x + (z − q)² subject to x ≥ `bound(p, q)`."
function bounded_below(bound, at; floor = -Inf, options...)
    model = Model(DOpt.Optimizer)
    @variables(model, begin x >= floor; z; p in Parameter(at[1]); q in Parameter(at[2]) end)
    @constraint(model, limit, x >= bound(p, q))
    @objective(model, Min, x + (z - q)^2)
    return DOpt.solve(model; options...), x, z, p, q
end

"The three derivatives, each of which involves x and p."
derivatives(red, x, p) = (() -> DOpt.jvp(red; parameters = p => 1), () -> DOpt.vjp(red; dx = x), () -> DOpt.value_gradient(red))

const PIECEWISE = [
    "abs" => (p, q) -> abs(p),
    "max" => (p, q) -> max(p, 0),
    "max" => (p, q) -> max(-1, 0, p),
    "min" => (p, q) -> q * min(p + 1, q, 3),
    "max" => (p, q) -> max(min(0, p), 2p) + 1,
    "the comparison >=" => (p, q) -> op_ifelse(op_greater_than_or_equal_to(p, 0), p, -p),
    "sign" => (p, q) -> sign(p),
    "abs" => (p, q) -> abs(p + q - 0.1 - 0.2 - 0.7),
]

@testset "a kink of $operator draws a warning, and only there" for (operator, bound) in PIECEWISE
    red, x, _, p = bounded_below(bound, (0, 1); strict = true)
    for derivative in derivatives(red, x, p)
        warning = thrown(derivative, DOpt.DerivativeWarning)
        @test warning.warnings == [:kink] && occursin(Regex("kink of (min|$operator) in the constraint limit"), warning.msg)
    end
    red, x, _, p = bounded_below(bound, (0, 1))
    @test (@test_logs (:warn,) DOpt.jvp(red; parameters = p => 1)).info.warnings == [:kink]
    @test (@test_logs (:warn,) DOpt.vjp(red; dx = x)).info.warnings == [:kink]
    for at in (-1e-6, 1e-6)
        red, x, _, p = bounded_below(bound, (at, 1); strict = true)
        @test DOpt.vjp(red; dx = x).parameters[p] ≈ central(step -> bound(at + step, 1.0), 1e-7) atol = 1e-7
    end
end

@testset "a kink that cannot reach the result draws no warning" begin
    red, x, z, p, q = bounded_below((p, q) -> abs(p) + q, (0, 1); strict = true)
    @test DOpt.jvp(red; parameters = q => 1).x[x] ≈ 1
    @test DOpt.vjp(red; dx = z).parameters[[p, q]] ≈ [0, 1]
    @test DOpt.vjp(red; dx = x, wrt = :objective).objective[x] ≈ 0 atol = 1e-12
    for (bound, floor) in (((p, q) -> abs(p), 1), ((p, q) -> max(abs(p), q), -Inf))
        red, x, _, p = bounded_below(bound, (0, 1); floor, strict = true)
        @test map(derivative -> derivative(), derivatives(red, x, p))[2].parameters[p] ≈ 0 atol = 1e-12
    end
    red, x, _, p = bounded_below((p, q) -> p * abs(p), (0, 1); strict = true)
    @test DOpt.vjp(red; dx = x).parameters[p] ≈ 0 atol = 1e-12
end

@testset "a kink in a constraint that is active without a multiplier" begin
    model = Model(DOpt.Optimizer)
    @variables(model, begin x; p in Parameter(0) end)
    @constraint(model, x >= max(0, p))
    @objective(model, Min, x^2)
    red = DOpt.solve(model; strict = true)
    for derivative in derivatives(red, x, p)[1:2]
        @test :kink in thrown(derivative, DOpt.DerivativeWarning).warnings
    end
end

@testset "a kink in the objective, and a re-solve that reaches it" begin
    model = Model(DOpt.Optimizer)
    @variables(model, begin x; p in Parameter(1) end)
    @objective(model, Min, x^2 - 2 * abs(p) * x)
    @test DOpt.vjp(DOpt.solve(model; strict = true); dx = x).parameters[p] ≈ 1
    set_parameter_value(p, 0)
    red = DOpt.solve(model; strict = true)
    for derivative in derivatives(red, x, p)[1:2]
        @test occursin("abs in the objective", thrown(derivative, DOpt.DerivativeWarning).msg)
    end
    @test DOpt.value_gradient(red).parameters[p] == 0 # the value is −p²
end

@testset "an infinite slope is refused, and the other parameters keep their gradients" begin
    red, x, _, p, q = bounded_below((p, q) -> p + sqrt(q), (1, 0))
    @test occursin("no derivative in q", message(() -> DOpt.jvp(red; parameters = q => 1)))
    @test (@test_logs DOpt.jvp(red; parameters = p => 1)).x[x] ≈ 1
    for gradient in derivatives(red, x, p)[2:3]
        g = @test_logs (:warn,) gradient()
        @test g.parameters[p] ≈ 1
        @test occursin("no derivative in q", message(() -> g.parameters[q]))
        @test occursin("no derivative in q", message(() -> g.rhs[ParameterRef(q)]))
    end
    red, x = bounded_below((p, q) -> p + sqrt(q), (1, 0); strict = true)
    @test thrown(() -> DOpt.vjp(red; dx = x), DOpt.DerivativeWarning).warnings == [:no_derivative]
    @test isempty(DOpt.vjp(red; dx = x, wrt = :objective).info.warnings)

    # The chain rule gives 0 here, and the slope is 1.
    red, x = bounded_below((p, q) -> p + sqrt(q)^2, (1, 0); strict = true)
    @test_throws DOpt.DerivativeWarning DOpt.vjp(red; dx = x)
end

@testset "$extremum has no curvature" for (extremum, other) in ((max, 0), (min, 5))
    red, x, _, p, q = bounded_below((p, q) -> q * extremum(p, other), (2, 3); strict = true)
    @test DOpt.jvp(red; parameters = p => 1).y[ParameterRef.([p, q])] ≈ [0, 1] atol = 1e-12
end

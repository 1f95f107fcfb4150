# Nonlinear models, solved by Ipopt, against closed forms.

using JuMP

function nonlinear_model_by_ipopt()
    return Model(optimizer_with_attributes(Ipopt.Optimizer, MOI.Silent() => true, "sb" => "yes"))
end

@testset "a quartic objective over a product of a parameter and a variable" begin
    model = nonlinear_model_by_ipopt()
    x, p, q = @variable(model), @variable(model, set = JuMP.Parameter(4.0)), @variable(model, set = JuMP.Parameter(2.0))
    row = @constraint(model, q * x >= 3p)
    @objective(model, Min, x^4)
    closed_form(p, q) = [3p / q, 4 * (3p / q)^3 / q, (3p / q)^4]
    red, expected = DOpt.solve(model; strict = true), central(step -> closed_form(4 + 3step, 2 + 10step), 1e-7)
    @test [red.x[x], red.y[row], red.value] ≈ closed_form(4, 2) rtol = 1e-13
    change = DOpt.jvp(red; parameters = [p => 3, q => 10])
    @test [change.x[x], change.y[row], change.value] ≈ expected rtol = 1e-7
    @test DOpt.vjp(red; dx = x => 10).parameters[[p, q]] ≈ [15, -30]
    @test dot(DOpt.value_gradient(red).parameters[[p, q]], [3, 10]) ≈ expected[3] rtol = 1e-7
    @test occursin("smoothing", message(() -> DOpt.reduce(model; smoothing = 0.1)))
end

@testset "entropy gives the softmax, in either sense" for sign in (1, -1)
    model, scores = nonlinear_model_by_ipopt(), [0.5, -1.0, 0.2]
    x = @variable(model, [1:3], lower_bound = 1e-9, start = 0.3)
    @constraint(model, sum(x) == 1)
    set_objective(model, sign > 0 ? MOI.MAX_SENSE : MOI.MIN_SENSE, sign * (dot(scores, x) - sum(x .* log.(x))))
    optimize!(model)
    red, expected = DOpt.reduce(model; strict = true), softmax(scores)
    @test DOpt.jvp(red; objective = x[1] => sign).x[x] ≈ expected[1] * (unit(3, 1) - expected) rtol = 1e-12
end

@testset "the nearest point of a circle, which is not convex" begin
    model, v, dv = nonlinear_model_by_ipopt(), [0.3, 0.4], [1.0, -2.0]
    x, radius = @variable(model, [1:2], start = 1), @variable(model, set = JuMP.Parameter(2.0))
    circle = @constraint(model, sum(x .^ 2) == radius^2)
    @objective(model, Min, sum((x - v) .^ 2) / 2)
    change = DOpt.jvp(DOpt.solve(model; strict = true); objective = x => -dv, parameters = radius => 0.5)
    @test change.x[x] ≈ central(step -> (2 + 0.5step) * normalize(v + step * dv), 1e-6) rtol = 1e-7
    @test change.y[circle] ≈ central(step -> (1 - norm(v + step * dv) / (2 + 0.5step)) / 2, 1e-6) rtol = 1e-7
end

@testset "a quadratic objective that is not convex" begin
    model = nonlinear_model_by_ipopt()
    @variable(model, x[1:2] >= 0, start = 1)
    fence = @constraint(model, x[1] + 2x[2] <= 8)
    @objective(model, Max, x[1] * x[2])
    @test DOpt.jvp(DOpt.solve(model; strict = true); rhs = fence => 1).x[x] ≈ [0.5, 0.25]
end

@testset "a solution at zero, where the gradient cancels" for weight in (1.0, 0.3, 70.0)
    model = nonlinear_model_by_ipopt()
    x, p = @variable(model, start = 1), @variable(model, set = JuMP.Parameter(weight))
    @objective(model, Min, weight * exp(x) - p * x)
    @test DOpt.jvp(DOpt.solve(model; strict = true); parameters = p => 1).x[x] ≈ 1 / weight
    set_lower_bound(x, 0)
    # This is a kink, whose sides are 0 and 1 / weight. Rounding may put the point on either side of it.
    change = Base.CoreLogging.with_logger(() -> DOpt.jvp(DOpt.solve(model); parameters = p => 1), Test.TestLogger())
    @test -1e-12 <= weight * change.x[x] <= 1 + 1e-12
end

@testset "a maximum of variables, away from its kink" begin
    model = nonlinear_model_by_ipopt()
    @variables(model, begin x, (start = 2); p in Parameter(6) end)
    @objective(model, Min, max(x^2, -1) - p * x)
    @test DOpt.jvp(DOpt.solve(model; strict = true); parameters = p => 1).x[x] ≈ 0.5
end

@testset "a maximum in an @NL macro draws a warning" begin
    model = nonlinear_model_by_ipopt()
    @variable(model, x, start = 2)
    @NLobjective(model, Min, max(x^2, -1) - 6x)
    @test occursin("@NL macro", thrown(() -> DOpt.solve(model; strict = true), DOpt.DerivativeWarning).msg)
end

@testset "a point that is no minimum is refused" begin
    model = nonlinear_model_by_ipopt()
    @variable(model, x, start = 0)
    @objective(model, Min, cos(x))
    @test occursin("no minimum", message(() -> DOpt.solve(model)))
end

@testset "a user's operator, and a solver without duals" begin
    mock = MOI.Utilities.MockOptimizer(MOI.Utilities.UniversalFallback(MOI.Utilities.Model{Float64}()))
    MOI.Utilities.set_mock_optimize!(mock, mock -> MOI.Utilities.mock_optimize!(mock, [2 + 1e-7, 8]))
    model = direct_model(mock)
    @variables(model, begin x; p == 8 end)
    cube = JuMP.add_nonlinear_operator(model, 1, x -> x^3; name = :cube)
    row = @constraint(model, cube(x) <= p)
    @objective(model, Max, x)
    change = DOpt.jvp(DOpt.solve(model; strict = true); parameters = p => 1)
    @test [change.x[x], change.y[row]] ≈ [1 / 12, 1 / 144] rtol = 1e-12
end

@testset "the @NL macros, with the sense $sense" for sense in (MOI.MIN_SENSE, MOI.MAX_SENSE)
    model, sign = nonlinear_model_by_ipopt(), sense == MOI.MIN_SENSE ? 1 : -1
    @variables(model, begin x; p == 2 end)
    row = @NLconstraint(model, exp(x) >= p)
    @NLobjective(model, sense, sign * (x + 1)^2)
    red = DOpt.solve(model; strict = true)
    @test red.x[x] ≈ log(2) && red.y[row] ≈ 1 + log(2)
    @test DOpt.jvp(red; parameters = p => 1).x[x] ≈ 0.5 ≈ DOpt.vjp(red; dx = x).rhs[row]
    @test DOpt.jvp(red; rhs = row => 1).y[row] ≈ -log(2) / 2
end

@testset "an oracle, as an $kind" for kind in ("equality", "inequality")
    # The product of two inputs is at least 4, and a second output is not active.
    set = MOI.VectorNonlinearOracle(
        dimension = 3, l = [4.0, -Inf], u = [kind == "equality" ? 4.0 : Inf, 50.0],
        eval_f = (out, z) -> out .= (z[1] * z[2] * z[3], z[1]),
        jacobian_structure = [(1, 1), (1, 2), (1, 3), (2, 1)],
        eval_jacobian = (out, z) -> out .= (z[2] * z[3], z[1] * z[3], z[1] * z[2], 1),
        hessian_lagrangian_structure = [(2, 1), (3, 1), (3, 2)],
        eval_hessian_lagrangian = (out, z, μ) -> out .= μ[1] .* (z[3], z[2], z[1]),
    )
    model = nonlinear_model_by_ipopt()
    @variable(model, x[1:2] >= 0.1, start = 1)
    area = @constraint(model, [x[1], x[2], x[2]] in set)
    @objective(model, Min, x[1] + 4x[2])
    # The minimiser of cx₁ + 4x₂ subject to x₁x₂² = l, and its multiplier.
    closed_form(c, l) = (u = cbrt(c * l / 2); [2u / c, u, c / u^2])
    red, expected = DOpt.solve(model; strict = true), central(step -> closed_form(1 + step, 4 + 3step), 1e-6)
    @test [red.x[x]; red.y[area]] ≈ [closed_form(1, 4); 0] rtol = 1e-12
    change = DOpt.jvp(red; objective = x[1] => 1, rhs = area => [3, 0, 0, 0])
    @test [change.x[x]; change.y[area]] ≈ [expected; 0] rtol = 1e-7
end

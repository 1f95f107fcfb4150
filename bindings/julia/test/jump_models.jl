@isdefined(new_model) || include("support/models.jl")

@testset "a fixed variable is a parameter, and its dual is an output" begin
    model = new_model()
    @variables(model, begin x; p == 2 end)
    @constraint(model, x >= 3p)
    @objective(model, Max, -x^2 / 2 + p)
    red = solved(model)
    @test red.y[FixRef(p)] ≈ dual(FixRef(p)) rtol = 1e-4
    for change in (DOpt.jvp(red; parameters = p => 1), DOpt.jvp(red; rhs = Dict(FixRef(p) => 1)))
        @test change.x[[x, p]] ≈ [3, 1]
        @test change.y[FixRef(p)] ≈ 9
    end
    @test DOpt.vjp(red; dx = x => 1, wrt = :parameters).parameters[p] ≈ 3
    @test DOpt.vjp(red; dy = FixRef(p) => 1, wrt = :rhs).rhs[FixRef(p)] ≈ 9
    @test DOpt.value_gradient(red).parameters[p] ≈ 1 - 9 * 2
end

"Tests: minimize x²/2 + z²/2 + pz + pq, subject to px + q² ≥ 10, at p = 2 and q = 1."
function test_products(model, p, q, fixing)
    x, z = @variable(model), @variable(model)
    row = @constraint(model, p * x + q^2 >= 10)
    @objective(model, Min, x^2 / 2 + z^2 / 2 + p * z + p * q)
    optimize!(model)
    # x, z, the dual of the row, that of p, and the value.
    function closed_form(p, q)
        u = (10 - q^2) / p
        return [u, -p, u / p, q - p - u^2 / p, u^2 / 2 - p^2 / 2 + p * q]
    end
    red, expected = DOpt.reduce(model; strict = true), central(step -> closed_form(2 + 0.3step, 1 - 0.7step))
    outputs(at) = [at.x[x], at.x[z], at.y[row], at.y[fixing]]
    @test [outputs(red); red.value] ≈ closed_form(2, 1)
    @test outputs(DOpt.jvp(red; parameters = [p => 0.3, q => -0.7])) ≈ expected[1:4] rtol = 1e-8
    g = DOpt.vjp(red; dx = [x => 1, z => 2], dy = [row => 3, fixing => 4], wrt = :parameters)
    @test dot(g.parameters[[p, q]], [0.3, -0.7]) ≈ dot(1:4, expected[1:4]) rtol = 1e-8
    @test dot(DOpt.value_gradient(red).parameters[[p, q]], [0.3, -0.7]) ≈ expected[5] rtol = 1e-8
end

@testset "fixed variables may multiply others, and duals may be missing" begin
    # A conic solver would take these products for nonconvex.
    model = answered_model([2, 1, 4.5, -2])
    @variables(model, begin p == 2; q == 1 end)
    test_products(model, p, q, FixRef(p))
end

@testset "parameters" begin
    model = new_model()
    @variable(model, x)
    p = @variable(model, set = JuMP.Parameter(2.0))
    @constraint(model, x >= 3p)
    @objective(model, Min, x^2)
    red = solved(model)
    @test DOpt.jvp(red; parameters = p => 1).x[x] ≈ DOpt.vjp(red; dx = x => 1).parameters[p] ≈ 3
    JuMP.set_parameter_value(p, 2.5)
    again = DOpt.solve(model; warm_start = red)
    @test again.x[x] ≈ 7.5 && again.report.resolved

    available("products with parameters", ["ParametricOptInterface"]) && Base.invokelatest() do
        model = Model(() -> ParametricOptInterface.Optimizer(MOI.instantiate(Hypatia.Optimizer; with_bridge_type = Float64, with_cache_type = Float64)))
        set_silent(model)
        p, q = @variable(model, set = JuMP.Parameter(2.0)), @variable(model, set = JuMP.Parameter(1.0))
        test_products(model, p, q, JuMP.ParameterRef(p))
    end
end

@testset "an interval of no width moves as an equality" begin
    model = new_model()
    @variable(model, x[1:2])
    row = @constraint(model, 1 <= sum(x) <= 1)
    @objective(model, Min, sum(x .^ 2))
    red = solved(model)
    @test DOpt.jvp(red; rhs = row => (1, 1)).x[x] ≈ [0.5, 0.5]
    @test DOpt.jvp(red; objective = x[1] => 1).x[x] ≈ [-0.25, 0.25]
end

@testset "a changed model is re-solved, or else solved by its optimizer" begin
    model = new_model()
    @variable(model, x[1:2] >= 0)
    row = @constraint(model, x[1] + 2x[2] == 1)
    @objective(model, Min, sum(x .^ 2))
    first = solved(model)
    set_normalized_rhs(row, 5)
    @test occursin("optimize!", message(() -> DOpt.reduce(model)))
    second = DOpt.solve(model; warm_start = first)
    @test second.report.resolved && second.x[x] ≈ [1, 2] && first.x[x] ≈ [0.2, 0.4]
    added = @constraint(model, x[2] <= 1)
    third = DOpt.solve(model; warm_start = second)
    @test !third.report.resolved && third.x[x] ≈ [3, 1]
    @test occursin("as it was reduced", message(() -> second.y[added]))
end

@testset "MathOptInterface's own models and indices work too" begin
    model = new_model()
    @variables(model, begin gone; x >= 1 end)
    delete(model, gone)
    @objective(model, Min, x)
    red = DOpt.solve(backend(model))
    @test DOpt.jvp(red; rhs = index(LowerBoundRef(x)) => 2).x[index(x)] ≈ 2
    @test propertynames(red) == (:x, :y, :value, :report)
    @test keys(DOpt.jvp(red)) == (:x, :y, :info, :value)
    @test keys(DOpt.vjp(red)) == (:objective, :coefficients, :rhs, :parameters, :info)
end

@testset "what is not supported is refused by name" begin
    function refusal(add!)
        model = direct_model(MOI.Utilities.MockOptimizer(MOI.Utilities.UniversalFallback(MOI.Utilities.Model{Float64}())))
        add!(model, @variable(model, [1:2]))
        return message(() -> DOpt.solve(model))
    end
    @test occursin("Integer", refusal((model, x) -> set_integer(x[1])))
    @test occursin(r"either.*SOS1", refusal((model, x) -> @constraint(model, either, x in MOI.SOS1([1.0, 2.0]))))
    @test occursin("objective of type", refusal((model, x) -> @objective(model, Min, x)))
end

@testset "bad keys and values are refused by name" begin
    model, other = new_model(), new_model()
    @variable(model, x)
    @variable(other, stranger)
    row = @constraint(model, 1 <= 2x <= 2)
    @objective(model, Min, x)
    red = solved(model)
    @test occursin("another model", message(() -> red.x[stranger]))
    @test occursin("not a variable", message(() -> DOpt.vjp(red; dx = row => 1)))
    @test occursin("neither a parameter", message(() -> DOpt.jvp(red; parameters = x => 1)))
    @test occursin("vector of 2", message(() -> DOpt.jvp(red; rhs = row => 1)))
    @test occursin("finite", message(() -> DOpt.jvp(red; objective = x => NaN)))
    @test occursin("(constraint, variable)", message(() -> DOpt.jvp(red; coefficients = row => 1)))
    @test occursin("give pairs", message(() -> DOpt.vjp(red; dx = [1.0])))
    @test occursin("wrt = (:rhs, :objective)", message(() -> DOpt.vjp(red; dx = x => 1, wrt = :rhs).objective[x]))
    @test occursin("wrt = (:rhs, :coefficients)", message(() -> DOpt.value_gradient(red; wrt = :rhs).coefficients[row, [x]]))
end

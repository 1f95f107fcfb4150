# Parameters anywhere, against closed forms.

using JuMP

"""
Tests a model of one variable x and two parameters against its solution `closed_form(p, q)`,
and its objective against differences. `state!(model, x, p, q)` states it.
"""
function test_parameters(state!, closed_form, at::Vector{Float64}, solvers)
    for solver in solvers
        model = Model()
        x, p, q = @variable(model), @variable(model, set = JuMP.Parameter(at[1])), @variable(model, set = JuMP.Parameter(at[2]))
        state!(model, x, p, q)
        red, d = DOpt.solve(model; solver = solver, strict = true), [0.3, -0.7]
        expected = central(step -> closed_form((at + step * d)...), 1e-6)
        change = DOpt.jvp(red; parameters = [p, q] => d)
        @test red.x[x] ≈ closed_form(at...)
        @test change.x[x] ≈ expected rtol = 1e-7
        @test dot(DOpt.vjp(red; dx = x, wrt = :parameters).parameters[[p, q]], d) ≈ expected rtol = 1e-7
        function objective(step)
            JuMP.set_parameter_value.([p, q], at + step * d)
            return DOpt.solve(model; warm_start = red).value
        end
        @test change.value ≈ central(objective, 1e-6) rtol = 1e-6
        @test dot(DOpt.value_gradient(red).parameters[[p, q]], d) ≈ change.value
    end
end

"The derivative of x in p, for a model with this optimizer."
function slope(state!, optimizer, at::Float64)
    model = optimizer === DOpt.Optimizer ? Model(optimizer) : Model()
    x, p = @variable(model), @variable(model, set = JuMP.Parameter(at))
    state!(model, x, p)
    # JuMP would refuse to add p * q * x to a model that has a conic solver already.
    optimizer === DOpt.Optimizer ? optimize!(model) : optimizer === nothing || set_optimizer(model, optimizer)
    return DOpt.jvp(optimizer === DOpt.Optimizer ? DOpt.reduce(model) : DOpt.solve(model); parameters = p => 1).x[x]
end

has_hypatia = available("parameters with another solver", ["Hypatia"])
outside = has_hypatia ? Any[Hypatia.Optimizer] : []
has_ipopt = available("parameters with a nonlinear solver", ["Ipopt"])

solvers = Any[nothing; outside]

@testset "a parameter times a variable, and times a square" begin
    quiet = Any[optimizer_with_attributes(solver, MOI.Silent() => true) for solver in outside]
    if has_ipopt
        push!(quiet, optimizer_with_attributes(Ipopt.Optimizer, MOI.Silent() => true, "sb" => "yes"))
    end
    for optimizer in Any[nothing; DOpt.Optimizer; quiet]
        @test slope((model, x, p) -> (@constraint(model, p * x >= 3); @objective(model, Min, x)), optimizer, 2.0) ≈ -0.75
        @test slope((model, x, p) -> @objective(model, Min, (x - 2)^2 + p * x^2), optimizer, 1.0) ≈ -0.5
        @test slope((model, x, p) -> (@constraint(model, p * p * x >= 3); @objective(model, Min, x)), optimizer, 2.0) ≈ -0.75
        @test slope((model, x, p) -> (@constraint(model, x / p >= 3); @objective(model, Min, x)), optimizer, 2.0) ≈ 3
        @test slope(optimizer, 25.0) do model, x, p
            z = @variable(model)
            @constraint(model, x^2 + z^2 <= p)
            @objective(model, Max, 3x + 4z)
        end ≈ 0.06
    end
end

@testset "products, quotients and functions of parameters" begin
    test_parameters((p, q) -> 3 / (p * q), [2.0, 3.0], solvers) do model, x, p, q
        @constraint(model, p * q * x >= 3)
        @objective(model, Min, x)
    end
    test_parameters((p, q) -> p * exp(q), [2.0, 0.5], solvers) do model, x, p, q
        @constraint(model, x / p <= exp(q))
        @objective(model, Max, q * x)
    end
    test_parameters((p, q) -> sin(q) / (1 + sqrt(p)), [4.0, 1.0], solvers) do model, x, p, q
        @objective(model, Max, -(x - sin(q))^2 - sqrt(p) * x * x)
    end
end

@testset "parameters in a quadratic constraint, and in a cone" begin
    test_parameters((p, q) -> q + sqrt(5 / p), [2.0, 3.0], solvers) do model, x, p, q
        @constraint(model, p * (x - q)^2 <= 5)
        @objective(model, Max, x)
    end
    test_parameters((p, q) -> p * sqrt(25 - q^4), [2.0, 1.5], solvers) do model, x, p, q
        @constraint(model, [5, x / p, q^2] in SecondOrderCone())
        @objective(model, Max, x)
    end
end

@testset "a solver that fails on a parameter times a variable gets the parameter's value" begin
    mock = MOI.Utilities.MockOptimizer(MOI.Utilities.Model{Float64}())
    MOI.Utilities.set_mock_optimize!(
        mock, mock -> MOI.set(mock, MOI.TerminationStatus(), MOI.NUMERICAL_ERROR), mock -> MOI.Utilities.mock_optimize!(mock, [-1.0]),
    )
    @test slope((model, x, p) -> @objective(model, Min, x^2 + p * x), () -> mock, 2.0) ≈ -0.5
end

@testset "a parameter outside a function's domain, or at its edge, is refused" begin
    @test occursin("check their values", message(() -> slope((model, x, p) -> @constraint(model, x / p == 1), nothing, 0.0)))
    @test occursin("no derivative", message(() -> slope((model, x, p) -> @constraint(model, x == sqrt(p)), nothing, 0.0)))
end

@testset "a parameter that is zero still has its derivative" begin
    @test slope((model, x, p) -> (@constraint(model, x + p * x^2 <= 2); @objective(model, Max, x)), nothing, 0.0) ≈ -4
end

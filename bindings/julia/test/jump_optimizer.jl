using JuMP

function allocation(model)
    @variable(model, x[1:2] >= 0)
    @variable(model, reserve == 1)
    @constraint(model, budget, x[1] + x[2] + reserve <= 3)
    @objective(model, Max, 4x[1] + 3x[2] - x[1]^2 - x[2]^2)
    return model, x, reserve, budget
end

@testset "Model(DOpt.Optimizer) solves, and then differentiates without solving again" begin
    model, x, reserve, budget = allocation(Model(DOpt.Optimizer))
    optimize!(model)
    @test termination_status(model) == MOI.OPTIMAL && solver_name(model) == "dOPT"
    @test value.(x) ≈ [1.25, 0.75] && dual(budget) ≈ -1.5 && dual(FixRef(reserve)) ≈ 1.5
    @test objective_value(model) ≈ 5.125 ≈ dual_objective_value(model)
    red = DOpt.reduce(model)
    @test red.conic === MOI.get(model, MOI.RawSolver()).outcome.conic
    change = DOpt.jvp(red; parameters = reserve => 1)
    @test change.x[x] ≈ [-0.5, -0.5] && change.y[budget] ≈ -1 && change.value ≈ -1.5
    close(red)
    @test DOpt.vjp(DOpt.reduce(model; strict = true); dx = x[1] => 1).rhs[budget] ≈ 0.5
    fix(reserve, 2)
    optimize!(model)
    @test value.(x) ≈ [0.75, 0.25] && DOpt.reduce(model).x[x] ≈ [0.75, 0.25]
end

@testset "a model without an optimizer is solved by the library" begin
    model, x, reserve, _ = allocation(Model())
    red = DOpt.solve(model)
    @test red.x[x] ≈ [1.25, 0.75] && red.report.solved
    fix(reserve, 2)
    @test DOpt.solve(model; warm_start = red).x[x] ≈ [0.75, 0.25]
end

@testset "a certificate is indexed by the model" begin
    model, x, reserve, budget = allocation(Model(DOpt.Optimizer))
    fix(reserve, 4)
    optimize!(model)
    @test termination_status(model) == MOI.INFEASIBLE && dual_status(model) == MOI.INFEASIBILITY_CERTIFICATE
    for attempt in (DOpt.reduce, DOpt.solve)
        y = thrown(() -> attempt(model), DOpt.SolverError).certificate.y
        @test y[budget] < 0 && y[LowerBoundRef.(x)] ≈ fill(-y[budget], 2) && y[FixRef(reserve)] ≈ -y[budget]
    end
    @test dual(budget) < 0 < -dual_objective_value(model)
end

@testset "options are the optimizer's attributes" begin
    model = Model(optimizer_with_attributes(DOpt.Optimizer, "smoothing" => 0.1))
    @variable(model, x >= 0)
    @objective(model, Min, 2x + 1)
    optimize!(model)
    @test value(x) ≈ 0.05 && objective_value(model) ≈ 1.1 - 0.1 * log(0.05)
    for red in (DOpt.reduce(model), DOpt.solve(model))
        change = DOpt.jvp(red; objective = x => 1)
        @test change.x[x] ≈ -0.025 && change.value ≈ 0.05
    end

    model = Model(() -> DOpt.Optimizer(max_iterations = 1))
    @variable(model, z[1:3])
    @constraints(model, begin z in MOI.ExponentialCone(); z[1] == 3; z[2] == 1 end)
    @objective(model, Min, z[3])
    optimize!(model)
    @test termination_status(model) == MOI.ITERATION_LIMIT && primal_status(model) == MOI.UNKNOWN_RESULT_STATUS
end

@testset "what is not convex is refused with a remedy" begin
    model = Model(DOpt.Optimizer)
    @variable(model, -1 <= x <= 1)
    @objective(model, Max, x^2)
    @test occursin(r"objective that is not concave.*Ipopt", message(() -> DOpt.solve(model)))
    @test_throws MOI.UnsupportedAttribute optimize!(model)
    @objective(model, Min, x)
    @constraint(model, outside, x^2 >= 0.25)
    @test occursin(r"constraint outside .*not a convex quadratic", message(() -> DOpt.solve(model)))
    @test_throws MOI.UnsupportedConstraint optimize!(model)
end

@testset "DOpt.solve leaves its result in the model, and the optimizer's options as they were" begin
    model = Model(DOpt.Optimizer)
    @variable(model, x >= 0)
    @objective(model, Min, 2x)
    @test DOpt.solve(model; smoothing = 0.1).x[x] ≈ value(x) ≈ 0.05
    @test DOpt.reduce(model; smoothing = 0.2).x[x] ≈ 0.1 ≈ 2 * value(x)
    optimize!(model)
    @test abs(value(x)) < 1e-12
end

@testset "an unbounded model has a ray" begin
    model = Model(DOpt.Optimizer)
    @variable(model, x[1:2] >= 0)
    @constraint(model, x[1] == 2x[2] + 1)
    @objective(model, Max, x[2])
    ray = thrown(() -> DOpt.solve(model), DOpt.SolverError).certificate.x[x]
    @test termination_status(model) == MOI.DUAL_INFEASIBLE && ray == value.(x)
    @test ray[1] ≈ 2ray[2] > 0
end

@testset "a model may have nothing left to choose" begin
    model = Model(DOpt.Optimizer)
    @variable(model, p == 2)
    @constraint(model, p^2 <= 5)
    @objective(model, Max, 3p^2)
    red = DOpt.solve(model; strict = true)
    @test objective_value(model) ≈ 12 && DOpt.jvp(red; parameters = p => 1).value ≈ 12
    fix(p, 3)
    optimize!(model)
    @test termination_status(model) == MOI.INFEASIBLE
end

@testset "start values are ignored, and JuMP's summaries work" begin
    model, x, _, budget = allocation(Model(DOpt.Optimizer))
    set_start_value.(x, 1)
    set_dual_start_value(budget, -1)
    optimize!(model)
    @test shadow_price(budget) ≈ 1.5 && abs(reduced_cost(x[1])) < 1e-12
    @test occursin("OPTIMAL", sprint(show, solution_summary(model; verbose = true)))
end

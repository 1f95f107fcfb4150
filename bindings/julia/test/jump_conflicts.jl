# What a model without a solution says.

using JuMP

every_constraint(model) = all_constraints(model; include_variable_in_set_constraints = true)

function conflict(model)
    optimize!(model)
    compute_conflict!(model)
    @test get_attribute(model, MOI.ConflictStatus()) == MOI.CONFLICT_FOUND
    return filter(con -> get_attribute(con, MOI.ConstraintConflictStatus()) == MOI.IN_CONFLICT, every_constraint(model))
end

@testset "the error names the constraints in conflict, whatever their units" for optimizer in (DOpt.Optimizer, nothing)
    model = Model(optimizer)
    @variables(model, begin x >= 1; y; z; p in Parameter(2) end)
    @constraint(model, budget, 1e6 * (x + y) <= 2e6)
    @constraint(model, 2y - p >= 3)
    @constraint(model, bystander, z <= 7)
    @objective(model, Min, x - z)
    failure = thrown(() -> DOpt.solve(model), DOpt.SolverError)
    @test Set(split(split(failure.msg, "rests most on ")[2], "; ")) == Set(["budget", "x >= 1", "2*y - p >= 3"])
    printed = repr(failure.certificate)
    @test occursin("(budget) => -", printed) && occursin("(x >= 1) => ", printed) && !occursin("bystander", printed)
end

@testset "the error names the variables of a ray" begin
    model = Model(DOpt.Optimizer)
    @variables(model, begin 0 <= held <= 1; runaway >= 0 end)
    @objective(model, Max, held + runaway)
    failure = thrown(() -> DOpt.solve(model), DOpt.SolverError)
    @test endswith(failure.msg, "along runaway") && occursin("(runaway) => ", repr(failure.certificate))
    compute_conflict!(model)
    @test get_attribute(model, MOI.ConflictStatus()) == MOI.NO_CONFLICT_EXISTS
end

@testset "a conflict among cones, quadratics, bridged sets and parameters" begin
    model = Model(DOpt.Optimizer)
    @variables(model, begin x[1:3]; p in Parameter(3); unused in Parameter(1) end)
    @constraint(model, disc, x[1]^2 + x[2]^2 <= 1)
    @constraint(model, diamond, [1; x[1] - p; x[2]] in MOI.NormOneCone(3))
    @constraint(model, cone, [x[3] + unused; x[1]] in SecondOrderCone())
    @test occursin("optimize!", message(() -> compute_conflict!(model)))
    @test Set(conflict(model)) == Set([disc, diamond, ParameterRef(p)])
    @test Set(keys(object_dictionary(copy_conflict(model)[1]))) ∩ [:disc, :diamond, :cone] == Set([:disc, :diamond])

    set_parameter_value(p, 1)
    optimize!(model)
    @test get_attribute(model, MOI.ConflictStatus()) == MOI.COMPUTE_CONFLICT_NOT_CALLED
    compute_conflict!(model)
    @test get_attribute(model, MOI.ConflictStatus()) == MOI.NO_CONFLICT_EXISTS
end

@testset "a conflict among random half-planes is infeasible and irreducible, seed $seed" for seed in 1:10
    rng = MersenneTwister(seed)
    A, b = randn(rng, 30, 3), randn(rng, 30)
    model = Model(DOpt.Optimizer)
    @variable(model, x[1:3])
    rows = @constraint(model, A * x .<= b)
    chosen = findall(in(conflict(model)), rows)
    # By Farkas's lemma, the rows then have just one dependence, which is positive and makes b negative.
    dependence = nullspace(A[chosen, :]')
    @test size(dependence, 2) == 1
    y = vec(dependence) * sign(dependence[1])
    @test all(>(0), y) && dot(y, b[chosen]) < 0
end

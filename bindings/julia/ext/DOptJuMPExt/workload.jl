# Runs while the extension is precompiled. MathOptInterface's caches and bridges are compiled anew for each optimizer and
# each kind of constraint, which would otherwise take most of a minute in every session. So the common kinds all stand here.

function example(optimizer)
    model = JuMP.Model(optimizer)
    JuMP.@variables(model, begin
        -2 <= x[1:3] <= 2
        p in JuMP.Parameter(1)
        q == 1
        X[1:2, 1:2], PSD
    end)
    JuMP.@constraints(model, begin
        row, x[1] + p <= 1
        x[1] >= -p
        x[2] + x[3] == q
        -3 <= x[1] + x[2] <= 3
        p * x[2] >= -3
        x[1]^2 + x[2]^2 <= 9
        p * x[1] == X[1, 2]
        x[1] / p >= -abs(p) - 3
        p * q * x[1] <= 9
        x .+ 3 in JuMP.Nonnegatives()
        [3 + p; x] in JuMP.SecondOrderCone()
        [X[1, 1]; x[1]] in JuMP.SecondOrderCone()
        [9; p * x] in JuMP.SecondOrderCone()
        [x[1], 1, 9] in MOI.ExponentialCone()
        [9; x] in MOI.NormOneCone(4)
        X + I in JuMP.PSDCone()
    end)
    return model, x, p, row
end

function differentiate(red, x, p, row)
    for one in (1, 1.0)
        change, g = DOpt.jvp(red; parameters = p => one), DOpt.vjp(red; dx = x[1] => one)
        change.x[x], change.x[x[1]], change.y[row], g.parameters[p], g.parameters[[p]], g.objective[x], g.rhs[row], g.coefficients[row, x[1]]
        DOpt.jvp(red; rhs = row => one), DOpt.jvp(red; parameters = [p] => [one]), DOpt.vjp(red; dx = x => fill(one, 3))
    end
    return DOpt.value_gradient(red).parameters[p], red.x[x], red.y[row], red.value
end

PrecompileTools.@compile_workload DOpt.with_library() do
    for optimizer in (DOpt.Optimizer, nothing)
        model, x, p, row = example(optimizer)
        for objective in (x[1], x[1] + p, sum(x .^ 2) + p * x[1], p * sum(x .^ 2))
            JuMP.set_objective(model, MOI.MIN_SENSE, objective)
            differentiate(DOpt.solve(model), x, p, row)
        end
        optimizer === nothing && continue
        JuMP.set_parameter_value(p, 2.0)
        JuMP.set_silent(model)
        JuMP.optimize!(model)
        JuMP.value.(x), JuMP.value(x[1]), JuMP.dual(row), JuMP.objective_value(model), JuMP.is_solved_and_feasible(model)
        DOpt.solve(model; warm_start = DOpt.reduce(model))
    end
end

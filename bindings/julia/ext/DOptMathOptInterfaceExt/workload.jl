# Runs while the extension is precompiled, so that its code is not compiled again in each session.

PrecompileTools.@compile_workload DOpt.with_library() do
    model = MOI.Utilities.CachingOptimizer(
        MOI.Utilities.UniversalFallback(MOI.Utilities.Model{Float64}()), MOI.instantiate(DOpt.Optimizer; with_bridge_type = Float64),
    )
    x = MOI.add_variable(model)
    p, fixing = MOI.add_constrained_variable(model, MOI.Parameter(1.0))
    row = MOI.add_constraint(model, 1.0 * x - p, MOI.GreaterThan(0.0))
    MOI.set(model, MOI.ObjectiveSense(), MOI.MIN_SENSE)
    MOI.set(model, MOI.ObjectiveFunction{MOI.ScalarQuadraticFunction{Float64}}(), 1.0 * x * x)
    red = DOpt.solve(model)
    DOpt.jvp(red; parameters = p => 1.0).y[row]
    DOpt.vjp(red; dx = x => 1.0).parameters[p]
    DOpt.value_gradient(red).rhs[row]
    MOI.set(model, MOI.ConstraintSet(), fixing, MOI.Parameter(2.0))
    DOpt.solve(model; warm_start = red).x[x]
end

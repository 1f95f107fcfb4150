# MathOptInterface's own tests of a solver.

let MOI = MathOptInterface
    if runs(isdefined(MOI, :Test), "conformance", "needs MathOptInterface.Test")
        optimizer = MOI.instantiate(DOpt.Optimizer; with_bridge_type = Float64)
        model = MOI.Utilities.CachingOptimizer(MOI.Utilities.UniversalFallback(MOI.Utilities.Model{Float64}()), optimizer)
        config = MOI.Test.Config(atol = 1e-6, rtol = 1e-6, exclude = Any[MOI.VariableBasisStatus, MOI.ConstraintBasisStatus, MOI.ObjectiveBound])
        MOI.Test.runtests(model, config)
    end
end

# MathOptInterface's own tests of a solver.

let MOI = MathOptInterface
    optimizer = MOI.instantiate(DOpt.Optimizer; with_bridge_type = Float64)
    model = MOI.Utilities.CachingOptimizer(MOI.Utilities.UniversalFallback(MOI.Utilities.Model{Float64}()), optimizer)
    config = MOI.Test.Config(atol = 1e-6, rtol = 1e-6, exclude = Any[MOI.VariableBasisStatus, MOI.ConstraintBasisStatus, MOI.ObjectiveBound])
    sets = (@testset "MathOptInterface.Test" begin MOI.Test.runtests(model, config) end).results
    # A test that needs what the optimizer does not support returns without an assertion.
    println("conformance: $(count(set -> passed(set) > 0, sets)) of $(length(sets)) tests apply, and $(sum(passed, sets)) assertions passed")
end

using JuMP

function new_model()
    model = Model(Hypatia.Optimizer)
    set_silent(model)
    return model
end

"A model whose optimizer answers with these values and no duals, for where a solver is slow or unable."
function answered_model(values::Vector{T}) where {T}
    mock = MOI.Utilities.MockOptimizer(MOI.Utilities.Model{T}(), T)
    MOI.Utilities.set_mock_optimize!(mock, mock -> MOI.Utilities.mock_optimize!(mock, values))
    return T == Float64 ? direct_model(mock) : JuMP.direct_generic_model(T, mock)
end

solved(model::JuMP.AbstractModel) = DOpt.solve(model; strict = true)

"The Jacobian of the variables x in their linear objective coefficients, by both modes, which must agree."
function jacobian_in_objective(red, x::Vector)
    columns = mapreduce(variable -> DOpt.jvp(red; objective = variable => 1).x[x], hcat, x)
    rows = mapreduce(variable -> DOpt.vjp(red; dx = variable => 1, wrt = :objective).objective[x]', vcat, x)
    @test isapprox(columns, rows; atol = 1e-10)
    return columns
end

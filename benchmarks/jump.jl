# What a JuMP user waits for: the first gradient of a session, and a re-solve beside the solver's own time.
#
#     julia --project=bindings/julia benchmarks/jump.jl
#
# JuMP must be in the default environment or on JULIA_LOAD_PATH. Run it twice if the first run precompiles.

loading = @elapsed using DOpt, JuMP
first_gradient = @elapsed @eval begin
    model = Model(DOpt.Optimizer)
    @variable(model, x)
    @variable(model, p in Parameter(2))
    @constraint(model, p * x >= 3)
    @objective(model, Min, x)
    optimize!(model)
    @assert DOpt.vjp(DOpt.reduce(model); dx = x => 1).parameters[p] ≈ -0.75
end
println("loading takes $(round(loading; digits = 1)) s, and the first gradient $(round(first_gradient; digits = 1)) s more")

using LinearAlgebra, Printf, Random

const POINTS, FEATURES, ROUNDS = 1000, 20, 31

"A support vector machine, and its parameters with their values. `moving` says which of its data those are."
function machine(optimizer, moving::String)
    rng, model = MersenneTwister(1), Model(optimizer)
    points = randn(rng, POINTS, FEATURES)
    labels = sign.(points * randn(rng, FEATURES) + randn(rng, POINTS))
    @variables(model, begin w[1:FEATURES]; offset; slack[1:POINTS] >= 0 end)
    values = moving == "points" ? points : [1.0]
    parameters = map(value -> @variable(model, set = Parameter(value)), values)
    @constraint(model, labels .* ((moving == "points" ? parameters : points) * w .+ offset) .>= 1 .- slack)
    ridge, penalty = moving == "ridge" ? parameters[1] : 1, moving == "penalty" ? parameters[1] : 1
    @objective(model, Min, ridge * (dot(w, w) / 2) + penalty * sum(slack))
    return model, parameters, values
end

median(times::Vector{Float64}) = sort(times)[(end+1)÷2]

"The median seconds of setting the parameters, of a re-solve, and of a solve of the same data as matrices. The parameters move by `step`."
function measure(moving::String, warm::Bool, step::Float64)
    model, parameters, values = machine(DOpt.Optimizer, moving)
    rng, red = MersenneTwister(2), DOpt.solve(model)
    setting, whole, solver = zeros(ROUNDS), zeros(ROUNDS), zeros(ROUNDS)
    alone = nothing
    for round in 1:ROUNDS
        nearby = values .* (1 .+ step * randn(rng, size(values)))
        setting[round] = @elapsed set_parameter_value.(parameters, nearby)
        whole[round] = @elapsed red = DOpt.solve(model; warm_start = warm ? red : nothing)
        (; A, b, c, cones, P) = unsafe_backend(model).form.problem
        solver[round] = @elapsed alone = DOpt.solve(A, b, c, cones; P, lazy = true, warm_start = warm ? alone : nothing)
        @assert alone.value ≈ red.value
    end
    return median(setting), median(whole), median(solver)
end

println("parameters  start   step   setting   re-solve     solver   ratio")
for moving in ("penalty", "ridge", "points"), (warm, step) in ((false, 1e-3), (true, 1e-3), (true, 1e-7))
    setting, whole, solver = measure(moving, warm, step)
    @printf("%-10s  %-5s %6.0e %6.2f ms %7.2f ms %7.2f ms %7.2f\n", moving, warm ? "warm" : "cold", step, 1e3setting, 1e3whole, 1e3solver, whole / solver)
end

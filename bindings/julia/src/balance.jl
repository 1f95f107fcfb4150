# The units in which the library would give a problem to an outside solver.

"""
The problem W A D, W b, cost D c and cost D P D, whose data are near 1, with its `D`, `W` and `cost`;
or `nothing` if that would change little. W maps the cones onto themselves.
"""
function balanced(problem::Problem)
    m, n = size(problem.A)
    A, P, cones = describe(problem.A), describe(problem.P), map(CCone, problem.cones)
    description = CProblem(sizeof(CProblem), 0, m, n, address(A), address(problem.b), address(problem.c), address(P), address(cones), length(cones))
    columns, cost, places, weights = zeros(n), Ref(0.0), zeros(Int64, 2m), zeros(2m)
    call(:dopt_private_balance, problem, A, P, cones) do f
        ccall(f, Int32, (Ref{CProblem}, Doubles, Ref{Float64}, Ptr{Int64}, Doubles), description, columns, cost, places, weights)
    end
    cost[] == 0 && return nothing
    used = weights .!= 0
    D, W = Diagonal(columns), sparse(repeat(1:m; inner = 2)[used], places[used] .+ 1, weights[used], m, m)
    quadratic = problem.P === nothing ? nothing : cost[] * (D * problem.P * D)
    return (problem = Problem(W * problem.A * D, W * problem.b, cost[] * (D * problem.c), problem.cones, quadratic), D = D, W = W, cost = cost[])
end

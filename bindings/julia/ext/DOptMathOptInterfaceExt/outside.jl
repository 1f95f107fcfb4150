# Any MathOptInterface optimizer as the forward solver of DOpt.solve.

"A set and a matrix M such that s is in the cone when M s is in the set; then y = M' W d."
function pose(cone::Cone)
    kind, n = cone.kind, cone.dim
    kind == :Box && return pose_box(cone)
    set = matching_set(cone)
    embedding = embed(set)
    M = sparse(Diagonal(1 ./ embedding.weights)) * sparse(embedding.T')
    return set, kind == :PSDLower ? M[:, [upper_place(i, j) for i in 1:n for j in i:n]] : M
end

function matching_set(cone::Cone)
    kind, n = cone.kind, cone.dim
    kind == :Zero && return MOI.Zeros(n)
    kind == :Nonnegative && return MOI.Nonnegatives(n)
    kind == :SecondOrder && return MOI.SecondOrderCone(n)
    kind == :RotatedSecondOrder && return MOI.RotatedSecondOrderCone(n)
    kind in (:PSDLower, :PSDUpper) && return MOI.PositiveSemidefiniteConeTriangle(n)
    kind == :Exponential && return MOI.ExponentialCone()
    kind == :DualExponential && return MOI.DualExponentialCone()
    kind == :Power && return MOI.PowerCone(cone.parameters[1])
    kind == :DualPower && return MOI.DualPowerCone(cone.parameters[1])
    kind == :HermitianPSD && return MOI.HermitianPositiveSemidefiniteConeTriangle(n)
    throw(InputError("cones has a $kind, for which MathOptInterface has no set; give a function as the solver"))
end

# t ≥ 0, and u − t lower ≥ 0 and t upper − u ≥ 0 for the finite bounds.
function pose_box(cone::Cone)
    n = cone.dim - 1
    entries, row = [(1, 1, 1.0)], 1
    for (k, bound) in enumerate(cone.parameters)
        isfinite(bound) || continue
        side, row = k <= n ? 1.0 : -1.0, row + 1
        push!(entries, (row, 1, -side * bound), (row, 1 + mod1(k, n), side))
    end
    return MOI.Nonnegatives(row), assemble(entries, row, n + 1)
end

"The function constants + M x."
function affine(constants::Vector{Float64}, M::SparseMatrixCSC, x::Vector{MOI.VariableIndex})
    rows, columns, values = findnz(M)
    products = MOI.VectorAffineTerm{Float64}[
        MOI.VectorAffineTerm(rows[k], MOI.ScalarAffineTerm(values[k], x[columns[k]])) for k in eachindex(rows)
    ]
    return MOI.VectorAffineFunction(products, constants)
end

function objective_function(problem::DOpt.Problem, x::Vector{MOI.VariableIndex})
    linear, P = MOI.ScalarAffineTerm.(problem.c, x), problem.P
    (P === nothing || iszero(P)) && return MOI.ScalarAffineFunction(linear, 0.0)
    i, j, v = findnz(sparse(P))
    # An off-diagonal term stands for both of its entries.
    triangle = P isa SparseMatrixCSC && (all(i .<= j) || all(i .>= j))
    products = MOI.ScalarQuadraticTerm.(ifelse.(triangle .| (i .== j), v, v ./ 2), x[i], x[j])
    return MOI.Utilities.canonical(MOI.ScalarQuadraticFunction(products, linear, 0.0))
end

DOpt.is_optimizer_type(::Type{<:MOI.AbstractOptimizer}) = true

function DOpt.call_optimizer(solver, problem::DOpt.Problem, options::Options)
    solver isa MOI.OptimizerWithAttributes || applicable(solver) || DOpt.refuse_solver(solver)
    optimizer = MOI.instantiate(solver; with_bridge_type = Float64)
    solver isa Type && !options.verbose && MOI.supports(optimizer, MOI.Silent()) && MOI.set(optimizer, MOI.Silent(), true)
    return solve_with(optimizer, problem)
end

"The `(x, y)` that an empty optimizer finds. `y` is `nothing` if it has no duals."
function solve_with(optimizer::MOI.ModelLike, problem::DOpt.Problem)
    model = MOI.Utilities.CachingOptimizer(MOI.Utilities.UniversalFallback(MOI.Utilities.Model{Float64}()), optimizer)
    x = MOI.add_variables(model, size(problem.A, 2))
    objective = objective_function(problem, x)
    MOI.set(model, MOI.ObjectiveSense(), MOI.MIN_SENSE)
    MOI.set(model, MOI.ObjectiveFunction{typeof(objective)}(), objective)

    At, posed, m = dropzeros(sparse(sparse(problem.A)')), [], 0
    for cone in problem.cones
        rows = collect(m+1:m+DOpt.rows(cone))
        m += length(rows)
        if cone.kind == :Nonnegative
            cone = DOpt.Nonnegative(length(filter!(row -> problem.b[row] < Inf, rows)))
        end
        isempty(rows) && continue
        set, M = pose(cone)
        f = affine(M * problem.b[rows], -M * sparse(At[:, rows]'), x)
        push!(posed, (MOI.add_constraint(model, f, set), rows, M, embed(set).weights))
    end

    MOI.optimize!(model)
    failure = solver_failure(model)
    failure === nothing || throw(failure)
    y = has_point(model, MOI.DualStatus()) ? zeros(m) : nothing
    for (index, rows, M, weights) in posed
        y === nothing || (y[rows] = M' * (weights .* MOI.get(model, MOI.ConstraintDual(), index)))
    end
    return MOI.get(model, MOI.VariablePrimal(), x), y
end

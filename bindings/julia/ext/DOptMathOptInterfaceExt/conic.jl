# A program whose functions are convex quadratics at the present parameters, as a conic problem.
#
# An inequality g(x) − ½‖Rx‖² ≥ 0, with g affine, is lifted to (1, g(x), Rx) in a rotated second-order cone.
# R is then held fixed, and any change of the constraint's function counts as a change of g. That is
# exact, so parameters may stand in the quadratic part too, and nothing differentiates a factorisation.

"The quadratic inequality in `row` of the program, which takes `rows` of the conic problem."
struct Lift
    row::Int
    rows::UnitRange{Int}
end

struct ConicForm
    problem::DOpt.Problem
    rows::Rows
    selection::Sparse # takes the program's rows to these
    lifts::Vector{Lift}
    constant::Float64 # of the objective that is minimised
end

"Why a program has no conic form. `entry` is the entry of F at fault."
struct NotConic
    entry::Int
    reason::String
end

# With its diagonal scaled to 1, a matrix counts as semidefinite if no eigenvalue is below minus this.
# That leaves room for the rounding of a product such as X'X, in the model's precision.
negative_allowance(precision::Type) = Float64(eps(precision))^(2 / 3)

"The rows and columns of Q that are not zero, their scales, and Q on them with a unit diagonal; or `nothing` if that has none."
function unit_diagonal(Q::Sparse)
    support = unique!(sort(rowvals(Q)))
    part = Q[support, support]
    all(>(0), diag(part)) || return nothing
    scales = sqrt.(Vector(diag(part)))
    return support, scales, Diagonal(1 ./ scales) * part * Diagonal(1 ./ scales)
end

function is_semidefinite(Q::Sparse, precision::Type)
    scaled = unit_diagonal(Q)
    scaled === nothing && return false
    return isdiag(scaled[3]) || issuccess(cholesky(Symmetric(scaled[3] + negative_allowance(precision) * I); check = false))
end

"A matrix R with R'R = Q, for a semidefinite Q."
function square_root(Q::Sparse)
    support, scales, C = unit_diagonal(Q)
    R = isdiag(C) ? identity_matrix(length(support)) : unit_square_root(C)
    return R * sparse(eachindex(support), support, scales, length(support), size(Q, 2))
end

function unit_square_root(C::Sparse)
    factors = cholesky(Symmetric(C); check = false)
    issuccess(factors) && return sparse(sparse(factors.L)')[:, invperm(factors.p)]
    values, vectors = eigen(Symmetric(Matrix(C)))
    kept = values .> length(values) * eps(values[end])
    return sparse(sqrt.(values[kept]) .* vectors[:, kept]')
end

"The program's ConicForm, or a NotConic."
function conic_form(program::Program)
    F, v, rows, spread = program.F, program.values, program.rows, spreading(program)
    is_quadratic(F) || return NotConic(first_nonlinear(F), "is nonlinear")
    parts, n = quadratic_parts(F, program.fixed, v), size(spread, 2)
    columns = cumsum(.!program.fixed)
    curvature(entry) = dropzeros(assemble(Triplet[(columns[a], columns[b], q) for (a, b, q) in get(parts, entry, Triplet[])], n, n))
    values, J = evaluate(F, v), jacobian(F, v) * spread
    # A constant may be infinite, as a bound is. The library judges those.
    check_finite("at its parameters; check their values", nonzeros(J), filter(isnan, values), Float64[e[3] for (_, part) in parts for e in part])

    P = program.sense * curvature(1)
    is_semidefinite(P, program.precision) || return NotConic(1, program.sense > 0 ? "is not convex" : "is not concave")
    roots, inequality = Pair{Int,Sparse}[], inequalities(rows)
    for entry in sort!(filter!(>(1), collect(keys(parts)))), k in rows.T.colptr[entry]:rows.T.colptr[entry+1]-1
        row, Q = rows.T.rowval[k], -rows.T.nzval[k] * curvature(entry)
        (nnz(Q) == 0 || rows.offset[row] == Inf) && continue
        liftable = inequality[row] && block_of(program, entry).embedding.U === nothing
        liftable && is_semidefinite(Q, program.precision) || return NotConic(entry, "is not a convex quadratic inequality")
        push!(roots, row => square_root(Q))
    end

    lifted, selection, lifts = lift(rows, roots)
    A, b = -(lifted.T * J + lifted.E), lifted.T * values + lifted.offset
    problem = problem_data(program, A, b, program.sense * Vector(J[1, :]), P, lifted.cones)
    return ConicForm(problem, lifted, selection, lifts, program.sense * values[1])
end

function first_nonlinear(F::Functions)
    any(part -> part.objective, F.evaluated) && return 1
    return minimum(entry for part in F.evaluated for (entry, degree) in zip(part.entries, part.degrees) if degree == NONLINEAR)
end

block_number(program::Program, entry::Int) = searchsortedlast(program.blocks, entry; by = x -> x isa Block ? first(x.entries) : x)
block_of(program::Program, entry::Int) = program.blocks[block_number(program, entry)]

"The rows with each of `roots`, a row and its R, moved to a cone of its own at the end."
function lift(rows::Rows, roots::Vector{Pair{Int,Sparse}})
    m, n = size(rows.E)
    isempty(roots) && return rows, identity_matrix(m), Lift[]
    kept, cones, before = trues(m), Cone[], 0
    kept[map(first, roots)] .= false
    for cone in rows.cones
        own = before .+ (1:DOpt.rows(cone))
        append_cone!(cones, cone.kind == :Nonnegative ? DOpt.Nonnegative(count(kept[own])) : cone)
        before += length(own)
    end

    chosen, E, lifts, total = Triplet[(i, row, 1.0) for (i, row) in enumerate(findall(kept))], Triplet[], Lift[], count(kept)
    for (row, R) in roots
        push!(cones, DOpt.RotatedSecondOrder(2 + size(R, 1)))
        push!(lifts, Lift(row, total .+ (1:cones[end].dim)))
        push!(chosen, (total + 2, row, 1.0))
        append_shifted!(E, R, total + 2, 0, 1.0)
        total += cones[end].dim
    end
    S = assemble(chosen, total, m)
    offset = S * rows.offset
    offset[[first(lift.rows) for lift in lifts]] .= 1
    return Rows(S * rows.T, S * rows.E + assemble(E, total, n), S * rows.B, offset, cones), S, lifts
end

"The multipliers of the conic problem at x, from those of the program's rows."
function lifted_multipliers(form::ConicForm, x::Vector{Float64}, y::Vector{Float64})
    lifted, Ex = form.selection * y, form.rows.E * x
    for lift in form.lifts
        u = Ex[lift.rows[3:end]]
        lifted[lift.rows] = y[lift.row] * [dot(u, u) / 2; 1; -u]
    end
    return lifted
end

"The index of the constraint that is not conic, or `nothing` if it is the objective."
function culprit(program::Program, fault::NotConic)
    return fault.entry == 1 ? nothing : findfirst(==(block_number(program, fault.entry)), program.keys.constraints)
end

function explain(program::Program, fault::NotConic)
    index = culprit(program, fault)
    subject = index === nothing ? "an objective" : index isa MOI.ConstraintIndex ? label(program.keys.model, index) : "a constraint"
    return "model has $subject that $(fault.reason). State it with cones, or give the model a nonlinear solver, " *
           "such as Ipopt, whose solution DOpt then differentiates"
end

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
    maps::Maps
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
    isdiag(Q) && return all(>=(0), nonzeros(Q))
    scaled = unit_diagonal(Q)
    return scaled !== nothing && issuccess(cholesky(Symmetric(scaled[3] + negative_allowance(precision) * I); check = false))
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

"""
The program's ConicForm, or a NotConic. `previous` may be the form of the same program with other fixed values and
other finite bounds. Whatever those cannot change is then taken from it.
"""
function conic_form(program::Program, previous::Union{Nothing,ConicForm} = nothing)
    F, v = program.F, program.values
    is_quadratic(F) || return NotConic(first_nonlinear(F), "is nonlinear")
    moving = moving_quadratics(F)
    parts = previous === nothing || !isempty(moving) ? quadratic_parts(program.quadratic, program.fixed, v) : Dict{Int,Vector{Triplet}}()
    values, evaluated = evaluate(program.constant, v), evaluated_slopes(F, v)
    # A constant may be infinite, as a bound is. The library judges those.
    check_finite(AT_PARAMETERS, filter(isnan, values), Float64[e[3] for (_, part) in parts for e in part])

    if previous === nothing || 1 in moving
        P = program.sense * curvature(program, parts, 1)
        is_semidefinite(P, program.precision) || return NotConic(1, program.sense > 0 ? "is not convex" : "is not concave")
    else
        P = previous.problem.P
    end
    if previous === nothing || any(>(1), moving)
        roots = constraint_roots(program, parts)
        roots isa NotConic && return roots
        rows, selection, lifts = lift(program.rows, roots)
        maps = Maps(program, rows, evaluated)
    else
        (; selection, lifts, maps) = previous
        (; T, E, B, cones) = previous.rows
        rows = Rows(T, E, B, lifted_offset(program.rows.offset, selection, lifts), cones)
    end

    at_zero = sources(v, evaluated)
    A, c = apply(maps.A, at_zero), maps.c * at_zero
    check_finite(AT_PARAMETERS, nonzeros(A), c)
    problem = problem_data(program, A, rows.T * values + rows.offset, c, P, rows.cones)
    return ConicForm(problem, rows, selection, lifts, maps, program.sense * values[1])
end

const AT_PARAMETERS = "at its parameters; check their values"

"The Hessian of an entry of F in the library's variable, from the `quadratic_parts`."
function curvature(program::Program, parts::Dict{Int,Vector{Triplet}}, entry::Int)
    n, columns = size(program.rows.E, 2), cumsum(.!program.fixed)
    return dropzeros(assemble(Triplet[(columns[a], columns[b], q) for (a, b, q) in get(parts, entry, Triplet[])], n, n))
end

"Each row that is a quadratic inequality, with its R; or a NotConic."
function constraint_roots(program::Program, parts::Dict{Int,Vector{Triplet}})
    rows = program.rows
    roots, inequality = Pair{Int,Sparse}[], inequalities(rows)
    for entry in sort!(filter!(>(1), collect(keys(parts)))), k in nzrange(rows.T, entry)
        row, Q = rows.T.rowval[k], -rows.T.nzval[k] * curvature(program, parts, entry)
        (nnz(Q) == 0 || rows.offset[row] == Inf) && continue
        liftable = inequality[row] && block_of(program, entry).embedding.U === nothing
        liftable && is_semidefinite(Q, program.precision) || return NotConic(entry, "is not a convex quadratic inequality")
        push!(roots, row => square_root(Q))
    end
    return roots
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
    kept = trues(m)
    kept[map(first, roots)] .= false
    cones = kept_cones(rows.cones, kept)

    chosen, E, lifts, total = Triplet[(i, row, 1.0) for (i, row) in enumerate(findall(kept))], Triplet[], Lift[], count(kept)
    for (row, R) in roots
        push!(cones, DOpt.RotatedSecondOrder(2 + size(R, 1)))
        push!(lifts, Lift(row, total .+ (1:cones[end].dim)))
        push!(chosen, (total + 2, row, 1.0))
        append_shifted!(E, R, total + 2, 0, 1.0)
        total += cones[end].dim
    end
    S = assemble(chosen, total, m)
    return Rows(S * rows.T, S * rows.E + assemble(E, total, n), S * rows.B, lifted_offset(rows.offset, S, lifts), cones), S, lifts
end

function lifted_offset(offset::Vector{Float64}, selection::Sparse, lifts::Vector{Lift})
    lifted = selection * offset
    foreach(lift -> lifted[first(lift.rows)] = 1, lifts)
    return lifted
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

function explain(program::Program, fault::NotConic)
    index = entry_owner(program.keys, program, fault.entry)
    subject = index === nothing ? "an objective" : index isa MOI.ConstraintIndex ? label(program.keys.model, index) : "a constraint"
    return "model has $subject that $(fault.reason). State it with cones, or give the model a nonlinear solver, " *
           "such as Ipopt, whose solution DOpt then differentiates"
end

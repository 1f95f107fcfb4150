# The entries of F's Jacobian are linear in a vector of sources: 1, the values of v, and the slopes that the evaluators give.
# Such maps are worked out once, so that new parameters cost a few sparse products.

"A sparse matrix with one `pattern`, whose stored entries are `map` times some sources."
struct MatrixMap
    pattern::Sparse
    map::Sparse
end

"An entry of a matrix gains `coefficient` times a source."
struct Contribution
    row::Int
    column::Int
    source::Int
    coefficient::Float64
end

function MatrixMap(list::Vector{Contribution}, m::Int, n::Int, source_count::Int)
    pattern = assemble(Triplet[(c.row, c.column, 0.0) for c in list], m, n)
    position(c) = pattern.colptr[c.column] - 1 + searchsortedfirst(view(pattern.rowval, nzrange(pattern, c.column)), c.row)
    return MatrixMap(pattern, assemble(Triplet[(position(c), c.source, c.coefficient) for c in list], nnz(pattern), source_count))
end

function apply(matrix::MatrixMap, sources::Vector{Float64})
    pattern = matrix.pattern
    return SparseMatrixCSC(size(pattern)..., pattern.colptr, pattern.rowval, matrix.map * sources)
end

"The sources at v, where the evaluators have these slopes."
sources(v::Vector{Float64}, evaluated::Vector{Triplet}) = vcat([1.0], v, map(last, evaluated))

"""
The maps of a program's rows. `A` and `c` take the sources at x = 0. `J` and `gradient`, the derivatives of the rows
and of the objective in the fixed variables, take those at the solution. `H` takes the weights of the Lagrangian
to the part of its Hessian that F's terms give, in the columns of the fixed variables.
"""
struct Maps
    A::MatrixMap
    c::Sparse
    J::MatrixMap
    gradient::Sparse
    H::MatrixMap
end

"`evaluated` is the program's `evaluated_slopes`, at any point."
function Maps(program::Program, rows::Rows, evaluated::Vector{Triplet})
    fixed, T, (m, n) = program.fixed, rows.T, size(rows.E)
    columns, total = cumsum(.!fixed), length(fixed)
    in_A, in_J, in_H, in_c, in_gradient = Contribution[], Contribution[], Contribution[], Triplet[], Triplet[]
    function add_slope!(entry::Int, place::Int, source::Int, coefficient::Float64)
        in_rows, in_objective, column, sign = fixed[place] ? (in_J, in_gradient, place, 1.0) : (in_A, in_c, columns[place], -1.0)
        entry == 1 && push!(in_objective, (column, source, program.sense * coefficient))
        for k in nzrange(T, entry)
            push!(in_rows, Contribution(T.rowval[k], column, source, sign * T.nzval[k] * coefficient))
        end
    end
    for t in program.F.terms, (a, b) in ((t.a, t.b), (t.b, t.a))
        a != 0 && t.coefficient != 0 && degree(t, fixed) < 2 || continue
        add_slope!(t.row, a, 1 + b, t.coefficient)
        b != 0 && fixed[a] && push!(in_H, Contribution(b, a, t.row, t.coefficient))
    end
    for (k, (entry, place, _)) in enumerate(evaluated)
        add_slope!(entry, place, 1 + total + k, 1.0)
    end
    for j in 1:n, k in nzrange(rows.E, j)
        push!(in_A, Contribution(rows.E.rowval[k], j, 1, -rows.E.nzval[k]))
    end
    count = 1 + total + length(evaluated)
    return Maps(
        MatrixMap(in_A, m, n, count), assemble(in_c, n, count), MatrixMap(in_J, m, total, count), assemble(in_gradient, total, count),
        MatrixMap(in_H, total, total, program.F.count),
    )
end

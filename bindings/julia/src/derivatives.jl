const PARTS = (:A, :b, :c, :P)

"""
    jvp(red; dA = nothing, db = nothing, dc = nothing, dP = nothing) -> (; x, y, s, info)

The change of the solution along a direction in the data. `nothing` is zero, and the matrices may
have any pattern. `info` has the linear solve's `residual`, the relative size of the part that is
`inconsistent`, its `warnings`, and an estimate of the derivative's relative `error`.

    jvp(red; objective = (), coefficients = (), rhs = (), parameters = ()) -> (; x, y, info, value)

The same for a reduced JuMP or MathOptInterface model. Each keyword takes pairs, `key => change`,
and `value` is the change of the objective.
"""
jvp(red::Reduction; directions...) = scoped_jvp(red, nothing; directions...)

"If it is `quiet`, its warnings stand only in its `info`."
function scoped_jvp(red::Reduction{T}, scope::Union{Nothing,Scope}, quiet::Bool = false; dA = nothing, db = nothing, dc = nothing, dP = nothing) where {T}
    m, n = red.A.shape
    matrices = (as_matrix("dA", dA, (m, n)), as_matrix("dP", dP, (n, n)))
    A, P = map(describe, matrices)
    b, c = as_vector("db", db, m), as_vector("dc", dc, n)
    x, y, s = zeros(n), zeros(m), zeros(m)
    info = linear_solve(red, scope, :dopt_jvp, matrices, A, b, c, P; quiet) do f, options, out
        ccall(
            f, Int32,
            (UInt64, Int64, Ptr{CMatrix}, Doubles, Doubles, Ptr{CMatrix},
             Doubles, Doubles, Doubles, Ref{COptions}, Ref{CSolveInfo}),
            red.handle, 1, address(A), address(b), address(c), address(P), x, y, s, options, out,
        )
    end
    return (x = narrow(T, x), y = narrow(T, y), s = narrow(T, s), info = info)
end

"""
    vjp(red; dx = nothing, dy = nothing, ds = nothing, wrt) -> (; A, b, c, P, info)

The gradient of `dx'x + dy'y + ds's` in the data, each part laid out like its input: a sparse one
keeps its pattern. `wrt` lists the parts to compute, out of `(:A, :b, :c, :P)`, and the others are
`nothing`; by default it is all that the problem has. `info` is as in [`jvp`](@ref).

    vjp(red; dx = (), dy = (), wrt) -> (; objective, coefficients, rhs, parameters, info)

The same for a reduced JuMP or MathOptInterface model. The seeds are pairs, `key => weight`.
"""
vjp(red::Reduction; seeds...) = scoped_vjp(red, nothing; seeds...)

function scoped_vjp(red::Reduction{T}, scope::Union{Nothing,Scope}; dx = nothing, dy = nothing, ds = nothing, wrt = red.parts) where {T}
    m, n = red.A.shape
    x, y, s = as_vector("dx", dx, n), as_vector("dy", dy, m), as_vector("ds", ds, m)
    g = allocate_gradient(red, wrt)
    info = linear_solve(red, scope, :dopt_vjp, x, y, s, g) do f, options, out
        ccall(
            f, Int32,
            (UInt64, Int64, Doubles, Doubles, Doubles, Doubles, Doubles, Doubles, Doubles, Ref{COptions}, Ref{CSolveInfo}),
            red.handle, 1, address(x), address(y), address(s),
            address(g.A), address(g.b), address(g.c), address(g.P), options, out,
        )
    end
    return merge(map(part -> narrow(T, part), g), (info = info,))
end

"""
    value_gradient(red; wrt) -> (; A, b, c, P)

The gradient of the optimal value, laid out as by [`vjp`](@ref), also for a model. It needs no solve.
"""
value_gradient(red::Reduction; wrt = red.parts) = scoped_value_gradient(red, nothing, wrt)

function scoped_value_gradient(red::Reduction{T}, scope::Union{Nothing,Scope}, wrt) where {T}
    g, id = allocate_gradient(red, wrt), [Base.unsafe_convert(UInt64, red.handle)]
    described, out = describe(scope), [blank(CSolveInfo)[]]
    options = COptions(red.options; scope = address(described))
    statuses() = [out[1].status]
    outcomes = call_batch(f -> call_value_gradients(f, id, g, options, out), statuses, VALUE_GRADIENTS, red.A.shape, red, g, scope, described)
    isempty(outcomes) || warn(outcomes[1][2], warning_names(out[1].warnings), red.options.strict)
    return map(part -> narrow(T, part), g)
end

const VALUE_GRADIENTS = :dopt_private_value_gradient_batch

function call_value_gradients(f::Ptr{Cvoid}, ids::Vector{UInt64}, g::NamedTuple, options::COptions, out::Vector{CSolveInfo})
    return ccall(
        f, Int32, (Ptr{UInt64}, Int64, Doubles, Doubles, Doubles, Doubles, Ref{COptions}, Ptr{CSolveInfo}),
        ids, length(ids), address(g.A), address(g.b), address(g.c), address(g.P), options, out,
    )
end

"`wrt` as a tuple, checked against the names that it may hold."
function wanted_parts(wrt, names::Tuple)
    parts = wrt isa Union{Tuple,AbstractVector,AbstractSet} ? Tuple(wrt) : (wrt,)
    all(in(names), parts) || throw(InputError("wrt is $(repr(wrt)); choose among $names"))
    return parts
end

function allocate_gradient(red, wrt)
    (m, n), parts = red.A.shape, wanted_parts(wrt, PARTS)
    return (
        A = :A in parts ? allocate(red.A) : nothing,
        b = :b in parts ? zeros(m) : nothing,
        c = :c in parts ? zeros(n) : nothing,
        P = :P in parts ? allocate(something(red.P, Pattern((n, n)))) : nothing,
    )
end

"Runs `body(address, options, out)`, the ccall of a JVP or a VJP, and passes on its warnings."
function linear_solve(body::Function, red::Reduction, scope::Union{Nothing,Scope}, name::Symbol, roots...; quiet::Bool = false)
    described, out = describe(scope), blank(CSolveInfo)
    options = COptions(red.options; scope = address(described))
    outcome = call(f -> body(f, options, out), name, scope, described, roots...)
    info = solve_info(out[])
    outcome.status == STATUS_WARNING && !quiet && warn(outcome, info.warnings, red.options.strict)
    return info
end

solve_info(c::CSolveInfo) = (residual = c.residual, inconsistent = c.inconsistent, warnings = warning_names(c.warnings), error = c.error)

# The derivatives of a batch. Directions and gradients have the forms of the data, so that the
# gradient of a shared part is the sum over the items.

"`values` with a column for each of `count` items; `nothing` stays."
per_item(values::Nothing, count::Int) = nothing
per_item(values::Matrix{Float64}, count::Int) = size(values, 2) == count ? values : repeat(values, 1, count)

function check_items(label::String, name::Symbol, part, count::Int)
    given = item_count(name, part)
    given in (nothing, count) || throw(InputError("$label holds $given items, but the batch has $count"))
end

"A seed or a direction with `rows` entries for each item. A vector stands for every item."
function batch_vectors(label::String, part, rows::Int, count::Int)
    check_items(label, :b, part, count)
    form = form_of(:b, part)
    return per_item(item_values(label, part, as_vector(label, item(part, 1, form), rows), form), count)
end

"The first item of a direction in a matrix, and the values of all items."
function batch_matrices(label::String, part, shape::Dims{2}, count::Int)
    check_items(label, :A, part, count)
    form = form_of(:A, part)
    first = as_matrix(label, item(part, 1, form), shape)
    return first, per_item(item_values(label, part, first, form), count)
end

function jvp(red::BatchReduction{T}; dA = nothing, db = nothing, dc = nothing, dP = nothing) where {T}
    (m, n), count = red.A.shape, length(red.value)
    matrices = (batch_matrices("dA", dA, (m, n), count), batch_matrices("dP", dP, (n, n), count))
    A, P = describe(matrices[1]...), describe(matrices[2]...)
    b, c = batch_vectors("db", db, m, count), batch_vectors("dc", dc, n, count)
    x, y, s = zeros(n, count), zeros(m, count), zeros(m, count)
    info = linear_solves(red, :dopt_jvp_batch, matrices, A, b, c, P) do f, options, out
        ccall(
            f, Int32,
            (Ptr{UInt64}, Int64, Ptr{CMatrix}, Doubles, Doubles, Ptr{CMatrix},
             Doubles, Doubles, Doubles, Ref{COptions}, Ptr{CSolveInfo}),
            red.handles, count, address(A), address(b), address(c), address(P), x, y, s, options, out,
        )
    end
    return (x = narrow(T, x), y = narrow(T, y), s = narrow(T, s), info = info)
end

function vjp(red::BatchReduction; dx = nothing, dy = nothing, ds = nothing, wrt = red.parts)
    (m, n), count = red.A.shape, length(red.value)
    x, y, s = batch_vectors("dx", dx, n, count), batch_vectors("dy", dy, m, count), batch_vectors("ds", ds, m, count)
    layout = allocate_gradient(red, wrt)
    g = gradient_columns(layout, count)
    info = linear_solves(red, :dopt_vjp_batch, x, y, s, g) do f, options, out
        ccall(
            f, Int32,
            (Ptr{UInt64}, Int64, Doubles, Doubles, Doubles, Doubles, Doubles, Doubles, Doubles, Ref{COptions}, Ptr{CSolveInfo}),
            red.handles, count, address(x), address(y), address(s),
            address(g.A), address(g.b), address(g.c), address(g.P), options, out,
        )
    end
    return merge(in_forms(red, layout, g), (info = info,))
end

value_gradient(red::BatchReduction; wrt = red.parts) = weighted_value_gradient(red, ones(length(red.value)), wrt)

"The gradient of `weights'value`."
function weighted_value_gradient(red::BatchReduction, weights::AbstractVector, wrt)
    layout = allocate_gradient(red, wrt)
    weighted = map(columns -> columns === nothing ? nothing : columns .* weights', value_gradient_columns(red, layout))
    return in_forms(red, layout, weighted)
end

"The stored values of each item's own value gradient, as columns."
function value_gradient_columns(red::BatchReduction, layout::NamedTuple)
    g, ids = gradient_columns(layout, length(red.value)), open_ids(red.handles)
    linear_solves((f, options, out) -> call_value_gradients(f, ids, g, options, out), red, VALUE_GRADIENTS, red, g)
    return g
end

gradient_columns(layout::NamedTuple, count::Int) =
    map(part -> part === nothing ? nothing : zeros(length(stored_values(part)), count), layout)

"Gradients in the forms of the data, from one item's `layout` and the columns of all."
function in_forms(red::BatchReduction{T}, layout::NamedTuple, g::NamedTuple) where {T}
    return map(layout, g, red.forms) do part, columns, form
        part === nothing && return nothing
        form == :shared && return narrow(T, filled(part, vec(sum(columns; dims = 2))))
        form == :stacked && return narrow(T, reshape(columns, size(part)..., size(columns, 2)))
        return [narrow(T, filled(part, column)) for column in eachcol(columns)]
    end
end

"Runs `body(address, options, out)`, the ccall of a batch's JVP or VJP, and passes on its warnings."
function linear_solves(body::Function, red::BatchReduction, name::Symbol, roots...)
    options, out = COptions(red.options), fill(blank(CSolveInfo)[], length(red.value))
    outcomes = call_batch(f -> body(f, options, out), () -> [solve.status for solve in out], name, red.A.shape, roots...)
    info = map(solve_info, out)
    warn_of_items(i -> info[i].warnings, outcomes, red.options.strict)
    return info
end

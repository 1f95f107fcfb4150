# Batches: problems with one pattern and one list of cones, which the library takes across the cores.

"How many items a part of the data holds, or `nothing` if it is a single problem's."
item_count(name::Symbol, part) = nothing
item_count(name::Symbol, part::AbstractMatrix) = name in (:b, :c) && size(part, 2) != 1 ? size(part, 2) : nothing
item_count(name::Symbol, part::AbstractArray{<:Any,3}) = name in (:A, :P) ? size(part, 3) : nothing
item_count(name::Symbol, part::AbstractVector{<:AbstractMatrix}) = name in (:A, :P) ? length(part) : nothing

"The number of items, or `nothing` if the data are those of a single problem."
function batch_size(parts...)
    counts = [name => item_count(name, part) for (name, part) in zip(PARTS, parts) if item_count(name, part) !== nothing]
    isempty(counts) && return nothing
    for (name, count) in counts
        count > 0 || throw(InputError("$name holds no items; a batch needs at least one"))
        count == counts[1][2] || throw(InputError("$name holds $count items, but $(counts[1][1]) holds $(counts[1][2]); make them agree"))
    end
    return counts[1][2]
end

"How a part is given: once for all items, with a last axis for the items, or as a vector of matrices."
form_of(name::Symbol, part) = item_count(name, part) === nothing ? :shared : part isa AbstractVector ? :list : :stacked

item(part, i::Int, form::Symbol) = form == :shared ? part : form == :list ? part[i] : collect(selectdim(part, ndims(part), i))

"The stored values of a part, with a column for each item, or one for all. `first` is the first item's, checked."
item_values(name::String, part, first::Nothing, form::Symbol) = nothing

function item_values(name::String, part, first::AbstractArray, form::Symbol)
    form == :shared && return reshape(collect(stored_values(first)), :, 1)
    if form == :stacked
        check_real(name, part)
        return copyto!(Matrix{Float64}(undef, length(first), size(part, ndims(part))), part)
    end
    pattern = Pattern(first)
    values = Matrix{Float64}(undef, entries(pattern), length(part))
    for (i, given) in enumerate(part)
        matrix = as_matrix("$name[$i]", given, pattern.shape)
        if !has_pattern(matrix, pattern)
            throw(InputError("$name[$i] stores other entries than $name[1]; give all items one pattern, with stored zeros where needed"))
        end
        values[:, i] = vec(stored_values(matrix))
    end
    return values
end

"The data of a batch. `first` has the sizes, patterns and cones of all."
struct Batch
    count::Int
    first::Problem
    values::NamedTuple{PARTS,NTuple{4,Union{Nothing,Matrix{Float64}}}}
    forms::NamedTuple{PARTS,NTuple{4,Symbol}}
end

function Batch(count::Int, A, b, c, cones, P)
    parts = (A, b, c, P)
    forms = map(form_of, PARTS, parts)
    items = map((part, form) -> item(part, 1, form), parts, forms)
    first = Problem(items[1:3]..., cones, items[4])
    values = map((name, part, form) -> item_values(String(name), part, getfield(first, name), form), PARTS, parts, forms)
    return Batch(count, first, NamedTuple{PARTS,NTuple{4,Union{Nothing,Matrix{Float64}}}}(values), NamedTuple{PARTS}(forms))
end

function Problem(batch::Batch, i::Int)
    parts = map(PARTS) do name
        first = getfield(batch.first, name)
        return batch.forms[name] == :shared ? first : filled(first, view(batch.values[name], :, i))
    end
    return Problem(parts..., batch.first.cones, batch.first.precision, batch.first.rounding)
end

"An array laid out like `model`, with these stored values."
function filled(model::AbstractArray, values::AbstractVector)
    result = copy(model)
    copyto!(stored_values(result), values)
    return result
end

"The reductions of a batch. `x`, `y` and `s` have a column for each item; `value` and `report` are vectors."
struct BatchReduction{T<:AbstractFloat}
    x::Matrix{T}
    y::Matrix{T}
    s::Matrix{T}
    value::Vector{T}
    handles::Handles
    cones::Vector{Cone}
    A::Pattern
    P::Union{Nothing,Pattern}
    forms::NamedTuple{PARTS,NTuple{4,Symbol}}
    parts::Tuple{Vararg{Symbol}} # the gradients that are made by default
    options::Options
end

function BatchReduction(batch::Batch, handles::Handles, options::Options)
    first, count = batch.first, batch.count
    m, n = size(first.A)
    x, y, s, value = zeros(n, count), zeros(m, count), zeros(m, count), zeros(count)
    call(:dopt_get_solution_batch) do f
        ccall(f, Int32, (Ptr{UInt64}, Int64, Doubles, Doubles, Doubles, Doubles), handles, count, x, y, s, value)
    end
    return BatchReduction{first.precision}(x, y, s, value, handles, first.cones, patterns(first)..., batch.forms, default_parts(first), options)
end

Base.propertynames(::BatchReduction) = (:x, :y, :s, :value, :report)
Base.close(red::BatchReduction) = close(red.handles)
Base.isopen(red::BatchReduction) = isopen(red.handles)

function Base.getproperty(red::BatchReduction, name::Symbol)
    name === :report || return getfield(red, name)
    return GC.@preserve red [Report(id, length(red.cones)) for id in open_ids(red.handles)]
end

function Base.show(io::IO, red::BatchReduction)
    m, n = red.A.shape
    print(io, "DOpt batch of $(length(red.value)) reductions ($m rows, $n variables", isopen(red) ? ")" : ", closed)")
end

function start_ids(start::BatchReduction, count::Int)
    ids = isopen(start) ? start.handles.ids : UInt64[]
    return UInt64[get(ids, i, 0) for i in 1:count]
end

function solve_batch(batch::Batch, solver, previous::Vector{UInt64}, options::Options)
    collect_dropped()
    first = batch.first
    handles = Handles(batch.count, batch.count * estimated_bytes(patterns(first)..., first.cones))
    try
        outcomes = is_own_solver(solver) ? solve_items_in_core!(handles, batch, previous, options) :
                   solve_items_outside!(handles, batch, solver, previous, options)
        red = BatchReduction(batch, handles, options)
        warn_of_items(i -> Report(handles.ids[i], length(red.cones)).warnings, outcomes, options.strict)
        return red
    catch
        close(handles)
        rethrow()
    end
end

function solve_items_in_core!(handles::Handles, batch::Batch, previous::Vector{UInt64}, options::Options)
    first, values, count = batch.first, batch.values, batch.count
    m, n = size(first.A)
    A, P, cones = describe(first.A, values.A), describe(first.P, values.P), map(CCone, first.cones)
    shared = sum(batch.forms[i] == :shared ? 1 << (i - 1) : 0 for i in 1:4)
    description = CProblem(sizeof(CProblem), shared, m, n, address(A), address(values.b), address(values.c), address(P), address(cones), length(cones))
    settings, statuses = CPrivateOptions(options, pointer(previous), first.rounding), zeros(Int32, count)
    return call_batch(() -> statuses, :dopt_solve_batch, (m, n), batch, A, P, cones, previous) do f
        ccall(f, Int32, (Int64, Ref{CProblem}, Ref{CPrivateOptions}, Ptr{UInt64}, Ptr{Int32}), count, description, settings, handles, statuses)
    end
end

function solve_items_outside!(handles::Handles, batch::Batch, solver, previous::Vector{UInt64}, options::Options)
    outcomes = Pair{Int,Outcome}[]
    for i in 1:batch.count
        red = try
            solve_one(Problem(batch, i), solver, previous[i], options)
        catch failure
            rethrow(of_item(failure, i))
        end
        handles.ids[i] = disown(red.handle)
        red.outcome.status == STATUS_OK || push!(outcomes, i => red.outcome)
    end
    return outcomes
end

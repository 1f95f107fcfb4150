# Results and directions, keyed by a model's variables and constraints.

"A result that is read by indexing. An array of keys gives an array of results."
struct Lookup
    read::Function
    keys::String
end

Base.getindex(lookup::Lookup, keys...) = lookup.read(keys...)
Base.getindex(lookup::Lookup, keys::AbstractArray) = map(key -> lookup[key], keys)
Base.getindex(lookup::Lookup, key, keys::AbstractArray) = map(last -> lookup[key, last], keys)
Base.show(io::IO, lookup::Lookup) = print(io, "<index by ", lookup.keys, ">")
Base.broadcastable(lookup::Lookup) = Ref(lookup)

"The place in v of a variable."
function place(red::ModelReduction, key)
    found = get(red.program.places, DOpt.model_index(red.model, key), 0)
    found == 0 && throw(InputError("$key is not a variable of the model as it was reduced"))
    return found
end

function fixed_place(red::ModelReduction, key)
    found = place(red, key)
    red.program.fixed[found] || throw(InputError("$key is neither a parameter nor a fixed variable"))
    return found
end

"The Block of a constraint, or the place in v of the variable that it fixes."
function constraint(red::ModelReduction, key)
    index, program = DOpt.model_index(red.model, key), red.program
    haskey(program.blocks, index) && return program.blocks[index]
    haskey(program.fixings, index) && return program.fixings[index]
    throw(InputError("$key is not a constraint of the model as it was reduced"))
end

function block_with_coefficients(red::ModelReduction, key)
    block = constraint(red, key)
    block isa Block || throw(InputError("$key fixes a variable, and has no coefficients; use parameters"))
    return block
end

"A constraint's entries as MathOptInterface has them: one of a scalar constraint is a number."
function shaped(::ModelReduction{T}, block::Block, entries::Vector{Float64}) where {T}
    return block.scalar && length(entries) == 1 ? T(entries[1]) : Vector{T}(entries)
end

primal_lookup(red::ModelReduction{T}, v::Vector{Float64}) where {T} = Lookup(x -> T(v[place(red, x)]), "variable")

function dual_lookup(red::ModelReduction{T}, y::Vector{Float64}, slopes::Vector{Float64}) where {T}
    return Lookup("constraint") do key
        block = constraint(red, key)
        block isa Block || return T(slopes[block])
        return shaped(red, block, block.embedding.T' * y[block.rows] ./ block.embedding.weights)
    end
end

"Calls `visit(key, value)` for each pair. A pair of arrays stands for the pairs of their elements."
function each_pair(visit::Function, name::String, pairs)
    for pair in (pairs isa Pair ? (pairs,) : pairs)
        pair isa Pair || throw(InputError("$name holds a $(typeof(pair)); give pairs, as in $name = [key => 1.0]"))
        key, value = pair
        if !(key isa AbstractArray)
            visit(key, value)
        elseif value isa AbstractArray && size(value) == size(key)
            foreach(visit, key, value)
        else
            throw(InputError("$name pairs $(length(key)) keys with a $(summary(value)); give an array of their shape"))
        end
    end
end

"The `count` finite numbers that go with a key."
function numbers(name::String, key, value, count::Int)
    if !(value isa Union{Real,Tuple,AbstractVector} && length(value) == count && all(x -> x isa Real && isfinite(x), value))
        throw(InputError("$name pairs $key with $value; give " * (count == 1 ? "a finite number" : "a vector of $count finite numbers")))
    end
    return copyto!(zeros(count), value)
end

number(name::String, key, value) = numbers(name, key, value, 1)[1]

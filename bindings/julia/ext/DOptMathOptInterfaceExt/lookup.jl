# Results and directions, keyed by a model's variables, expressions and constraints.

"A result that is read by indexing. A container of keys gives the same container of results."
struct Lookup
    read::Function
    description::String
end

Base.getindex(lookup::Lookup, keys...) = lookup.read(keys...)
Base.getindex(lookup::Lookup, keys::AbstractArray) = (key -> lookup[key]).(keys)
Base.getindex(lookup::Lookup, key, keys::AbstractArray) = (last -> lookup[key, last]).(keys)
Base.getindex(lookup::Lookup, keys::AbstractArray, key) = (first -> lookup[first, key]).(keys)
Base.getindex(lookup::Lookup, rows::AbstractArray, columns::AbstractArray) = DOpt.outer((i, j) -> lookup[i, j], rows, columns)
Base.show(io::IO, lookup::Lookup) = print(io, "<index by ", lookup.description, ">")
Base.broadcastable(lookup::Lookup) = Ref(lookup)

"Stands for a part of a gradient that was not computed."
function left_out(name::Symbol, parts::Vector{Symbol})
    remedy = "pass wrt = $(repr((parts..., name))), or leave wrt out to get every part"
    return Lookup((_...) -> throw(InputError("the gradient has no $name, because wrt left that part out; $remedy")), "no key, because wrt left this part out")
end

"The place in v of a variable."
function place(keys::Keys, key)
    found = get(keys.places, DOpt.model_index(keys.model, key), 0)
    found == 0 && throw(InputError("$key is not a variable of the model as it was reduced"))
    return found
end

Base.getindex(keys::Keys, variable::MOI.VariableIndex) = place(keys, variable)

function fixed_place(red::ModelReduction, key)
    found = place(red.keys, key)
    red.program.fixed[found] || throw(InputError("$key is neither a parameter nor a fixed variable"))
    return found
end

"The terms of a variable, a pair of them, or an affine or quadratic expression; and whether it is complex."
function expression(keys::Keys, key)
    key isa NTuple{2,Any} && return [Term(1, place(keys, key[1]), place(keys, key[2]), 1)], false
    f = DOpt.model_index(keys.model, key)
    f isa Union{MOI.ScalarAffineFunction,MOI.ScalarQuadraticFunction} && return terms(f, keys), is_complex(typeof(f))
    return [Term(1, place(keys, key), 0, 1)], false
end

function real_expression(keys::Keys, key)
    f, complex = expression(keys, key)
    complex && throw(InputError("$key is complex; give its real and its imaginary part a coefficient each"))
    return f
end

"The Block of a constraint, or the place in v of the variable that it fixes."
function constraint(keys::Keys, program::Program, key)
    number = get(keys.constraints, DOpt.model_index(keys.model, key), 0)
    number == 0 && throw(InputError("$key is not a constraint of the model as it was reduced"))
    return number > 0 ? program.blocks[number] : -number
end

function block_with_coefficients(red::ModelReduction, key)
    block = constraint(red.keys, red.program, key)
    block isa Block || throw(InputError("$key fixes a variable, and has no coefficients; use parameters"))
    return block
end

"Real entries as MathOptInterface has them: joined into complex ones, and a number where one is scalar."
function shaped(T::Type, entries::Vector{Float64}, scalar::Bool, complex::Bool)
    half = length(entries) ÷ 2
    joined = complex ? Complex{T}.(entries[1:half], entries[half+1:end]) : Vector{T}(entries)
    return scalar && length(joined) == 1 ? joined[1] : joined
end

shaped(program::Program, block::Block, entries::Vector{Float64}) = shaped(program.precision, entries, block.scalar, block.complex)

"A lookup of `read(terms, count)`, which gives the `count` real entries of a result for an expression."
function expression_lookup(read::Function, keys::Keys, T::Type, description::String = "variable or expression")
    return Lookup(description) do key...
        f, complex = expression(keys, length(key) == 1 ? key[1] : key)
        return shaped(T, read(f, complex ? 2 : 1), true, complex)
    end
end

value_lookup(keys::Keys, T::Type, v::Vector{Float64}) = expression_lookup((f, count) -> evaluate(f, count, v), keys, T)

"The duals, from T'y and from those of the fixed variables."
function dual_lookup(keys::Keys, program::Program, weighted::Vector{Float64}, slopes::Vector{Float64})
    return Lookup("constraint") do key
        block = constraint(keys, program, key)
        block isa Block || return program.precision(slopes[block])
        return shaped(program, block, weighted[block.entries] ./ block.embedding.weights)
    end
end

"""
Calls `visit(key, value)` for each pair. A pair of containers stands for the pairs of their elements, and
an expression on its own for that expression with the value 1. With `once`, the mirrored elements of
a symmetric matrix of keys count once, because the values are the keys' own changes and do not add up.
"""
function each_pair(visit::Function, keys::Keys, name::String, pairs; once::Bool = false)
    DOpt.model_index(keys.model, pairs) isa MOI.AbstractScalarFunction && return visit(pairs, 1)
    for pair in (pairs isa Pair ? (pairs,) : pairs)
        pair isa Pair || throw(InputError("$name holds a $(typeof(pair)); give pairs, as in $name = [key => 1.0]"))
        key, value = pair
        if key isa NTuple{2,Any} && any(part -> part isa AbstractArray, key)
            each_element(visit, name, Lookup(tuple, "")[key...], value)
        elseif !(key isa AbstractArray)
            visit(key, value)
        elseif once && key isa Union{Symmetric,Hermitian}
            each_in_triangle(visit, name, key, value)
        else
            each_element(visit, name, key, value)
        end
    end
end

function each_in_triangle(visit::Function, name::String, key::AbstractMatrix, value)
    if !(value isa AbstractMatrix && axes(value) == axes(key) && value ≈ transpose(value))
        throw(InputError("$name pairs a symmetric matrix of keys with a $(summary(value)); give a symmetric matrix of their size"))
    end
    for j in axes(key, 2), i in 1:j
        visit(key[i, j], value[i, j])
    end
end

"Pairs two containers by their labels where the values have some, and otherwise by position."
function each_element(visit::Function, name::String, key::AbstractArray, value)
    values, keys = DOpt.labelled(value), DOpt.labelled(key)
    if values !== nothing && keys === nothing && all(label -> all(i -> i isa Integer, label), Base.keys(values))
        keys = DOpt.by_label(key)
    end
    if values !== nothing && keys !== nothing
        for (label, entry) in values
            haskey(keys, label) || throw(InputError("$name has a value with the label [$(join(repr.(label), ", "))], which its keys lack"))
            visit(keys[label], entry)
        end
    elseif value isa AbstractArray && has_shape(key) && has_shape(value) && size(value) == size(key)
        foreach(visit, key, value)
    else
        remedy = has_shape(key) ? "an array of their shape" : "a container or a Dict with their labels"
        throw(InputError("$name pairs $(length(key)) keys with a $(typeof(value)); give $remedy"))
    end
end

has_shape(container::AbstractArray) = Base.IteratorSize(typeof(container)) isa Base.HasShape

"The `count` finite real numbers that go with a key. Complex ones give their real parts, and then their imaginary parts."
function numbers(name::String, key, value, count::Int, complex::Bool = false)
    given, kind = complex ? (count ÷ 2, Number) : (count, Real)
    if !(value isa Union{Number,Tuple,AbstractVector} && length(value) == given && all(x -> x isa kind && isfinite(x), value))
        noun = complex ? "finite number" : "finite real number"
        throw(InputError("$name pairs $key with $value; give " * (given == 1 ? "a $noun" : "a vector of $given $(noun)s")))
    end
    entries = copyto!(zeros(complex ? ComplexF64 : Float64, given), value)
    return complex ? [real(entries); imag(entries)] : entries
end

number(name::String, key, value) = numbers(name, key, value, 1)[1]

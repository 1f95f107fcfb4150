# The library's proof that a model is infeasible or unbounded, in the model's own terms.

# A constraint or a variable is named only if it has this share of the largest weight.
const LEAST_WEIGHT = 1e-3

"The lookups `x` and `y` of a certificate."
function certificate_lookups(certificate::NamedTuple, keys::Keys, program::Program, form::ConicForm)
    duals, direction = form.rows.T' * certificate.y, spreading(program) * certificate.x
    x = expression_lookup((f, count) -> differential(f, count, program.values, direction), keys, program.precision)
    return (x = x, y = dual_lookup(keys, program, duals, -(jacobian(program.F, program.values)' * duals)))
end

"The number of the block that each row of the conic problem comes from."
function row_owners(program::Program, form::ConicForm)
    stated = Int[number for (number, block) in enumerate(program.blocks) for _ in block.rows]
    owners = round.(Int, form.selection * stated)
    foreach(lift -> owners[lift.rows] .= stated[lift.row], form.lifts)
    return owners
end

"How much a proof y rests on each block. Each row counts by the length of its data, so that its units do not matter."
function block_weights(program::Program, form::ConicForm, y::Vector{Float64})
    A, b, weights = form.problem.A::Sparse, form.problem.b, zeros(length(program.blocks))
    squares = vec(sum(abs2, A; dims = 2))
    for (row, owner) in enumerate(row_owners(program, form))
        y[row] == 0 || (weights[owner] += abs(y[row]) * sqrt(squares[row] + (isfinite(b[row]) ? b[row]^2 : 0.0)))
    end
    return weights
end

"The positions of the weights that are worth naming, the largest first."
function heaviest(weights::Vector{Float64})
    least = LEAST_WEIGHT * maximum(weights; init = 0.0)
    return sort!(findall(>(least), weights); by = i -> -weights[i])
end

"An exception that names what its certificate rests on, and whose certificate is indexed by the model's variables and constraints."
function keyed(failure, keys::Keys, program::Program, form)
    failure isa SolverError && failure.certificate !== nothing || return failure
    (; x, y), model = certificate_lookups(failure.certificate, keys, program, form), keys.model
    if failure.status == :infeasible
        heavy = heaviest(block_weights(program, form, failure.certificate.y))
        indices = Any[findfirst(==(number), keys.constraints) for number in first(heavy, MOST_NAMED)]
        names = String[constraint_name(model, index) for index in indices]
        y, sentence = showing(y, indices, names, length(heavy)), "The proof of infeasibility rests most on"
    else
        heavy = heaviest(abs.(spreading(program) * failure.certificate.x))
        indices = Any[findfirst(==(place), keys.places) for place in first(heavy, MOST_NAMED)]
        names = String[variable_name(model, index) for index in indices]
        x, sentence = showing(x, indices, names, length(heavy)), "The ray moves most along"
    end
    message = isempty(names) ? failure.msg : "$(failure.msg). $sentence $(join(names, "; "))"
    zero(lookup::Lookup) = Lookup(lookup.read, lookup.description * ": all are 0")
    return SolverError(message, failure.status, failure.status == :infeasible ? (x = zero(x), y = y) : (x = x, y = zero(y)))
end

"A lookup that prints its values at these keys, which are the first of `total`."
function showing(lookup::Lookup, indices::Vector{Any}, names::Vector{String}, total::Int)
    value_text(value) = value isa Number ? number_text(value) : "[" * join(map(number_text, first(value, MOST_NAMED)), ", ") * (length(value) > MOST_NAMED ? ", …]" : "]")
    entries = String["($name) => $(value_text(lookup[index]))" for (index, name) in zip(indices, names)]
    return Lookup(lookup.read, lookup.description * ": " * listed(entries, total))
end

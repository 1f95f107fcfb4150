# A model's variables and constraints in words. The model may have lost them since it was read.

# A message lists at most so many constraints, variables or terms.
const MOST_NAMED = 3

"A list of `names`, which are the first of `total`."
listed(names::Vector{String}, total::Int) = join(total > length(names) ? [names; "$(total - length(names)) more"] : names, ", ", " and ")

"The name that the user gave, or an empty string."
function given_name(model::MOI.ModelLike, @nospecialize(index::MOI.Index))
    index isa MOI.ConstraintIndex{MOI.VariableIndex} && return ""
    attribute = index isa MOI.VariableIndex ? MOI.VariableName() : MOI.ConstraintName()
    return MOI.supports(model, attribute, typeof(index)) && MOI.is_valid(model, index) ? MOI.get(model, attribute, index)::String : ""
end

function variable_name(model::MOI.ModelLike, x::MOI.VariableIndex)
    name = given_name(model, x)
    return isempty(name) ? "_[$(x.value)]" : name
end

"A constraint's type, with its name if it has one."
function label(@nospecialize(model::MOI.ModelLike), @nospecialize(index::MOI.ConstraintIndex))
    name, (F, S) = given_name(model, index), typeof(index).parameters
    return (isempty(name) ? "a constraint" : "the constraint $name") * " of type $F-in-$S"
end

"A constraint's name, or else how it reads."
function constraint_name(model::MOI.ModelLike, @nospecialize(index::MOI.ConstraintIndex))
    name = given_name(model, index)
    isempty(name) || return name
    MOI.is_valid(model, index) || return "a deleted constraint"
    f, set = MOI.get(model, MOI.ConstraintFunction(), index), MOI.get(model, MOI.ConstraintSet(), index)
    return formula(model, f) * " " * relation(set)
end

number_text(x::Number) = isinteger(x) && abs(x) < 1e6 ? string(Int(x)) : string(round(x; sigdigits = 6))

relation(set::MOI.AbstractSet) = "in $(nameof(typeof(set)))"
relation(set::MOI.GreaterThan) = ">= " * number_text(set.lower)
relation(set::MOI.LessThan) = "<= " * number_text(set.upper)
relation(set::Union{MOI.EqualTo,MOI.Parameter}) = "== " * number_text(set.value)
relation(set::MOI.Interval) = "in [$(number_text(set.lower)), $(number_text(set.upper))]"

"The first terms of a real, scalar polynomial. Any other function is told by its variables."
function formula(model::MOI.ModelLike, @nospecialize(f::MOI.AbstractFunction))
    variables = MOI.VariableIndex[]
    MOI.Utilities.map_indices(x -> (push!(variables, x); x), f)
    unique!(variables)
    name(place::Int) = variable_name(model, variables[place])
    found = f isa MOI.AbstractScalarFunction && !is_complex(typeof(f)) ? terms(f, Dict(x => i for (i, x) in enumerate(variables))) : nothing
    if found === nothing
        return "a function of " * listed(String[name(i) for i in 1:min(MOST_NAMED, length(variables))], length(variables))
    end
    text = ""
    for t in first(filter!(t -> t.coefficient != 0, found), MOST_NAMED)
        factors = String[name(place) for place in (t.a, t.b) if place != 0]
        (isempty(factors) || abs(t.coefficient) != 1) && pushfirst!(factors, number_text(abs(t.coefficient)))
        text *= (isempty(text) ? (t.coefficient < 0 ? "-" : "") : (t.coefficient < 0 ? " - " : " + ")) * join(factors, "*")
    end
    return isempty(text) ? "0" : length(found) > MOST_NAMED ? text * " + …" : text
end

"The index of the constraint that holds an entry of F, or `nothing` if that is the objective."
function entry_owner(keys::Keys, program::Program, entry::Int)
    return entry == 1 ? nothing : findfirst(==(block_number(program, entry)), keys.constraints)
end

function entry_name(keys::Keys, program::Program, entry::Int)
    index = entry_owner(keys, program, entry)
    index === nothing && return "the objective"
    name = given_name(keys.model, index)
    return isempty(name) ? "an unnamed constraint ($(constraint_name(keys.model, index)))" : "the constraint $name"
end

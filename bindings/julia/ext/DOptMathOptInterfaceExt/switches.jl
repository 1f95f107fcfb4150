# Operators such as abs and max switch from one smooth piece to another where two of their candidates tie.
# An evaluator takes one piece there without a word, so the ties are looked for here.

const COMPARISONS = (:<, :<=, :(==), :>=, :>)

"The numbers among which an operator's ties lie, or `nothing` if it is smooth."
function candidates(f::MOI.ScalarNonlinearFunction)
    f.head in (:min, :max, COMPARISONS...) && return f.args
    is_root = f.head in (:sqrt, :cbrt) || (f.head == :^ && f.args[2] isa Real && 0 < f.args[2] < 1)
    return is_root || f.head in (:abs, :sign) ? Any[f.args[1], 0.0] : nothing
end

"Whether an operator has bounded slopes on all sides of a tie. The others jump there, or are infinitely steep."
has_bounded_slopes(operator::Symbol) = operator in (:abs, :min, :max)

struct Switch
    operator::Symbol
    entry::Int                 # of F, which holds it
    candidates::UnitRange{Int} # entries of the probe
end

"""
The switches of F. The `probe` is a function of v and then one number t for each switch, which is added
to that operator's result. Its entries are those of F that have switches, and after F's all the candidates.
At t = 0, a derivative in t tells whether the operator has any effect on a result.
"""
struct Switches
    list::Vector{Switch}
    probe::Functions
end

"The switches of `expressions`, which are among the `count` entries of F, or `nothing` if they have none."
Base.@nospecializeinfer function find_switches(@nospecialize(model::MOI.ModelLike), expressions::Vector{Pair{Int,Any}}, count::Int, variables::Vector{MOI.VariableIndex})
    list, probed, total = Switch[], Pair{Int,Any}[], Ref(count)
    first_free = 1 + maximum(x -> x.value, variables; init = 0)
    function shifted(@nospecialize(f), entry::Int)
        f isa MOI.ScalarNonlinearFunction || return f
        inner, tied = MOI.ScalarNonlinearFunction(f.head, Any[shifted(argument, entry) for argument in f.args]), candidates(f)
        tied === nothing && return inner
        push!(list, Switch(f.head, entry, total[] .+ (1:length(tied))))
        foreach(candidate -> push!(probed, Pair{Int,Any}(total[] += 1, candidate)), tied)
        return has_bounded_slopes(f.head) ? MOI.ScalarNonlinearFunction(:+, Any[inner, MOI.VariableIndex(first_free + length(list))]) : inner
    end
    for (entry, f) in expressions
        before, with_shifts = length(list), shifted(f, entry)
        length(list) > before && push!(probed, Pair{Int,Any}(entry, with_shifts))
    end
    isempty(list) && return nothing
    shifts = [MOI.VariableIndex(first_free + k) for k in eachindex(list)]
    evaluated = evaluate_expressions(model, probed, [variables; shifts], fill(NONLINEAR, length(probed)))
    return Switches(list, Functions(total[], Term[], [evaluated]))
end

"The numbers of the switches that tie at v, whose entries are known only to within `uncertainty`."
function ties(switches::Switches, v::Vector{Float64}, uncertainty::Vector{Float64})
    point = [v; zeros(length(switches.list))]
    values, reach = evaluate(switches.probe, point), zeros(switches.probe.count)
    for (entry, place, slope) in evaluated_slopes(switches.probe, point)
        place <= length(v) && isfinite(slope) && (reach[entry] += abs(slope) * uncertainty[place])
    end
    return findall(switches.list) do switch
        own = switch.candidates
        best = own[switch.operator == :min ? argmin(values[own]) : argmax(values[own])]
        return any(other -> other != best && abs(values[other] - values[best]) <= reach[other] + reach[best], own)
    end
end

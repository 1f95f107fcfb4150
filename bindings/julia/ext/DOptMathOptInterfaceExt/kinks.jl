# Where a model's own functions have no derivative. The library sees only their linearisation, so it cannot warn of that.

"A switch that ties at the solution."
struct Kink
    operator::Symbol
    entry::Int          # of F
    inputs::Vector{Int} # the places in v on which its candidates depend
end

"The kinks of a reduction. `F` and `H` are the derivatives of F and of ∇L in their operators' results."
struct Kinks
    list::Vector{Kink}
    F::Sparse
    H::Sparse
end

# A computed value is taken to be off by this many roundings, and an effect below so many to be none.
const ROUNDINGS = 64

function find_kinks(program::Program, v::Vector{Float64}, weights::Vector{Float64})
    switches, count, n = program.switches, program.F.count, length(v)
    switches === nothing && return nothing
    tied = ties(switches, v, ROUNDINGS * eps(program.precision) * abs.(v) + ROUNDING_STEP * .!program.fixed)
    isempty(tied) && return nothing
    point, probe = [v; zeros(length(switches.list))], switches.probe
    J, H = jacobian(probe, point), hessian(probe, [weights; zeros(probe.count - count)], point)
    inputs = copy(transpose(J))
    list = [Kink(s.operator, s.entry, rowvals(inputs[1:n, s.candidates])) for s in switches.list[tied]]
    return Kinks(list, J[1:count, n .+ tied], H[1:n, n .+ tied])
end

"For each column of M, whether its product with g is more than rounding. One that is not finite counts as more."
has_effect(M::Sparse, g::Vector{Float64}) = .!(abs.(M' * g) .<= ROUNDINGS * eps() * norm(g, Inf) * vec(sum(abs, M; dims = 1)))

"""
The kinks that a derivative meets. The places of v that are `moving` must reach them, and they must reach the result.
`have_effect(reached)` tells the latter for each kink, though it is asked only about the `reached` ones.
"""
function kinks_met(have_effect::Function, kinks::Kinks, moving::BitVector)
    reached = BitVector([any(view(moving, kink.inputs)) for kink in kinks.list])
    any(reached) || return Kink[]
    return kinks.list[reached .& (have_effect(reached) .| [!has_bounded_slopes(kink.operator) for kink in kinks.list])]
end

"Warns of these kinks, and returns the names of the warnings."
function warn_of_kinks(kinks::Vector{Kink}, keys::Keys, program::Program, strict::Bool)
    isempty(kinks) && return Symbol[]
    kink, more = kinks[1], length(kinks) == 1 ? "" : ", and at $(length(kinks) - 1) more"
    operator = kink.operator in COMPARISONS ? "the comparison $(kink.operator)" : string(kink.operator)
    message = "the model is at a kink of $operator in $(entry_name(keys, program, kink.entry))$more, so the derivative may differ from " *
              "side to side; the result is that of one side. Move the parameters off the kink, or use a smooth function"
    DOpt.warn(message, [:kink], strict)
    return [:kink]
end

"Whether the model's functions have a finite derivative in each variable. J, H and `slopes` are as in a ModelReduction."
function finite_columns(program::Program, J::Sparse, H::Sparse, slopes::Vector{Float64})
    finite = isfinite.(slopes)
    for j in eachindex(finite)
        all(k -> isfinite(J.nzval[k]), nzrange(J, j)) || (finite[j] = false)
        # The rows of the fixed variables only move those variables' duals.
        all(k -> isfinite(H.nzval[k]) || program.fixed[H.rowval[k]], nzrange(H, j)) || (finite[j] = false)
    end
    return finite
end

function no_derivative_message(keys::Keys, places::Vector{Int})
    names = [variable_name(keys.model, findfirst(==(place), keys.places)) for place in first(places, MOST_NAMED)]
    return "the model has no derivative in $(listed(names, length(places))), because a function's slope is NaN or infinite there, " *
           "as that of sqrt is at 0. Keep such a parameter away from the edge of the function's domain"
end

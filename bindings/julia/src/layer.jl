"""
    ConicLayer(cones; solver = nothing, warm_start = false, straight_through = false, options...)

The solution as a function of the data: `layer(A, b, c, P = nothing; options...)` returns `(; x, y, s, value)`.
It has ChainRules' `rrule` and `frule`, so that Zygote and others can differentiate through it.

`solver`, batches and the options are those of [`solve`](@ref); a call's options replace the layer's.
With `warm_start = true`, each call starts from the last solution. With `straight_through = true`,
the result is the exact solution, and its derivative is that of the point which `smoothing` gives.
"""
mutable struct ConicLayer
    cones::Vector{Cone}
    solver::Any
    warm_start::Bool
    straight_through::Bool
    options::NamedTuple
    previous::Union{Nothing,Reduction,BatchReduction}
    first_constraints::Union{Nothing,Symbol,NamedTuple} # see `warn_of_zero_gradient`

    function ConicLayer(cones; solver = nothing, warm_start::Bool = false, straight_through::Bool = false, options...)
        return new(cone_list(cones), solver, warm_start, straight_through, (; options...), nothing, nothing)
    end
end

function (layer::ConicLayer)(A, b, c, P = nothing; options...)
    red = solve_layer(layer, (A, b, c, P), (; options...))
    layer.warm_start || close(red)
    return outputs(red)
end

Base.show(io::IO, layer::ConicLayer) = print(io, "DOpt.ConicLayer($(length(layer.cones)) cones)")

function solve_data(layer::ConicLayer, (A, b, c, P)::Tuple, start, options::NamedTuple)
    return solve(A, b, c, layer.cones; P = P, solver = layer.solver, warm_start = start, lazy = true, layer.options..., options...)
end

"The reduction at the layer's result."
function solve_layer(layer::ConicLayer, data::Tuple, options::NamedTuple)
    if layer.straight_through
        if !(get(merge(layer.options, options), :smoothing, 0) > 0)
            throw(InputError("straight_through is true, but there is no smoothing; give a positive one"))
        end
        options = merge(options, (smoothing = 0,))
    end
    red = solve_data(layer, data, layer.previous, options)
    # The reduction that this replaces is left to the collector: a pullback may still hold it.
    layer.warm_start && (layer.previous = red)
    return red
end

"The layer's result, and the reduction that gives its derivatives."
function differentiable_layer(layer::ConicLayer, data::Tuple, options::NamedTuple)
    red = solve_layer(layer, data, options)
    layer.straight_through || return outputs(red), red
    smoothed = solve_data(layer, data, red, options)
    layer.warm_start || close(red)
    return outputs(red), smoothed
end

"""
Says once that a linear program's solution has no gradient in c. A pullback cannot tell which of the data are
being learnt, so c is taken to be if the layer's first two differentiated calls have the same A and b.
"""
function warn_of_zero_gradient(layer::ConicLayer, (A, b, _, P)::Tuple, red::Union{Reduction,BatchReduction})
    first = layer.first_constraints
    first === :judged && return nothing
    is_linear = all(cone -> cone.kind in (:Zero, :Nonnegative, :Box), layer.cones) && (P === nothing || iszero(P))
    is_linear && red.options.smoothing == 0 || return nothing
    if first === nothing
        layer.first_constraints = (x = red.x, data = deepcopy((A, b)))
    elseif first.x !== red.x
        layer.first_constraints = :judged
        first.data == (A, b) || return nothing
        @warn "this layer is a linear program, so the gradient of its solution in c is zero; " *
              "to learn c, give the layer a positive smoothing" _group = :ZeroGradientWarning
    end
    return nothing
end

outputs(red::Union{Reduction,BatchReduction}) = (x = red.x, y = red.y, s = red.s, value = red.value)

# A VectorNonlinearOracle bounds a function that the user gives by callbacks. Its outputs are entries of F.

is_oracle(@nospecialize(S::Type)) = S <: MOI.VectorNonlinearOracle

"The evaluator of an oracle whose inputs lie at `places` of v."
struct Oracle <: MOI.AbstractNLPEvaluator
    set::MOI.AbstractVectorSet
    places::Vector{Int}
end

MOI.features_available(oracle::Oracle) = oracle.set.eval_hessian_lagrangian === nothing ? [:Jac] : [:Jac, :Hess]
MOI.initialize(::Oracle, features) = nothing
MOI.eval_constraint(oracle::Oracle, values, v) = oracle.set.eval_f(values, v[oracle.places])
MOI.jacobian_structure(oracle::Oracle) = [(i, oracle.places[a]) for (i, a) in oracle.set.jacobian_structure]
MOI.eval_constraint_jacobian(oracle::Oracle, values, v) = oracle.set.eval_jacobian(values, v[oracle.places])

function MOI.hessian_lagrangian_structure(oracle::Oracle)
    return [(oracle.places[a], oracle.places[b]) for (a, b) in oracle.set.hessian_lagrangian_structure]
end

function MOI.eval_hessian_lagrangian(oracle::Oracle, values, v, objective_weight, weights)
    oracle.set.eval_hessian_lagrangian(values, v[oracle.places], weights)
    # Where one variable is two of the inputs, an entry and its mirror image meet on the diagonal.
    for (k, (a, b)) in enumerate(oracle.set.hessian_lagrangian_structure)
        a != b && oracle.places[a] == oracle.places[b] && (values[k] *= 2)
    end
end

"The bounds on an oracle's outputs. An output whose bounds are equal is an equality, in the place of its lower bound."
function embed_outputs(set::MOI.AbstractVectorSet)
    equal = set.l .== set.u
    box = between(set.l, Vector(ifelse.(equal, Inf, set.u)))
    cones = Cone[[is_equal ? DOpt.Zero(1) : DOpt.Nonnegative(1) for is_equal in equal]; DOpt.Nonnegative(length(equal))]
    return Embedding(cones, box.T, box.weights, box.bounds, box.sides)
end

function read_oracle!(reader::Reader, index::MOI.ConstraintIndex)
    model = reader.keys.model
    f, set = MOI.get(model, MOI.ConstraintFunction(), index), MOI.get(model, MOI.ConstraintSet(), index)
    oracle = Oracle(set, [reader.keys.places[x] for x in f.variables])
    entries = collect(reader.count .+ eachindex(set.l))
    push!(reader.evaluated, Evaluated(initialized(oracle), entries, false, fill(NONLINEAR, length(entries))))
    add_block!(reader, index, embed_outputs(set), false, false)
end

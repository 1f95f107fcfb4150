# F, the stack of a model's functions. Those that are not quadratic go through MathOptInterface's evaluator.

"An evaluator, and the entries of F that its constraints give. With `objective`, it gives the first entry too."
struct Evaluated
    evaluator::MOI.AbstractNLPEvaluator
    entries::Vector{Int}
    objective::Bool
    degrees::Vector{Int} # of its constraints, in the variables that are not fixed
end

struct Functions
    count::Int
    terms::Vector{Term}
    evaluated::Vector{Evaluated}
end

"Stands for every degree above 2, and for what is no polynomial."
const NONLINEAR = 3

is_nonlinear(@nospecialize(F::Type)) = F <: Union{MOI.ScalarNonlinearFunction,MOI.VectorNonlinearFunction}

degree(t::Term, fixed::BitVector) = (t.a != 0 && !fixed[t.a]) + (t.b != 0 && !fixed[t.b])

"The degree of a scalar function in the variables that are not fixed, by its form alone."
function degree(@nospecialize(f), places, fixed::BitVector)
    f isa Number && return 0
    is_nonlinear(typeof(f)) || return mapreduce(t -> degree(t, fixed), max, terms(f, places); init = 0)
    inner = Int[degree(argument, places, fixed) for argument in f.args]
    iszero(inner) && return 0
    f.head in (:+, :-) && return maximum(inner)
    f.head == :* && return min(sum(inner), NONLINEAR)
    f.head == :/ && inner[2] == 0 && return inner[1]
    f.head == :ifelse && inner[1] == 0 && return maximum(inner)
    power = f.head == :abs2 ? 2 : f.head == :^ && f.args[2] isa Real ? f.args[2] : nothing
    return power in (1, 2) ? min(Int(power) * inner[1], NONLINEAR) : NONLINEAR
end

function initialized(evaluator::MOI.AbstractNLPEvaluator)
    MOI.initialize(evaluator, intersect([:Grad, :Jac, :Hess], MOI.features_available(evaluator)))
    return evaluator
end

function check_has_hessian(part::Evaluated)
    if !(:Hess in MOI.features_available(part.evaluator))
        throw(InputError("model has a nonlinear operator without second derivatives, which DOpt needs; give the operator its Hessian"))
    end
end

"The evaluator of `expressions`, which pairs entries of F with scalar functions."
Base.@nospecializeinfer function evaluate_expressions(@nospecialize(model::MOI.ModelLike), expressions::Vector{Pair{Int,Any}}, variables::Vector{MOI.VariableIndex}, degrees::Vector{Int})
    nonlinear = MOI.Nonlinear.Model()
    for attribute in MOI.get(model, MOI.ListOfModelAttributesSet())
        if attribute isa MOI.UserDefinedFunction
            MOI.Nonlinear.register_operator(nonlinear, attribute.name, attribute.arity, MOI.get(model, attribute)...)
        end
    end
    for (_, f) in expressions
        MOI.Nonlinear.add_constraint(nonlinear, with_flat_extrema!(nonlinear, f), MOI.EqualTo(0.0))
    end
    evaluator = MOI.Nonlinear.Evaluator(nonlinear, MOI.Nonlinear.SparseReverseMode(), variables)
    return Evaluated(initialized(evaluator), map(first, expressions), false, degrees)
end

"""
An expression whose `min` and `max` are operators that are registered in `nonlinear`.
MathOptInterface's own have a second derivative of 1, rather than 0, in the argument that they choose.
"""
function with_flat_extrema!(nonlinear::MOI.Nonlinear.Model, @nospecialize(f))
    f isa MOI.ScalarNonlinearFunction || return f
    arguments = Any[with_flat_extrema!(nonlinear, argument) for argument in f.args]
    f.head in (:min, :max) || return MOI.ScalarNonlinearFunction(f.head, arguments)
    name, extremum, prefers = f.head == :min ? (:dopt_min, min, <=) : (:dopt_max, max, >=)
    if !(name in nonlinear.operators.multivariate_operators)
        gradient!(g, a, b) = (g[1] = prefers(a, b); g[2] = 1 - g[1]; nothing)
        MOI.Nonlinear.register_operator(nonlinear, name, 2, extremum, gradient!, Returns(nothing))
    end
    halves(list) = length(list) == 1 ? list[1] : MOI.ScalarNonlinearFunction(name, Any[halves(list[1:end÷2]), halves(list[end÷2+1:end])])
    return halves(arguments)
end

"Whether an evaluator has MathOptInterface's own `min` or `max`, as that of the `@NL` macros may."
function has_curved_extrema(part::Evaluated)
    part.evaluator isa MOI.Nonlinear.Evaluator || return false
    model = part.evaluator.model
    is_extremum(node) = node.type == MOI.Nonlinear.NODE_CALL_MULTIVARIATE && model.operators.multivariate_operators[node.index] in (:min, :max)
    expressions = Any[model.objective; model.expressions; [constraint.expression for constraint in values(model.constraints)]]
    return any(expression -> expression !== nothing && any(is_extremum, expression.nodes), expressions)
end

function evaluate(F::Functions, v::Vector{Float64})
    values = evaluate(F.terms, F.count, v)
    for part in F.evaluated
        own = zeros(length(part.entries))
        MOI.eval_constraint(part.evaluator, own, v)
        values[part.entries] = own
        part.objective && (values[1] = MOI.eval_objective(part.evaluator, v))
    end
    return values
end

"The entries of the evaluators' Jacobians at v, always in one order."
function evaluated_slopes(F::Functions, v::Vector{Float64})
    entries = Triplet[]
    for part in F.evaluated
        structure = convert(Vector{Tuple{Int,Int}}, MOI.jacobian_structure(part.evaluator))
        own = zeros(length(structure))
        MOI.eval_constraint_jacobian(part.evaluator, own, v)
        append!(entries, Triplet[(part.entries[i], a, slope) for ((i, a), slope) in zip(structure, own)])
        part.objective || continue
        gradient = zeros(length(v))
        MOI.eval_objective_gradient(part.evaluator, gradient, v)
        append!(entries, Triplet[(1, a, slope) for (a, slope) in enumerate(gradient)])
    end
    return entries
end

all_slopes(F::Functions, v::Vector{Float64}) = append!(slopes(F.terms, v), evaluated_slopes(F, v))

jacobian(F::Functions, v::Vector{Float64}) = assemble(all_slopes(F, v), F.count, length(v))

"The Hessian of `weights'F` at v."
function hessian(F::Functions, weights::Vector{Float64}, v::Vector{Float64})
    return assemble(append!(curvatures(F.terms, weights), evaluated_curvatures(F, weights, v)), length(v), length(v))
end

"The entries of that Hessian which the evaluators give."
function evaluated_curvatures(F::Functions, weights::Vector{Float64}, v::Vector{Float64})
    entries = Triplet[]
    for part in F.evaluated
        check_has_hessian(part)
        structure = MOI.hessian_lagrangian_structure(part.evaluator)
        own = zeros(length(structure))
        MOI.eval_hessian_lagrangian(part.evaluator, own, v, part.objective ? weights[1] : 0.0, weights[part.entries])
        append_symmetric!(entries, structure, own)
    end
    return entries
end

"Appends an evaluator's Hessian, in which an entry off the diagonal stands for its mirror image too."
function append_symmetric!(entries::Vector{Triplet}, structure, values::Vector{Float64})
    for ((a, b), value) in zip(structure, values)
        push!(entries, (a, b, value))
        a == b || push!(entries, (b, a, value))
    end
    return entries
end

"F with only those of its terms that have the degree `wanted`."
of_degree(F::Functions, wanted::Int, fixed::BitVector) = Functions(F.count, filter(t -> degree(t, fixed) == wanted, F.terms), F.evaluated)

"The entries of F whose quadratic parts may depend on the parameters."
moving_quadratics(F::Functions) = Int[part.entries[i] for part in F.evaluated for i in findall(==(2), part.degrees)]

is_quadratic(F::Functions) = all(part -> !part.objective && all(<(NONLINEAR), part.degrees), F.evaluated)

"For each entry of F that is quadratic in the variables that are not fixed, the entries of its Hessian in those."
function quadratic_parts(F::Functions, fixed::BitVector, v::Vector{Float64})
    parts = Dict{Int,Vector{Triplet}}()
    for t in F.terms
        degree(t, fixed) == 2 && push!(get!(() -> Triplet[], parts, t.row), (t.a, t.b, t.coefficient), (t.b, t.a, t.coefficient))
    end
    for part in F.evaluated, i in findall(==(2), part.degrees)
        check_has_hessian(part)
        structure = MOI.hessian_constraint_structure(part.evaluator, i)
        own = zeros(length(structure))
        MOI.eval_hessian_constraint(part.evaluator, own, v, i)
        parts[part.entries[i]] = filter!(e -> !fixed[e[1]] && !fixed[e[2]], append_symmetric!(Triplet[], structure, own))
    end
    return parts
end

function check_finite(where::String, arrays::AbstractVector{Float64}...)
    all(array -> all(isfinite, array), arrays) || throw(InputError("model has a function whose value or derivative is NaN or infinite $where"))
end

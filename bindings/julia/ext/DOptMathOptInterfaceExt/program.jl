# A model, read as "minimize f(v) subject to G(v) ∈ K". The vector v holds all of its variables;
# the fixed ones and the parameters are data, and may multiply the others.

"One term of a vector function, `coefficient * v[a] * v[b]` in entry `row`. The index 0 stands for 1."
struct Term
    row::Int
    a::Int
    b::Int
    coefficient::Float64
end

"A constraint, and the rows of G that it takes."
struct Block
    embedding::Embedding
    rows::UnitRange{Int}
    scalar::Bool
end

struct Program
    places::Dict{MOI.VariableIndex,Int}    # in v
    fixings::Dict{MOI.ConstraintIndex,Int} # the place that each of these constraints fixes
    blocks::Dict{MOI.ConstraintIndex,Block}
    fixed::BitVector
    values::Vector{Float64}                # of the fixed variables, and zero for the others
    sense::Float64                         # f is the objective times this
    f::Vector{Term}
    G::Vector{Term}
    cones::Vector{Cone}
    m::Int
end

"The terms of a function, or `nothing` if it is neither affine nor quadratic."
terms(::MOI.AbstractFunction, places) = nothing
terms(f::MOI.VariableIndex, places) = [Term(1, places[f], 0, 1)]
terms(f::MOI.VectorOfVariables, places) = Term[Term(i, places[x], 0, 1) for (i, x) in enumerate(f.variables)]
terms(f::MOI.ScalarAffineFunction{<:Real}, places) = gather(f.constant, places, f.terms)
terms(f::MOI.VectorAffineFunction{<:Real}, places) = gather(f.constants, places, f.terms)
terms(f::MOI.ScalarQuadraticFunction{<:Real}, places) = gather(f.constant, places, f.affine_terms, f.quadratic_terms)
terms(f::MOI.VectorQuadraticFunction{<:Real}, places) = gather(f.constants, places, f.affine_terms, f.quadratic_terms)

function gather(constants, places, lists...)
    found = Term[Term(i, 0, 0, constants[i]) for i in 1:length(constants)]
    for list in lists, t in list
        push!(found, term(t, places))
    end
    return found
end

term(t::Union{MOI.VectorAffineTerm,MOI.VectorQuadraticTerm}, places) = term(t.scalar_term, places, t.output_index)
term(t::MOI.ScalarAffineTerm, places, row = 1) = Term(row, places[t.variable], 0, t.coefficient)

# MathOptInterface stores a square's coefficient doubled.
function term(t::MOI.ScalarQuadraticTerm, places, row = 1)
    a, b = places[t.variable_1], places[t.variable_2]
    return Term(row, a, b, a == b ? t.coefficient / 2 : t.coefficient)
end

function refuse(model::MOI.ModelLike, index::MOI.ConstraintIndex{F,S}, reason::String) where {F,S}
    named = F != MOI.VariableIndex && MOI.supports(model, MOI.ConstraintName(), typeof(index))
    name = named ? MOI.get(model, MOI.ConstraintName(), index) : ""
    label = isempty(name) ? "a constraint" : "the constraint $name"
    throw(InputError("model has $label of type $F-in-$S, which is not supported: $reason"))
end

function Program(model::MOI.ModelLike)
    if MOI.NLPBlock() in MOI.get(model, MOI.ListOfModelAttributesSet())
        throw(InputError("model has an NLPBlock, which is not supported: state it with cones, or use DOpt.reduce_nlp"))
    end
    variables = MOI.get(model, MOI.ListOfVariableIndices())
    places = Dict{MOI.VariableIndex,Int}(x => i for (i, x) in enumerate(variables))
    fixings, blocks = Dict{MOI.ConstraintIndex,Int}(), Dict{MOI.ConstraintIndex,Block}()
    fixed, values = falses(length(places)), zeros(length(places))
    others = MOI.ConstraintIndex[]
    # Sorted, so that two readings of one model give the same rows.
    for (F, S) in sort(MOI.get(model, MOI.ListOfConstraintTypesPresent()); by = string)
        for index in MOI.get(model, MOI.ListOfConstraintIndices{F,S}())
            if F == MOI.VariableIndex && fixes(S)
                place = fixings[index] = places[MOI.get(model, MOI.ConstraintFunction(), index)]
                fixed[place], values[place] = true, MOI.get(model, MOI.ConstraintSet(), index).value
            else
                push!(others, index)
            end
        end
    end

    G, cones, m = Term[], Cone[], 0
    for index in others
        block = blocks[index] = read_constraint!(G, model, index, m, places, fixed)
        foreach(cone -> append_cone!(cones, cone), block.embedding.cones)
        m += length(block.rows)
    end
    return Program(places, fixings, blocks, fixed, values, read_objective(model, places)..., G, cones, m)
end

"Appends to G the rows of a constraint, which follow the `m` that it has."
function read_constraint!(G::Vector{Term}, model::MOI.ModelLike, index::MOI.ConstraintIndex, m::Int, places, fixed)
    set = MOI.get(model, MOI.ConstraintSet(), index)
    embedding, f = embed(set), terms(MOI.get(model, MOI.ConstraintFunction(), index), places)
    embedding === nothing && refuse(model, index, "state it with the sets that DOpt's manual lists")
    if f === nothing || any(t -> t.b != 0 && !fixed[t.a] && !fixed[t.b], f)
        refuse(model, index, "its function must be real, and affine in the variables that are not fixed; state it with a cone")
    end
    T = embedding.T
    for t in f, k in T.colptr[t.row]:T.colptr[t.row+1]-1
        push!(G, Term(m + T.rowval[k], t.a, t.b, T.nzval[k] * t.coefficient))
    end
    for (i, bound) in enumerate(embedding.bounds)
        push!(G, Term(m + i, 0, 0, -embedding.sides[i] * bound))
    end
    return Block(embedding, m+1:m+size(T, 1), set isa MOI.AbstractScalarSet)
end

"Appends a cone, joining neighbours that are zero or nonnegative."
function append_cone!(cones::Vector{Cone}, cone::Cone)
    if cone.kind in (:Zero, :Nonnegative) && !isempty(cones) && cones[end].kind == cone.kind
        cones[end] = Cone(cone.kind, cones[end].dim + cone.dim)
    elseif cone.dim > 0
        push!(cones, cone)
    end
end

function read_objective(model::MOI.ModelLike, places)
    direction = MOI.get(model, MOI.ObjectiveSense())
    direction == MOI.FEASIBILITY_SENSE && return 1.0, Term[]
    F = MOI.get(model, MOI.ObjectiveFunctionType())
    f = F <: MOI.AbstractScalarFunction ? terms(MOI.get(model, MOI.ObjectiveFunction{F}()), places) : nothing
    if f === nothing
        throw(InputError("model has an objective of type $F, which is not supported: it must be affine or quadratic"))
    end
    sense = direction == MOI.MAX_SENSE ? -1.0 : 1.0
    return sense, Term[Term(1, t.a, t.b, sense * t.coefficient) for t in f]
end

factor(v::Vector{Float64}, place::Int) = place == 0 ? 1.0 : v[place]

"The `m` entries of a function at v."
function evaluate(f::Vector{Term}, m::Int, v::Vector{Float64})
    result = zeros(m)
    for t in f
        result[t.row] += t.coefficient * factor(v, t.a) * factor(v, t.b)
    end
    return result
end

function jacobian(f::Vector{Term}, m::Int, v::Vector{Float64})
    entries = Tuple{Int,Int,Float64}[]
    for t in f, (a, b) in ((t.a, t.b), (t.b, t.a))
        a == 0 || push!(entries, (t.row, a, t.coefficient * factor(v, b)))
    end
    return assemble(entries, m, length(v))
end

"The Hessian of `weights'f`, for `n` variables."
function hessian(f::Vector{Term}, weights::Vector{Float64}, n::Int)
    entries = Tuple{Int,Int,Float64}[]
    for t in f
        t.b == 0 || push!(entries, (t.a, t.b, weights[t.row] * t.coefficient), (t.b, t.a, weights[t.row] * t.coefficient))
    end
    return assemble(entries, n, n)
end

assemble(entries::Vector{Tuple{Int,Int,Float64}}, m::Int, n::Int) =
    sparse(map(first, entries), map(e -> e[2], entries), map(last, entries), m, n)

objective_gradient(program::Program, v::Vector{Float64}) = jacobian(program.f, 1, v)' * [1.0]

"The conic problem in the variables that are not fixed."
function DOpt.Problem(program::Program)
    v, free = program.values, findall(.!program.fixed)
    A, b = -jacobian(program.G, program.m, v)[:, free], evaluate(program.G, program.m, v)
    P = hessian(program.f, [1.0], length(v))[free, free]
    return DOpt.Problem(A, b, objective_gradient(program, v)[free], program.cones, nnz(P) == 0 ? nothing : P)
end

# Reads a model.

"A constraint, and the parts of the program that it takes."
struct Block
    embedding::Embedding
    entries::UnitRange{Int}     # of F
    rows::UnitRange{Int}        # of T
    rhs::UnitRange{Int}         # the columns of B
    auxiliaries::UnitRange{Int} # the columns of U
    scalar::Bool
    complex::Bool
end

"The rows T F(v) + E x + offset, which lie in `cones`. B is their derivative in the right-hand sides."
struct Rows
    T::Sparse
    E::Sparse
    B::Sparse
    offset::Vector{Float64}
    cones::Vector{Cone}
end

"Where a model's variables and constraints are."
struct Keys
    model::MOI.ModelLike
    places::Dict{MOI.VariableIndex,Int} # in v
    constraints::Dict{Any,Int}          # the number of a block, or minus the place that the constraint fixes
end

struct Program
    keys::Keys
    fixed::BitVector
    values::Vector{Float64}  # of the fixed variables, and zero for the others
    sense::Float64           # the objective times this is minimised
    F::Functions
    constant::Functions      # has the value of F at x = 0
    quadratic::Functions     # has its Hessians in x
    switches::Union{Nothing,Switches}
    weights::Vector{Float64} # of the inner product between F and the duals
    blocks::Vector{Block}
    rows::Rows
    precision::DataType
end

"A program whose fixed values and bounds can be changed without changing this one's."
function with_own_data(p::Program)
    rows = Rows(p.rows.T, p.rows.E, p.rows.B, copy(p.rows.offset), p.rows.cones)
    return Program(p.keys, p.fixed, copy(p.values), p.sense, p.F, p.constant, p.quadratic, p.switches, p.weights, p.blocks, rows, p.precision)
end

"A program while it is being read."
Base.@kwdef mutable struct Reader
    keys::Keys
    count::Int = 1 # the entries of F so far; the first is the objective
    terms::Vector{Term} = Term[]
    expressions::Vector{Pair{Int,Any}} = Pair{Int,Any}[]
    evaluated::Vector{Evaluated} = Evaluated[]
    blocks::Vector{Block} = Block[]
    bridges::Union{Nothing,MOI.ModelLike} = nothing
    bridged::Dict{Any,Union{Nothing,Embedding}} = Dict()
end

Base.@nospecializeinfer function Program(@nospecialize(model::MOI.ModelLike))
    variables = MOI.get(model, MOI.ListOfVariableIndices())::Vector{MOI.VariableIndex}
    keys = Keys(model, Dict{MOI.VariableIndex,Int}(x => i for (i, x) in enumerate(variables)), Dict{Any,Int}())
    reader, fixed, values = Reader(keys = keys), falses(length(variables)), zeros(length(variables))
    # Sorted, so that two readings of one model give the same rows.
    types = sort!(Tuple{Type,Type}[MOI.get(model, MOI.ListOfConstraintTypesPresent())...]; by = pair -> (string(pair[1]), string(pair[2])))
    for (F, S) in types, index in MOI.get(model, MOI.ListOfConstraintIndices{F,S}())
        if F == MOI.VariableIndex && fixes(S)
            place = keys.places[MOI.get(model, MOI.ConstraintFunction(), index)]
            keys.constraints[index], fixed[place], values[place] = -place, true, MOI.get(model, MOI.ConstraintSet(), index).value
        elseif F == MOI.VectorOfVariables && is_oracle(S)
            read_oracle!(reader, index)
        else
            read_constraint!(reader, index, is_complex(F))
        end
    end

    read_nlp_block!(reader)
    evaluated, direction = reader.evaluated, MOI.get(model, MOI.ObjectiveSense())
    stated = Type[T for pair in types for T in pair]
    if direction != MOI.FEASIBILITY_SENSE && !any(part -> part.objective, evaluated)
        push!(stated, read_objective!(reader))
    end
    if !isempty(reader.expressions)
        degrees = Int[degree(f, keys.places, fixed) for (_, f) in reader.expressions]
        push!(evaluated, evaluate_expressions(model, reader.expressions, variables, degrees))
    end

    weights = foldl(append!, (block.embedding.weights for block in reader.blocks); init = [1.0])
    precision = any(T -> Float32 in T.parameters, stated) ? Float32 : Float64
    sense = direction == MOI.MAX_SENSE ? -1.0 : 1.0
    F = Functions(reader.count, reader.terms, evaluated)
    switches = find_switches(model, reader.expressions, reader.count, variables)
    constant, quadratic = of_degree(F, 0, fixed), of_degree(F, 2, fixed)
    return Program(keys, fixed, values, sense, F, constant, quadratic, switches, weights, reader.blocks, Rows(reader.blocks, count(!, fixed)), precision)
end

"Adds a function to F, after its first `before` entries. It returns whether the function is of a known kind."
Base.@nospecializeinfer function add_function!(reader::Reader, @nospecialize(f::MOI.AbstractFunction), before::Int)
    if is_nonlinear(typeof(f))
        for (i, entry) in enumerate(f isa MOI.AbstractScalarFunction ? Any[f] : f.rows)
            push!(reader.expressions, before + i => entry)
        end
        return true
    end
    found = terms(f, reader.keys.places)::Union{Nothing,Vector{Term}}
    found === nothing || append!(reader.terms, Term[Term(before + t.row, t.a, t.b, t.coefficient) for t in found])
    return found !== nothing
end

function read_objective!(reader::Reader)
    model = reader.keys.model
    F = MOI.get(model, MOI.ObjectiveFunctionType())
    if !(F <: MOI.AbstractScalarFunction && !is_complex(F) && add_function!(reader, MOI.get(model, MOI.ObjectiveFunction{F}()), 0))
        throw(InputError("model has an objective of type $F, which is not supported: it must be one real function"))
    end
    return F
end

Base.@nospecializeinfer function read_constraint!(reader::Reader, @nospecialize(index::MOI.ConstraintIndex), complex::Bool)
    model = reader.keys.model
    f, set = MOI.get(model, MOI.ConstraintFunction(), index), MOI.get(model, MOI.ConstraintSet(), index)
    embedding = complex ? embed_complex(set) : embed(set)
    if embedding === nothing
        reader.bridges === nothing && (reader.bridges = bridged_recorder())
        embedding = get!(() -> embed_by_bridges(reader.bridges, set, complex), reader.bridged, (set, complex))
    end
    if embedding === nothing || !add_function!(reader, f, reader.count)
        throw(InputError("model has $(label(model, index)), which is not supported: no bridge states it with convex cones"))
    end
    vanishing = vanishing_entry(set, complex)
    if vanishing != 0 && any(t -> t.row == vanishing && t.coefficient != 0, terms(f, reader.keys.places))
        throw(InputError("model has $(label(model, index)), whose first entry is complex; the bound of a norm must be real"))
    end
    add_block!(reader, index, embedding, set isa MOI.AbstractScalarSet, complex)
end

"Records the constraint `key`, whose function takes the next entries of F."
function add_block!(reader::Reader, @nospecialize(key), embedding::Embedding, scalar::Bool, complex::Bool)
    next(field::Symbol, count::Int) = (1:count) .+ (isempty(reader.blocks) ? 0 : last(getfield(reader.blocks[end], field)::UnitRange{Int}))
    rows, entries = size(embedding.T)
    auxiliaries = embedding.U === nothing ? 0 : size(embedding.U, 2)
    rhs = isempty(embedding.bounds) ? entries : rows
    push!(reader.blocks, Block(embedding, reader.count .+ (1:entries), next(:rows, rows), next(:rhs, rhs), next(:auxiliaries, auxiliaries), scalar, complex))
    reader.keys.constraints[key] = length(reader.blocks)
    reader.count += entries
end

"A constraint of the NLPBlock, which is what `@NLconstraint` makes."
struct NLPRow
    number::Int
end

function read_nlp_block!(reader::Reader)
    model = reader.keys.model
    MOI.NLPBlock() in MOI.get(model, MOI.ListOfModelAttributesSet()) || return nothing
    nlp = MOI.get(model, MOI.NLPBlock())
    entries = collect(reader.count .+ eachindex(nlp.constraint_bounds))
    for (i, bounds) in enumerate(nlp.constraint_bounds)
        lower, upper = bounds.lower, bounds.upper
        set = lower == upper ? MOI.EqualTo(lower) : lower == -Inf ? MOI.LessThan(upper) :
              upper == Inf ? MOI.GreaterThan(lower) : MOI.Interval(lower, upper)
        add_block!(reader, NLPRow(i), embed(set), true, false)
    end
    push!(reader.evaluated, Evaluated(initialized(nlp.evaluator), entries, nlp.has_objective, fill(NONLINEAR, length(entries))))
    if hasproperty(nlp.evaluator, :ordered_constraints)
        for (i, index) in enumerate(nlp.evaluator.ordered_constraints)
            reader.keys.constraints[index] = reader.keys.constraints[NLPRow(i)]
        end
    end
end

"The rows of these blocks, in a program with `free` variables that are not fixed."
function Rows(blocks::Vector{Block}, free::Int)
    T, E, B, offset, cones = Triplet[], Triplet[], Triplet[], Float64[], Cone[]
    for block in blocks
        embedding, row = block.embedding, first(block.rows) - 1
        append_shifted!(T, embedding.T, row, first(block.entries) - 1, 1.0)
        embedding.U === nothing || append_shifted!(E, embedding.U, row, free + first(block.auxiliaries) - 1, 1.0)
        if isempty(embedding.bounds) # the right-hand side is the r of f − r ∈ cone
            append_shifted!(B, embedding.T, row, first(block.rhs) - 1, -1.0)
            append!(offset, zeros(length(block.rows)))
        else
            append!(B, Triplet[(i, j, -side) for (i, j, side) in zip(block.rows, block.rhs, embedding.sides)])
            append!(offset, offsets(embedding))
        end
        foreach(cone -> append_cone!(cones, cone), embedding.cones)
    end
    total(field) = mapreduce(block -> length(getfield(block, field)::UnitRange{Int}), +, blocks; init = 0)
    m, n = length(offset), max(1, free + total(:auxiliaries))
    return Rows(assemble(T, m, 1 + total(:entries)), assemble(E, m, n), assemble(B, m, total(:rhs)), offset, cones)
end

"Whether x is a placeholder. The library needs one variable, also where all of the model's are fixed."
has_placeholder(program::Program) = all(program.fixed) && all(block -> isempty(block.auxiliaries), program.blocks)

function append_shifted!(entries::Vector{Triplet}, M::Sparse, row::Int, column::Int, scale::Float64)
    for j in axes(M, 2), k in M.colptr[j]:M.colptr[j+1]-1
        push!(entries, (row + M.rowval[k], column + j, scale * M.nzval[k]))
    end
end

"Appends a cone, joining neighbours that are zero or nonnegative."
function append_cone!(cones::Vector{Cone}, cone::Cone)
    if cone.kind in (:Zero, :Nonnegative) && !isempty(cones) && cones[end].kind == cone.kind
        cones[end] = Cone(cone.kind, cones[end].dim + cone.dim)
    elseif cone.dim > 0
        push!(cones, cone)
    end
end

"The cones of the rows that are `kept`. Only zero and nonnegative cones may be kept in part."
function kept_cones(cones::Vector{Cone}, kept::BitVector)
    remaining, before = Cone[], 0
    for cone in cones
        total = DOpt.rows(cone)
        own = count(view(kept, before+1:before+total))
        append_cone!(remaining, own == total ? cone : Cone(cone.kind, own))
        before += total
    end
    return remaining
end

"Whether each row is an inequality."
inequalities(rows::Rows) = Bool[cone.kind == :Nonnegative for cone in rows.cones for _ in 1:DOpt.rows(cone)]

"The matrix that takes the library's variable x to v, with zeros for the fixed variables."
function spreading(program::Program)
    free = findall(.!program.fixed)
    return sparse(free, eachindex(free), 1.0, length(program.fixed), size(program.rows.E, 2))
end

function all_values(program::Program, x::Vector{Float64})
    v = copy(program.values)
    v[.!program.fixed] = x[1:count(!, program.fixed)]
    return v
end

"The weights of F in the Lagrangian, sense * F₁ − y'T F."
function lagrangian_weights(program::Program, rows::Rows, y::Vector{Float64})
    weights = -(rows.T' * y)
    weights[1] = program.sense
    return weights
end

"The problem's data, with the rounding of the model's own."
function problem_data(program::Program, A::Sparse, b::Vector{Float64}, c::Vector{Float64}, P::Union{Nothing,Sparse}, cones::Vector{Cone})
    has_placeholder(program) && (P = identity_matrix(1)) # which holds it at 0
    return DOpt.Problem(A, b, c, P === nothing || nnz(P) == 0 ? nothing : P, cones, Float64, ntuple(Returns(DOpt.rounding(program.precision[])), 4))
end

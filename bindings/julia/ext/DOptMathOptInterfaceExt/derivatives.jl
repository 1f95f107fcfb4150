# A change of the model's data moves G by δG and ∇L by δL while v and y are held, and moves the fixed
# variables by dp. As for a nonlinear program, the library then gets
#
#     db = δG + J dp,   dc = (δL + H dp) at the free variables,
#
# and the duals of the fixed variables, which are entries of ∇L, move by δL + H dv − J'dy.
# The reverse mode is the transpose of this.

const PARTS = (:objective, :coefficients, :rhs, :parameters)

function DOpt.jvp(red::ModelReduction; objective = (), coefficients = (), rhs = (), parameters = ())
    program, v, y = red.program, red.v, red.conic.y
    δG, δL, dv = zeros(program.m), zeros(length(v)), zeros(length(v))
    each_pair("objective", objective) do key, value
        change = program.sense * number("objective", key, value)
        a, b = key isa NTuple{2,Any} ? (place(red, key[1]), place(red, key[2])) : (place(red, key), 0)
        δL[a] += change * factor(v, b)
        b == 0 || (δL[b] += change * v[a])
    end
    each_pair("coefficients", coefficients) do key, value
        key isa NTuple{2,Any} || throw(InputError("coefficients has the key $key; give (constraint, variable)"))
        block, a = block_with_coefficients(red, key[1]), place(red, key[2])
        change = block.embedding.T * numbers("coefficients", key, value, size(block.embedding.T, 2))
        δG[block.rows] += change * v[a]
        δL[a] -= dot(change, y[block.rows])
    end
    each_pair("rhs", rhs) do key, value
        block = constraint(red, key)
        if block isa Block
            R = rhs_map(block.embedding)
            δG[block.rows] += R * numbers("rhs", key, value, size(R, 2))
        else
            dv[block] += number("rhs", key, value)
        end
    end
    each_pair("parameters", parameters) do key, value
        dv[fixed_place(red, key)] += number("parameters", key, value)
    end

    free = .!program.fixed
    change = DOpt.jvp(red.conic; db = δG + red.J * dv, dc = (δL + red.H * dv)[free])
    dv[free] = change.x
    return (x = primal_lookup(red, dv), y = dual_lookup(red, change.y, δL + red.H * dv - red.J' * change.y), info = change.info)
end

"The derivative of a constraint's rows in its right-hand side: its bounds, or the r of f − r ∈ cone."
rhs_map(embedding::Embedding) = isempty(embedding.bounds) ? -embedding.T : Diagonal(-embedding.sides)

function DOpt.vjp(red::ModelReduction; dx = (), dy = (), wrt = PARTS)
    program, parts = red.program, DOpt.wanted_parts(wrt, PARTS)
    seed_v, seed_y, gL = zeros(length(red.v)), zeros(program.m), zeros(length(red.v))
    each_pair((key, value) -> seed_v[place(red, key)] += number("dx", key, value), "dx", dx)
    each_pair("dy", dy) do key, value
        block = constraint(red, key)
        if block isa Block
            weights = block.embedding.weights
            seed_y[block.rows] += block.embedding.T * (numbers("dy", key, value, length(weights)) ./ weights)
        else
            gL[block] += number("dy", key, value)
        end
    end

    free = .!program.fixed
    g = DOpt.vjp(red.conic; dx = (seed_v + red.H * gL)[free], dy = seed_y - red.J * gL, wrt = conic_parts(program, parts))
    gG = something(g.b, zeros(program.m))
    g.c === nothing || (gL[free] = g.c)
    gp = seed_v + red.J' * gG + red.H * gL
    return merge(gradient_lookups(red, parts, 0.0, gG, gL, gp), (info = g.info,))
end

function DOpt.value_gradient(red::ModelReduction; wrt = PARTS)
    parts, sense = DOpt.wanted_parts(wrt, PARTS), red.program.sense
    g = DOpt.value_gradient(red.conic; wrt = conic_parts(red.program, parts))
    gG = sense * something(g.b, zeros(red.program.m))
    return gradient_lookups(red, parts, sense, gG, zeros(length(red.v)), sense * red.slopes)
end

"The conic gradients that these parts need. The library warns only of what is asked for."
function conic_parts(program::Program, parts::Tuple)
    fixed(a) = a != 0 && program.fixed[a]
    mixed(t) = t.b != 0 && fixed(t.a) != fixed(t.b)
    # The right-hand side of a constraint that fixes a variable is that variable.
    moves_fixed = :parameters in parts || :rhs in parts
    in_rows = any(t -> fixed(t.a) || fixed(t.b), program.G)
    in_slopes = any(mixed, program.f) || any(mixed, program.G)
    b = :coefficients in parts || :rhs in parts || (moves_fixed && in_rows)
    c = :coefficients in parts || :objective in parts || (moves_fixed && in_slopes)
    return [:b, :c][[b, c]]
end

"The gradients in the data, from those in f, δG, δL and the fixed variables."
function gradient_lookups(red::ModelReduction{T}, parts::Tuple, gf::Float64, gG, gL, gp) where {T}
    v, y, sense = red.v, red.conic.y, red.program.sense
    linear(a::Int) = gf * v[a] + gL[a]
    in_objective(x) = T(sense * linear(place(red, x)))
    function in_objective(x, z)
        a, b = place(red, x), place(red, z)
        return T(sense * (linear(a) * v[b] + gL[b] * v[a]))
    end
    function in_coefficient(key, x)
        block, a = block_with_coefficients(red, key), place(red, x)
        return shaped(red, block, block.embedding.T' * (gG[block.rows] * v[a] - y[block.rows] * gL[a]))
    end
    function in_rhs(key)
        block = constraint(red, key)
        return block isa Block ? shaped(red, block, rhs_map(block.embedding)' * gG[block.rows]) : T(gp[block])
    end
    lookups = (
        Lookup(in_objective, "variable, or two variables"),
        Lookup(in_coefficient, "constraint and variable"),
        Lookup(in_rhs, "constraint"),
        Lookup(x -> T(gp[fixed_place(red, x)]), "parameter or fixed variable"),
    )
    return NamedTuple{PARTS}(map((name, lookup) -> name in parts ? lookup : nothing, PARTS, lookups))
end

# A change of the model's data moves the rows G by δG and ∇L by δL while v and y are held, and moves
# the fixed variables by dp. As for a nonlinear program, the library then gets
#
#     db = δG + J dp,   dc = (δL + H dp) at the free variables,
#
# and the duals of the fixed variables, which are entries of ∇L, move by δL + H'dv − J'dy.
# The reverse mode is the transpose of this.

const PARTS = (:objective, :coefficients, :rhs, :parameters)

"Adds the gradient of `value * key` to `total`, and returns that product. Of complex ones, it is Re(conj(value) key)."
function add_expression!(total::Vector{Float64}, red::ModelReduction, name::String, key, value)
    f, complex = expression(red.keys, key)
    # The diagonal of a Hermitian matrix is real, though its type is not.
    weights = numbers(name, key, !complex && value isa Complex && isreal(value) ? real(value) : value, complex ? 2 : 1, complex)
    add_gradient!(total, f, weights, red.v)
    return dot(weights, evaluate(f, length(weights), red.v))
end

function DOpt.jvp(red::ModelReduction{T}; objective = (), coefficients = (), rhs = (), parameters = ()) where {T}
    keys, program, rows, v, y = red.keys, red.program, red.rows, red.v, red.conic.y
    δF, δr, δL, dp, δf = zeros(program.F.count), zeros(size(rows.B, 2)), zeros(length(v)), zeros(length(v)), Ref(0.0)
    each_pair((key, value) -> δf[] += add_expression!(δL, red, "objective", key, value), keys, "objective", objective)
    δL .*= program.sense
    weighted = rows.T' * y
    each_pair(keys, "coefficients", coefficients) do key, value
        key isa NTuple{2,Any} || throw(InputError("coefficients has the key $key; give (constraint, variable)"))
        block, f = block_with_coefficients(red, key[1]), real_expression(keys, key[2])
        change = numbers("coefficients", key, DOpt.direction_entries(key[1], value), length(block.entries), block.complex)
        δF[block.entries] += change * evaluate(f, 1, v)[1]
        add_gradient!(δL, f, [-dot(change, weighted[block.entries])], v)
    end
    each_pair(keys, "rhs", rhs; once = true) do key, value
        block = constraint(keys, program, key)
        if block isa Block
            δr[block.rhs] += numbers("rhs", key, DOpt.direction_entries(key, value), length(block.rhs), block.complex)
        else
            dp[block] += number("rhs", key, value)
        end
    end
    each_pair(keys, "parameters", parameters; once = true) do key, value
        dp[fixed_place(red, key)] += number("parameters", key, value)
    end

    δG, spread, moved = rows.T * δF + rows.B * δr, spreading(program), sparse(dp)
    db, dc = δG + red.J * moved, spread' * (δL + red.H * moved)
    check_finite("in a parameter that moves, so the solution has no derivative in it", db, dc)
    change = DOpt.scoped_jvp(red.conic, output_scope(red, spread); db = db, dc = dc)
    dv = dp + spread * change.x
    return (
        x = expression_lookup((f, count) -> differential(f, count, v, dv), keys, T),
        y = dual_lookup(keys, program, rows.T' * change.y, δL + red.H' * dv - red.J' * change.y),
        info = change.info,
        # By the envelope theorem, the value moves as the Lagrangian does.
        value = T(δf[] + program.sense * (dot(red.slopes, moved) - dot(y, δG))),
    )
end

function DOpt.vjp(red::ModelReduction; dx = (), dy = (), wrt = PARTS)
    keys, program, rows, parts = red.keys, red.program, red.rows, DOpt.wanted_parts(wrt, PARTS)
    seed_v, seed_duals, gL = zeros(length(red.v)), zeros(program.F.count), zeros(length(red.v))
    each_pair((key, value) -> add_expression!(seed_v, red, "dx", key, value), keys, "dx", dx)
    each_pair(keys, "dy", dy) do key, value
        block = constraint(keys, program, key)
        if block isa Block
            seed_duals[block.entries] += numbers("dy", key, DOpt.seed_entries(key, value), length(block.entries), block.complex)
        else
            gL[block] += number("dy", key, value)
        end
    end

    spread, seed_fixed = spreading(program), sparse(gL)
    seed_v += red.H * seed_fixed
    seed_y, scope = rows.T * (seed_duals ./ program.weights) - red.J * seed_fixed, data_scope(red, spread, parts)
    g = DOpt.scoped_vjp(red.conic, scope; dx = spread' * seed_v, dy = seed_y, wrt = conic_parts(scope))
    gG, gc = something(g.b, zeros(length(seed_y))), spread * something(g.c, zeros(size(spread, 2)))
    gp = seed_v + red.J' * gG + red.H' * gc
    return merge(gradient_lookups(red, parts, 0.0, gG, gL + gc, gp), (info = g.info,))
end

function DOpt.value_gradient(red::ModelReduction; wrt = PARTS)
    parts, sense = DOpt.wanted_parts(wrt, PARTS), red.program.sense
    # The library's result is −y. It is asked for its warning, should y or x not be unique.
    scope = data_scope(red, spreading(red.program), parts)
    DOpt.scoped_value_gradient(red.conic, scope, conic_parts(scope))
    return gradient_lookups(red, parts, sense, -sense * red.conic.y, zeros(length(red.v)), sense * red.slopes)
end

"Numbers between 1 and 2 that follow no pattern, and are the same in every run."
generic(count::Int, stream::Symbol) = Float64[1 + hash(i, hash(String(stream))) / typemax(UInt) for i in 1:count]

"A generic seed on the model's own variables and duals, which leaves out what bridges and lifts have added."
function output_scope(red::ModelReduction, spread::Sparse)
    return DOpt.Scope(dx = spread' * generic(length(red.v), :x), dy = red.rows.T * generic(red.program.F.count, :y))
end

"A generic direction among these parts of the model's data."
function data_scope(red::ModelReduction, spread::Sparse, parts::Tuple)
    rows, n = red.rows, length(red.v)
    moved(count, stream, names...) = any(in(parts), names) ? generic(count, stream) : zeros(count)
    # The right-hand side of a constraint that fixes a variable is that variable.
    dp = moved(n, :p, :parameters, :rhs)
    db = rows.T * moved(size(rows.T, 2), :F, :coefficients) + rows.B * moved(size(rows.B, 2), :r, :rhs) + red.J * dp
    dc = spread' * (moved(n, :L, :objective, :coefficients) + red.H * dp)
    # A function need not have a derivative in every parameter, as sqrt(p) has none at 0.
    finite(direction) = ifelse.(isfinite.(direction), direction, generic(length(direction), :finite))
    return DOpt.Scope(db = finite(db), dc = finite(dc))
end

"The conic gradients that a scope needs."
conic_parts(scope::DOpt.Scope) = [:b, :c][[!iszero(scope.db), !iszero(scope.dc)]]

"The gradients in the data, from those in the objective, δG, δL and the fixed variables."
function gradient_lookups(red::ModelReduction{T}, parts::Tuple, gf::Float64, gG, gL, gp) where {T}
    keys, program, v = red.keys, red.program, red.v
    gF, gr, weighted = red.rows.T' * gG, red.rows.B' * gG, red.rows.T' * red.conic.y
    in_objective(f, count) = program.sense * (gf * evaluate(f, count, v) + differential(f, count, v, gL))
    function in_coefficient(key, x)
        block, f = block_with_coefficients(red, key), real_expression(keys, x)
        return shaped(program, block, gF[block.entries] * evaluate(f, 1, v)[1] - weighted[block.entries] * differential(f, 1, v, gL)[1])
    end
    function in_rhs(key)
        block = constraint(keys, program, key)
        return block isa Block ? shaped(program, block, gr[block.rhs]) : T(gp[block])
    end
    lookups = (
        expression_lookup(in_objective, keys, T, "variable, two variables, or expression"),
        Lookup(in_coefficient, "constraint, and variable or expression"),
        Lookup(in_rhs, "constraint"),
        Lookup(x -> T(gp[fixed_place(red, x)]), "parameter or fixed variable"),
    )
    return NamedTuple{PARTS}(map((name, lookup) -> name in parts ? lookup : nothing, PARTS, lookups))
end

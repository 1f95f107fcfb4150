# A change of the model's data moves the rows G by δG and ∇L by δL while v and y are held, and moves
# the fixed variables by dp. As for a nonlinear program, the library then gets
#
#     db = δG + J dp,   dc = (δL + H dp) at the free variables,
#
# and the duals of the fixed variables, which are entries of ∇L, move by δL + H'dv − J'dy.
# The reverse mode is the transpose of this.

const PARTS = (:objective, :coefficients, :rhs, :parameters)

"M d, to which the columns that do not move add nothing, even if they are not finite."
function along(M::Sparse, d::Vector{Float64})
    moving = findall(!iszero, d)
    return M[:, moving] * d[moving]
end

"Adds the gradient of `value * key` to `total`, and returns that product. Of complex ones, it is Re(conj(value) key)."
function add_expression!(total::Vector{Float64}, red::ModelReduction, name::String, key, value)
    f, complex = expression(red.keys, key)
    # The diagonal of a Hermitian matrix is real, though its type is not.
    weights = numbers(name, key, !complex && value isa Complex && isreal(value) ? real(value) : value, complex ? 2 : 1, complex)
    add_gradient!(total, f, weights, red.v)
    return dot(weights, evaluate(f, length(weights), red.v))
end

DOpt.jvp(red::ModelReduction; objective = (), coefficients = (), rhs = (), parameters = ()) = model_jvp(red, Any[objective, coefficients, rhs, parameters])
DOpt.vjp(red::ModelReduction; dx = (), dy = (), wrt = PARTS) = model_vjp(red, Any[dx, dy], collect(Symbol, DOpt.wanted_parts(wrt, PARTS)))
DOpt.value_gradient(red::ModelReduction; wrt = PARTS) = model_value_gradient(red, collect(Symbol, DOpt.wanted_parts(wrt, PARTS)))

# Directions and seeds come in a vector of Any, so that this is not compiled again for each of their types.
function model_jvp(red::ModelReduction{T}, directions::Vector{Any}) where {T}
    objective, coefficients, rhs, parameters = directions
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

    undefined = findall((dp .!= 0) .& .!finite_columns(program, red.J, red.H, red.slopes))
    isempty(undefined) || throw(InputError(no_derivative_message(keys, undefined)))
    δG, spread = rows.T * δF + rows.B * δr, spreading(program)
    db, dc = δG + along(red.J, dp), spread' * (δL + along(red.H, dp))
    scope = output_scope(red, spread)
    change = DOpt.scoped_jvp(red.conic, scope; db = db, dc = dc)
    dv = dp + spread * change.x
    kinks = red.kinks === nothing ? Kink[] : kinks_met(reached -> moves_outputs(red, reached, scope), red.kinks, dv .!= 0)
    return (
        x = expression_lookup((f, count) -> differential(f, count, v, dv), keys, T),
        y = dual_lookup(keys, program, rows.T' * change.y, δL + red.H' * dv - red.J' * change.y),
        info = with_warnings(change.info, warn_of_kinks(kinks, keys, program, red.conic.options.strict)),
        # By the envelope theorem, the value moves as the Lagrangian does.
        value = T(δf[] + program.sense * (dot(red.slopes[dp.!=0], dp[dp.!=0]) - dot(y, δG))),
    )
end

with_warnings(info::NamedTuple, more::Vector{Symbol}) = merge(info, (warnings = union(info.warnings, more),))

"Whether the result of each kink's operator moves the solution, the duals or the value. The `reached` kinks are tried together."
function moves_outputs(red::ModelReduction, reached::BitVector, scope::DOpt.Scope)
    (; F, H) = red.kinks
    in_lagrangian = has_effect(F, lagrangian_weights(red.program, red.rows, red.conic.y)) .| (vec(sum(abs, H; dims = 1)) .!= 0)
    any(in_lagrangian .& reached) && return in_lagrangian
    # A constraint without a multiplier may still be active.
    db = red.rows.T * (F[:, reached] * generic(count(reached), :kinks))
    change = DOpt.scoped_jvp(red.conic, scope, true; db = db)
    return fill(!(iszero(change.x) && iszero(change.y) && isempty(change.info.warnings)), length(reached))
end

function model_vjp(red::ModelReduction, seeds::Vector{Any}, parts::Vector{Symbol})
    keys, program, rows, (dx, dy) = red.keys, red.program, red.rows, seeds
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

    spread = spreading(program)
    seed_v += along(red.H, gL)
    seed_y, scope = rows.T * (seed_duals ./ program.weights) - along(red.J, gL), data_scope(red, spread, parts)
    seed_x = spread' * seed_v
    check_finite("in a parameter whose dual is seeded, so that dual has no derivative", seed_x, seed_y)
    g = DOpt.scoped_vjp(red.conic, scope; dx = seed_x, dy = seed_y, wrt = conic_parts(scope))
    gG, gc = something(g.b, zeros(length(seed_y))), spread * something(g.c, zeros(size(spread, 2)))
    gp = seed_v + red.J' * gG + red.H' * gc
    lookups, warnings = model_gradient(red, parts, 0.0, gG, gL + gc, gp)
    return merge(lookups, (info = with_warnings(g.info, warnings),))
end

function model_value_gradient(red::ModelReduction, parts::Vector{Symbol})
    sense = red.program.sense
    # The library's result is −y. It is asked for its warning, should y or x not be unique.
    scope = data_scope(red, spreading(red.program), parts)
    DOpt.scoped_value_gradient(red.conic, scope, conic_parts(scope))
    return model_gradient(red, parts, sense, -sense * red.conic.y, zeros(length(red.v)), sense * red.slopes)[1]
end

"Numbers between 1 and 2 that follow no pattern, and are the same in every run."
function generic(count::Int, stream::Symbol)
    seed = hash(String(stream))
    return Float64[1 + hash(i, seed) / typemax(UInt) for i in 1:count]
end

"A generic seed on the model's own variables and duals, which leaves out what bridges and lifts have added."
function output_scope(red::ModelReduction, spread::Sparse)
    return DOpt.Scope(dx = spread' * generic(length(red.v), :x), dy = red.rows.T * generic(red.program.F.count, :y))
end

"A generic direction among these parts of the model's data."
function data_scope(red::ModelReduction, spread::Sparse, parts::Vector{Symbol})
    rows, n = red.rows, length(red.v)
    moved(count, stream, names...) = any(in(parts), names) ? generic(count, stream) : zeros(count)
    # The right-hand side of a constraint that fixes a variable is that variable.
    dp = moved(n, :p, :parameters, :rhs)
    db = rows.T * moved(size(rows.T, 2), :F, :coefficients) + rows.B * moved(size(rows.B, 2), :r, :rhs) + red.J * dp
    dc = spread' * (moved(n, :L, :objective, :coefficients) + red.H * dp)
    if red.kinks !== nothing # the other side of a kink may move what this side does not
        dt = moved(length(red.kinks.list), :kinks, :parameters, :rhs)
        db, dc = db + rows.T * (red.kinks.F * dt), dc + spread' * (red.kinks.H * dt)
    end
    # A function need not have a derivative in every parameter, as sqrt(p) has none at 0.
    finite(direction) = ifelse.(isfinite.(direction), direction, generic(length(direction), :finite))
    return DOpt.Scope(db = finite(db), dc = finite(dc))
end

"The conic gradients that a scope needs."
conic_parts(scope::DOpt.Scope) = [:b, :c][[!iszero(scope.db), !iszero(scope.dc)]]

"""
The gradients in the data, from those in the objective, δG, δL and the fixed variables; and the names of
the warnings that the model's own functions give cause for.
"""
function model_gradient(red::ModelReduction, parts::Vector{Symbol}, gf::Float64, gG::Vector{Float64}, gL::Vector{Float64}, gp::Vector{Float64})
    (; keys, program), strict = red, red.conic.options.strict
    defined = finite_columns(program, red.J, red.H, red.slopes) .& isfinite.(gp)
    wanted, warnings = program.fixed .& (:parameters in parts || :rhs in parts), Symbol[]
    if any(wanted .& .!defined)
        DOpt.warn(no_derivative_message(keys, findall(wanted .& .!defined)), [:no_derivative], strict)
        push!(warnings, :no_derivative)
    end
    if red.kinks !== nothing
        gF = red.rows.T' * gG
        gF[1] = gf * program.sense
        kinks = kinks_met(_ -> has_effect(red.kinks.F, gF) .| has_effect(red.kinks.H, gL), red.kinks, (wanted .& defined) .| .!program.fixed)
        append!(warnings, warn_of_kinks(kinks, keys, program, strict))
    end
    in_fixed(place::Int) = defined[place] ? gp[place] : throw(InputError(no_derivative_message(keys, [place])))
    return gradient_lookups(red, parts, gf, gG, gL, in_fixed), warnings
end

function gradient_lookups(red::ModelReduction{T}, parts::Vector{Symbol}, gf::Float64, gG, gL, in_fixed::Function) where {T}
    keys, program, v = red.keys, red.program, red.v
    gF, gr, weighted = red.rows.T' * gG, red.rows.B' * gG, red.rows.T' * red.conic.y
    in_objective(f, count) = program.sense * (gf * evaluate(f, count, v) + differential(f, count, v, gL))
    function in_coefficient(key, x)
        block, f = block_with_coefficients(red, key), real_expression(keys, x)
        return shaped(program, block, gF[block.entries] * evaluate(f, 1, v)[1] - weighted[block.entries] * differential(f, 1, v, gL)[1])
    end
    function in_rhs(key)
        block = constraint(keys, program, key)
        return block isa Block ? shaped(program, block, gr[block.rhs]) : T(in_fixed(block))
    end
    lookups = (
        expression_lookup(in_objective, keys, T, "variable, two variables, or expression"),
        Lookup(in_coefficient, "constraint, and variable or expression"),
        Lookup(in_rhs, "constraint"),
        Lookup(x -> T(in_fixed(fixed_place(red, x))), "parameter or fixed variable"),
    )
    return NamedTuple{PARTS}(map((name, lookup) -> name in parts ? lookup : left_out(name, parts), PARTS, lookups))
end

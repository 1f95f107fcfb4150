"""
    Reduction

A problem reduced at a solution, from which [`jvp`](@ref) and [`vjp`](@ref) take any number of
derivatives, on any number of threads. Its properties are the solution `x`, `y` and `s`, the
optimal `value`, and a [`Report`](@ref), `report`. `close` frees its memory ahead of the collector.
"""
struct Reduction{T<:AbstractFloat}
    x::Vector{T}
    y::Vector{T}
    s::Vector{T}
    value::T
    handle::Handle
    cones::Vector{Cone}
    A::Pattern
    P::Union{Nothing,Pattern}
    parts::Tuple{Vararg{Symbol}} # the gradients that are made by default
    options::Options
    outcome::Outcome # of the call that made it
end

Base.propertynames(::Reduction) = (:x, :y, :s, :value, :report)
Base.getproperty(red::Reduction, name::Symbol) = name === :report ? Report(red.handle, length(red.cones)) : getfield(red, name)
Base.close(red::Reduction) = close(red.handle)
Base.isopen(red::Reduction) = isopen(red.handle)

function Base.show(io::IO, red::Reduction)
    m, n = red.A.shape
    print(io, "DOpt.Reduction($m rows, $n variables, ", isopen(red) ? "value $(red.value))" : "closed)")
end

"A problem's data, with their shapes checked. The library checks the rest."
struct Problem
    A::Stored
    b::Vector{Float64}
    c::Union{Nothing,Vector{Float64}}
    P::Union{Nothing,Stored}
    cones::Vector{Cone}
    precision::DataType         # of the results
    rounding::NTuple{4,Float64} # of A, b, c and P
end

function Problem(A, b, c, cones, P)
    m, n = shape_of("A", A)
    return Problem(
        as_matrix("A", A, (m, n)), as_vector("b", required("b", b), m), as_vector("c", required("c", c), n),
        as_matrix("P", P, (n, n)), cone_list(cones), result_type(A, b, c, P), map(rounding, (A, b, c, P)),
    )
end

patterns(problem::Problem) = (Pattern(problem.A), problem.P === nothing ? nothing : Pattern(problem.P))
default_parts(problem::Problem) = problem.P === nothing ? (:A, :b, :c) : (:A, :b, :c, :P)

"""
Makes a reduction by the library's function `name`, and leaves its warnings to `announce`. A setback is returned as its Outcome.
`body(address, description, options, out)` makes the ccall, with the problem described as a `C`,
which is `CProblem` or `CNlp`. `previous` is the handle of the warm start, or 0.
"""
function create(body::Function, name::Symbol, C::Type, problem::Problem, options::Options, previous::UInt64 = UInt64(0))
    start, out = [previous], Ref{UInt64}(0)
    settings = CPrivateOptions(options, pointer(start), problem.rounding)
    m, n = size(problem.A)
    A, P, cones = describe(problem.A), describe(problem.P), map(CCone, problem.cones)
    b, c = address(problem.b), address(problem.c)
    data = C === CNlp ? (address(P), address(A), b, c) : (address(A), b, c, address(P))
    description = C(sizeof(C), 0, m, n, data..., address(cones), length(cones))
    layout = patterns(problem)

    collect_dropped()
    outcome = try_call(f -> body(f, description, settings, out), name, (problem, A, P, cones, start), (m, n))
    is_setback(outcome) && return outcome
    check(outcome)
    handle = Handle(out[], estimated_bytes(layout..., problem.cones))

    x, y, s, value = zeros(n), zeros(m), zeros(m), Ref(0.0)
    call(:dopt_get_solution) do f
        ccall(f, Int32, (UInt64, Doubles, Doubles, Doubles, Ref{Float64}), handle, x, y, s, value)
    end
    parts = C === CNlp ? (:b, :c) : default_parts(problem)
    return Reduction{problem.precision}(x, y, s, value[], handle, problem.cones, layout..., parts, options, outcome)
end

"A reduction that `create` has made. Its setback is thrown."
check(red::Reduction) = red

"Passes on the warnings about a new reduction's point, and returns the reduction."
function announce(red::Reduction, strict::Bool = red.options.strict)
    red.outcome.status == STATUS_WARNING && warn(red.outcome, red.report.warnings, strict)
    return red
end

"A rough size of a reduction: the data and a factor, with one of order n for dense data."
function estimated_bytes(A::Pattern, P::Union{Nothing,Pattern}, cones::Vector{Cone})
    m, n = A.shape
    data = entries(A) + (P === nothing ? 0 : entries(P))
    factor = A.colptr === nothing ? min(n, 2^14)^2 : 8 * data
    return 2^14 + 8 * (2 * data + factor + 32 * (m + n + length(cones)))
end

"""
    reduce(A, b, c, cones, x, y = nothing, s = nothing; P = nothing, options...) -> Reduction

Checks that `(x, y, s)`, from any solver, solves the problem, and reduces the problem there.
Without `s` it is `b - A * x`, and without `y` that is recovered from `x`. A sparse `P` stored on
one side of its diagonal is that triangle of a symmetric matrix; any other counts by its symmetric part.

# Options
- `polish = false`: improve the point by Newton steps first.
- `strict = false`: throw each [`DerivativeWarning`](@ref), later ones too, instead of logging it.
- `lazy = false`: factor when a derivative first needs it.
- `method = :auto`: or force `:condensed`, `:cone_variables` or `:sparse`.
- `tolerance = 0.05`: refuse a point with a larger residual.
- `smoothing = 0`: a positive μ moves to the point on the central path at μ, which is smooth in the data.
- `threads`, `memory_limit`: bound the library's own threads, and its bytes.

    reduce(model; options...)

Reduces a solved JuMP or MathOptInterface model. Here `polish` is on by default.
"""
function reduce(A, b, c, cones, x, y = nothing, s = nothing; P = nothing, options...)
    return announce(reduce_at(Problem(A, b, c, cones, P), x, y, s, Options(; options...)))
end

reduce_at(problem::Problem, x, y, s, options::Options, previous::UInt64 = UInt64(0)) = check(try_reduce(problem, x, y, s, options, previous))::Reduction

"`previous` is the handle of a warm start that did not serve, or 0. The library keeps count of those."
function try_reduce(problem::Problem, x, y, s, options::Options, previous::UInt64)
    m, n = size(problem.A)
    point = (as_vector("x", required("x", x), n), as_vector("y", y, m), as_vector("s", s, m))
    return create(:dopt_reduce, CProblem, problem, options, previous) do f, description, settings, out
        GC.@preserve point ccall(
            f, Int32, (Ref{CProblem}, Doubles, Doubles, Doubles, Ref{CPrivateOptions}, Ref{UInt64}),
            description, address(point[1]), address(point[2]), address(point[3]), settings, out,
        )
    end
end

"""
    reduce_nlp(hessian, jacobian, constraints, cones, z, y = nothing; gradient = nothing, options...)

Reduces the nonlinear program "minimize f(z) subject to G(z) ∈ K" at a solution `z` with multipliers
`y`. `hessian` is that of the Lagrangian L = f − y'G in z, or `nothing` for zero; `jacobian` and
`constraints` are those of G and G(z); `gradient` is that of f, which lets stationarity be checked
and a missing `y` be recovered.

For a parameter θ, [`jvp`](@ref) takes `db = (∂G/∂θ) dθ` and `dc = (∂²L/∂z∂θ) dθ`, and the gradient
in θ is `(∂G/∂θ)' g.b + (∂²L/∂z∂θ)' g.c`, where `g` is the result of [`vjp`](@ref). The `value` is NaN.
"""
function reduce_nlp(hessian, jacobian, constraints, cones, z, y = nothing; gradient = nothing, options...)
    m, n = shape_of("jacobian", jacobian)
    problem = Problem(
        as_matrix("jacobian", jacobian, (m, n)), as_vector("constraints", required("constraints", constraints), m),
        as_vector("gradient", gradient, n), as_matrix("hessian", hessian, (n, n)), cone_list(cones),
        result_type(hessian, jacobian, constraints, gradient), map(rounding, (jacobian, constraints, gradient, hessian)),
    )
    return announce(reduce_local_model(problem, z, y, Options(; options...)))
end

"`problem` holds the Jacobian, the constraints, the gradient and the Hessian as its A, b, c and P."
function reduce_local_model(problem::Problem, z, y, options::Options)
    m, n = size(problem.A)
    point = (as_vector("z", required("z", z), n), as_vector("y", y, m))
    made = create(:dopt_reduce_nlp, CNlp, problem, options) do f, description, settings, out
        GC.@preserve point ccall(
            f, Int32, (Ref{CNlp}, Doubles, Doubles, Ref{CPrivateOptions}, Ref{UInt64}),
            description, address(point[1]), address(point[2]), settings, out,
        )
    end
    return check(made)::Reduction
end

"""
    reduced_qp(red) -> (; Q, q, E, f, C, H)

The problem "minimize ½x'Qx + q'x subject to Ex = f", which has the same solution and the same
first derivatives. `E = C * A` and `Q = P - A' * H * A`. All are dense.
"""
function reduced_qp(red::Reduction)
    (m, n), pinned = red.A.shape, red.report.pinned
    # The library writes row by row, and so fills the transposes.
    Q, q, Et, f, Ct, H = zeros(n, n), zeros(n), zeros(n, pinned), zeros(pinned), zeros(m, pinned), zeros(m, m)
    call(:dopt_reduced_qp) do address
        ccall(address, Int32, (UInt64, Doubles, Doubles, Doubles, Doubles, Doubles, Doubles), red.handle, Q, q, Et, f, Ct, H)
    end
    return (Q = Q, q = q, E = permutedims(Et), f = f, C = permutedims(Ct), H = H)
end

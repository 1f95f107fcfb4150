# In the order of the header's DOPT_METHOD values.
const METHODS = (:auto, :condensed, :cone_variables, :sparse)

"The keyword options of `reduce` and `solve`. Zero stands for the library's default."
Base.@kwdef struct Options
    polish::Bool = false
    strict::Bool = false
    lazy::Bool = false
    method::Symbol = :auto
    tolerance::Float64 = 0
    threads::Int = 0
    memory_limit::Int = 0
    smoothing::Float64 = 0
    max_iterations::Int = 0
    time_limit::Float64 = 0
    verbose::Bool = false
end

"A copy of `options` with some of them changed."
function Options(options::Options; changes...)
    current = NamedTuple{fieldnames(Options)}(ntuple(i -> getfield(options, i), fieldcount(Options)))
    return Options(; current..., changes...)
end

"The result points to whatever `warm_start` and `scope` point to."
function COptions(options::Options; warm_start = C_NULL, scope = C_NULL, size::Integer = sizeof(COptions))
    method = findfirst(==(options.method), METHODS)
    method === nothing && throw(InputError("method is $(repr(options.method)); choose one of $METHODS"))
    for name in (:threads, :max_iterations)
        count = getfield(options, name)
        0 <= count <= typemax(Int32) || throw(InputError("$name is $count; give a count, or 0 for the default"))
    end
    return COptions(
        size, method - 1, options.polish, options.lazy, false, options.threads, options.tolerance,
        options.memory_limit, interrupt_flag(), warm_start, scope, 0, options.smoothing, options.time_limit,
        options.max_iterations, options.verbose,
    )
end

const PRIVATE_OPTIONS = 0x70726976

"The options of a call that takes data, whose A, b, c and P have this `rounding`."
function CPrivateOptions(options::Options, warm_start::Ptr{UInt64}, rounding::NTuple{4,Float64})
    return CPrivateOptions(COptions(options; warm_start, size = PRIVATE_OPTIONS), rounding)
end

"""
What a caller can see and move: a generic seed `(dx, dy)` among its outputs, or a generic direction
`(db, dc)` among its data. The library then warns only of what can reach that caller.
"""
Base.@kwdef struct Scope
    dx::Union{Nothing,Vector{Float64}} = nothing
    dy::Union{Nothing,Vector{Float64}} = nothing
    db::Union{Nothing,Vector{Float64}} = nothing
    dc::Union{Nothing,Vector{Float64}} = nothing
end

function describe(scope::Scope)
    dx, dy, db, dc = map(address, (scope.dx, scope.dy, scope.db, scope.dc))
    return [CScope(sizeof(CScope), 0, dx, dy, C_NULL, C_NULL, db, dc, C_NULL)]
end

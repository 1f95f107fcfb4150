"""
    InputError

A malformed argument, a closed reduction, or a point that does not solve the problem.
"""
struct InputError <: Exception
    msg::String
end

"""
    SolverError

No solution was found. `status` is `:infeasible`, `:unbounded`, `:no_central_point` or `:failed`.
`certificate` is `nothing`, or the library's proof of one of the first two: a `y` in K* with A'y = 0
and b'y < 0, or an `x` with Px = 0, −Ax ∈ K and c'x < 0. The ray that does not apply is zero.
"""
struct SolverError <: Exception
    msg::String
    status::Symbol
    certificate::Union{Nothing,NamedTuple{(:x, :y)}}
end

SolverError(msg::String, status::Symbol = :failed) = SolverError(msg, status, nothing)

"""
    DerivativeWarning

A result that needs care. It is logged with `@warn`, or thrown under `strict = true`.
`warnings` holds the reasons: `:rough`, `:no_derivative`, `:kink`, `:inaccurate`, `:y_guessed`.
"""
struct DerivativeWarning <: Exception
    msg::String
    warnings::Vector{Symbol}
end

function Base.showerror(io::IO, e::Union{InputError,SolverError,DerivativeWarning})
    print(io, "DOpt.", nameof(typeof(e)), ": ", e.msg)
end

# Loggers print their message with `print`.
Base.print(io::IO, warning::DerivativeWarning) = showerror(io, warning)

# In the order of the header's DOPT_WARN bits.
const WARNINGS = (:rough, :no_derivative, :kink, :inaccurate, :y_guessed)

warning_names(bits::UInt32) = Symbol[w for (i, w) in enumerate(WARNINGS) if isodd(bits >> (i - 1))]

warning_bits(names::Vector{Symbol}) = UInt32(sum(2^(i - 1) * (w in names) for (i, w) in enumerate(WARNINGS)))

const STATUS_OK = 0
const STATUS_WARNING = 1
const STATUS_INPUT = -1
const STATUS_NOT_SOLUTION = -2
const STATUS_HANDLE = -4
const STATUS_CANCELLED = -5
const STATUS_NOT_CONVERGED = -6
const STATUS_INFEASIBLE = -9
const STATUS_UNBOUNDED = -10
const STATUS_NO_CENTRAL_POINT = -11

const SOLVER_STATUSES = Dict(
    STATUS_NOT_CONVERGED => :failed, STATUS_INFEASIBLE => :infeasible, STATUS_UNBOUNDED => :unbounded,
    STATUS_NO_CENTRAL_POINT => :no_central_point,
)

"What a call of the library returned."
struct Outcome
    status::Int32
    message::String
    certificate::Union{Nothing,NamedTuple{(:x, :y),NTuple{2,Vector{Float64}}}}
end

const CLOSED = "the reduction is closed, or came from another process; reduce the problem again"

"Whether a call failed on its problem, its point or its warm start, so that another attempt might succeed."
is_setback(outcome::Outcome) = outcome.status in (STATUS_INPUT, STATUS_NOT_SOLUTION, STATUS_HANDLE) || haskey(SOLVER_STATUSES, outcome.status)

"Throws the exception that stands for a failed call."
function check(outcome::Outcome)
    status, message = outcome.status, outcome.message
    status >= STATUS_OK && return outcome
    status in (STATUS_INPUT, STATUS_NOT_SOLUTION) && throw(InputError(message))
    status == STATUS_HANDLE && throw(InputError(CLOSED))
    status == STATUS_CANCELLED && throw(InterruptException())
    haskey(SOLVER_STATUSES, status) && throw(SolverError(message, SOLVER_STATUSES[status], outcome.certificate))
    # Julia's OutOfMemoryError has no room for the size that the message gives.
    error("DOpt: ", message)
end

warn(outcome::Outcome, warnings::Vector{Symbol}, strict::Bool) = warn(outcome.message, warnings, strict)

function warn(message::String, warnings::Vector{Symbol}, strict::Bool)
    warning = DerivativeWarning(message, warnings)
    strict && throw(warning)
    @warn warning _group = :DerivativeWarning
    return nothing
end

"An exception, with the item of a batch that it is about."
of_item(failure, i::Int) = failure
of_item(failure::InputError, i::Int) = InputError("item $i: $(failure.msg)")
of_item(failure::SolverError, i::Int) = SolverError("item $i: $(failure.msg)", failure.status, failure.certificate)
of_item(outcome::Outcome, i::Int) = Outcome(outcome.status, "item $i: $(outcome.message)", outcome.certificate)

"Warns once for all the items that have outcomes. `warnings(i)` gives an item's reasons."
function warn_of_items(warnings::Function, outcomes::Vector{Pair{Int,Outcome}}, strict::Bool)
    isempty(outcomes) && return nothing
    i, outcome = outcomes[1]
    label = length(outcomes) == 1 ? "item $i" : "item $i, the first of $(length(outcomes)) with warnings"
    reasons = mapreduce(pair -> warnings(pair[1]), union, outcomes)
    return warn("$label: $(outcome.message)", reasons, strict)
end

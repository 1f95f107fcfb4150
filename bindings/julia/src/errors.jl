"""
    InputError

A malformed argument, a closed reduction, or a point that does not solve the problem.
"""
struct InputError <: Exception
    msg::String
end

"""
    SolverError

No solution was found: the solver failed, or re-solving gave up and there was no solver.
`status` is `:infeasible`, `:unbounded` or `:failed`.
"""
struct SolverError <: Exception
    msg::String
    status::Symbol
end

SolverError(msg::String) = SolverError(msg, :failed)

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

const STATUS_OK = 0
const STATUS_WARNING = 1
const STATUS_INPUT = -1
const STATUS_NOT_SOLUTION = -2
const STATUS_HANDLE = -4
const STATUS_NOT_CONVERGED = -6

"What a call of the library returned."
struct Outcome
    status::Int32
    message::String
end

const CLOSED = "the reduction is closed, or came from another process; reduce the problem again"

"Throws the exception that stands for a failed call."
function check(outcome::Outcome)
    status, message = outcome.status, outcome.message
    status >= STATUS_OK && return outcome
    status in (STATUS_INPUT, STATUS_NOT_SOLUTION) && throw(InputError(message))
    status == STATUS_HANDLE && throw(InputError(CLOSED))
    status == STATUS_NOT_CONVERGED && throw(SolverError(message))
    # Julia's OutOfMemoryError has no room for the size that the message gives.
    error("DOpt: ", message)
end

function warn(outcome::Outcome, warnings::Vector{Symbol}, strict::Bool)
    warning = DerivativeWarning(outcome.message, warnings)
    strict && throw(warning)
    @warn warning _group = :DerivativeWarning
    return nothing
end

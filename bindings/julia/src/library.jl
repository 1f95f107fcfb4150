# The releases of libdopt whose interface this package was written for.
const LIBRARY_SERIES = "0.1."

const LIBRARY = Threads.Atomic{UInt}(0)
const LOADING = ReentrantLock()

"The address of a function of libdopt, which is loaded on first use."
function entry(name::Symbol)
    if LIBRARY[] == 0
        lock(LOADING) do
            LIBRARY[] == 0 && (LIBRARY[] = UInt(load_library(locate_library())))
        end
    end
    return Libdl.dlsym(Ptr{Cvoid}(LIBRARY[]), name)
end

"Runs an extension's `workload` without its log. If the library cannot be had, the extension loads all the same, and the first call says why."
function with_library(workload::Function)
    try
        entry(:dopt_version)
    catch failure
        failure isa InterruptException && rethrow()
        return nothing
    end
    Base.CoreLogging.with_logger(workload, Base.CoreLogging.NullLogger())
    return nothing
end

function load_library(path::String)
    library = Libdl.dlopen(path)
    version = unsafe_string(ccall(Libdl.dlsym(library, :dopt_version), Cstring, ()))
    if !startswith(version, LIBRARY_SERIES)
        error("DOpt needs libdopt $(LIBRARY_SERIES)x, but $path is $version; install both from one checkout")
    end
    count_from = Libdl.dlsym_e(library, :dopt_private_count_from)
    count_from == C_NULL && error("$path is older than this DOpt; install both from one checkout")
    ccall(count_from, Cvoid, (Int32,), 1)
    isempty(get(ENV, "DOPT_BLAS", "")) && lend_blas(library)
    return library
end

"Gives libdopt Julia's own BLAS and LAPACK, so that the process has one pool of BLAS threads."
function lend_blas(library::Ptr{Cvoid})
    blas = Libdl.dlopen(BLAS.libblastrampoline) # which forwards to the BLAS and LAPACK of the moment
    suffix = chop(String(BLAS.@blasfunc(dgemm_)); head = length("dgemm_"), tail = 0)
    routines = [Libdl.dlsym(blas, name * "_" * suffix) for name in ("dgemm", "dsyrk", "dtrsm", "dgemv", "dtrsv", "dpotrf", "dsyevd")]
    name = "julia"
    table = CBlas(sizeof(CBlas), sizeof(LinearAlgebra.BlasInt), pointer(name), routines...)
    status = GC.@preserve name ccall(Libdl.dlsym(library, :dopt_set_blas), Int32, (Ref{CBlas},), table)
    status == STATUS_OK || @warn "libdopt refused Julia's BLAS, and chooses its own"
    return nothing
end

const INTERRUPT_FLAG = Ref{Ptr{Int32}}(C_NULL)

# Julia's runtime keeps this variable nonzero from a Ctrl-C until it throws the exception.
# Its name is not promised, and without it a call runs to its end.
function __init__()
    for path in filter(path -> startswith(basename(path), "libjulia"), Libdl.dllist())
        found = Libdl.dlsym_e(Libdl.dlopen(path), :jl_signal_pending)
        found == C_NULL || (INTERRUPT_FLAG[] = found)
    end
end

"The library's `cancel` option. Only the first thread is ever interrupted."
interrupt_flag() = Threads.threadid() == 1 ? INTERRUPT_FLAG[] : Ptr{Int32}(C_NULL)

"""
Runs `body(address)` for the library's function `name`, while `roots` is kept alive.

Messages and certificates belong to the thread and last until its next call, so `body` must not yield,
and no finaliser may free a reduction meanwhile. Ctrl-C must not unwind Go's frames, so its exception
waits too, while the library sees `interrupt_flag()` and returns early.
"""
function undisturbed(body::Function, name::Symbol, roots)
    address = entry(name)
    return disable_sigint() do
        GC.enable_finalizers(false)
        try
            GC.@preserve roots body(address)
        finally
            GC.enable_finalizers(true)
        end
    end
end

"Runs `body(address)`, which makes the ccall of `name`, and throws if that fails. `shape` is that of A."
call(body::Function, name::Symbol, roots...; shape::Dims{2} = (0, 0)) = check(try_call(body, name, roots, shape))

"The same, which returns its Outcome also if it fails."
try_call(body::Function, name::Symbol, roots::Tuple, shape::Dims{2}) = undisturbed(address -> last_outcome(body(address), shape), name, roots)

"`call` for a batch, whose `statuses()` are read after the call. It returns the outcomes of the items that warn."
function call_batch(body::Function, statuses::Function, name::Symbol, shape::Dims{2}, roots...)
    whole, items = undisturbed(name, roots) do address
        status = body(address)
        notable = Pair{Int,Outcome}[i => item_outcome(own, shape, i) for (i, own) in enumerate(statuses()) if own != STATUS_OK]
        return last_outcome(status, shape), notable
    end
    # A call that is refused as a whole gives its items its own message. Bad input is named before a solver's failure.
    for (i, outcome) in sort(items; by = pair -> (pair[2].status != STATUS_INPUT, pair[1]))
        outcome.message == whole.message || check(of_item(outcome, i))
    end
    check(whole)
    return items
end

function last_outcome(status::Int32, shape::Dims{2})
    message = status == STATUS_OK ? "" : unsafe_string(ccall(entry(:dopt_message), Cstring, ()))
    return Outcome(status, message, certificate(status, shape, 1))
end

function item_outcome(status::Int32, shape::Dims{2}, i::Int)
    message = unsafe_string(ccall(entry(:dopt_item_message), Cstring, (Int64,), i - 1))
    return Outcome(status, message, certificate(status, shape, i))
end

function certificate(status::Int32, (m, n)::Dims{2}, i::Int)
    status in (STATUS_INFEASIBLE, STATUS_UNBOUNDED) && m + n > 0 || return nothing
    x, y = zeros(n), zeros(m)
    found = ccall(entry(:dopt_get_certificate), Int32, (Int64, Doubles, Doubles), i - 1, x, y)
    return found == STATUS_OK ? (x = x, y = y) : nothing
end

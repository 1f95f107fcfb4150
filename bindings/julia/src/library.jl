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

function load_library(path::String)
    library = Libdl.dlopen(path)
    version = unsafe_string(ccall(Libdl.dlsym(library, :dopt_version), Cstring, ()))
    if !startswith(version, LIBRARY_SERIES)
        error("DOpt needs libdopt $(LIBRARY_SERIES)x, but $path is $version; install both from one checkout")
    end
    isempty(get(ENV, "DOPT_BLAS", "")) && lend_blas(library)
    return library
end

"Gives libdopt Julia's own BLAS and LAPACK, so that the process has one pool of BLAS threads."
function lend_blas(library::Ptr{Cvoid})
    # From Julia 1.7 both are libblastrampoline, which forwards to the BLAS of the moment.
    blas = Libdl.dlopen(isdefined(BLAS, :libblastrampoline) ? BLAS.libblastrampoline : BLAS.libblas)
    lapack = VERSION >= v"1.7" ? blas : Libdl.dlopen(LinearAlgebra.LAPACK.liblapack)
    suffix = chop(String(BLAS.@blasfunc(dgemm_)); head = length("dgemm_"), tail = 0)
    routine(home, name) = Libdl.dlsym(home, name * "_" * suffix)
    routines = (
        map(name -> routine(blas, name), ("dgemm", "dsyrk", "dtrsm", "dgemv", "dtrsv"))...,
        map(name -> routine(lapack, name), ("dpotrf", "dsyevd"))...,
    )
    name = "julia"
    table = CBlas(sizeof(CBlas), sizeof(LinearAlgebra.BlasInt), pointer(name), routines...)
    status = GC.@preserve name ccall(Libdl.dlsym(library, :dopt_set_blas), Int32, (Ref{CBlas},), table)
    status == STATUS_OK || @warn "libdopt refused Julia's BLAS, and chooses its own"
    return nothing
end

@static if isdefined(GC, :enable_finalizers)
    enable_finalizers(on::Bool) = GC.enable_finalizers(on)
else
    enable_finalizers(on::Bool) = ccall(:jl_gc_enable_finalizers, Cvoid, (Ptr{Cvoid}, Int32), Core.getptls(), on)
end

"""
Runs `body(address)`, which makes the ccall of `name`, while `roots` is kept alive.

The message belongs to the thread and lasts until its next call, so nothing here yields, and
no finaliser may free a reduction meanwhile. Ctrl-C waits too: it must not unwind Go's frames.
"""
function call(body::Function, name::Symbol, roots...)
    address, explain = entry(name), entry(:dopt_message)
    outcome = disable_sigint() do
        enable_finalizers(false)
        try
            status = GC.@preserve roots body(address)
            Outcome(status, status == STATUS_OK ? "" : unsafe_string(ccall(explain, Cstring, ())))
        finally
            enable_finalizers(true)
        end
    end
    return check(outcome)
end

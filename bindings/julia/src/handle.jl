"Owns a reduction inside the library, and frees it when closed or collected."
mutable struct Handle
    # A pointer type, because serialisation clears those: in another process the number
    # would name some other reduction.
    id::Ptr{Cvoid}
    bytes::Int

    function Handle(id::UInt64, bytes::Int)
        Threads.atomic_add!(HELD_BYTES, bytes)
        return finalizer(close, new(Ptr{Cvoid}(id), bytes))
    end
end

Base.isopen(handle::Handle) = handle.id != C_NULL

# This is also the finaliser, so it takes no lock and never yields. When two threads close one
# handle, the library's checked table lets just one of them succeed.
function Base.close(handle::Handle)
    id = UInt64(UInt(handle.id))
    id == 0 && return nothing
    handle.id = C_NULL
    status = disable_sigint(() -> ccall(entry(:dopt_free), Int32, (UInt64,), id))
    status == STATUS_OK && Threads.atomic_sub!(HELD_BYTES, handle.bytes)
    return nothing
end

function Base.unsafe_convert(::Type{UInt64}, handle::Handle)
    id = handle.id
    id == C_NULL && throw(InputError(CLOSED))
    return UInt64(UInt(id))
end

Base.cconvert(::Type{UInt64}, handle::Handle) = handle

"Gives up a handle's reduction without freeing it, and returns its number."
function disown(handle::Handle)
    id = Base.unsafe_convert(UInt64, handle)
    handle.id = C_NULL
    Threads.atomic_sub!(HELD_BYTES, handle.bytes)
    return id
end

"Owns the reductions of a batch. Its `ids` are 0 until they are made."
mutable struct Handles
    ids::Vector{UInt64}
    open::Ptr{Cvoid} # a pointer, which serialisation clears, as in Handle
    bytes::Threads.Atomic{Int}

    function Handles(count::Int, bytes::Int)
        Threads.atomic_add!(HELD_BYTES, bytes)
        return finalizer(close, new(zeros(UInt64, count), Ptr{Cvoid}(1), Threads.Atomic{Int}(bytes)))
    end
end

Base.isopen(handles::Handles) = handles.open != C_NULL

function Base.close(handles::Handles)
    isopen(handles) || return nothing
    handles.open = C_NULL
    Threads.atomic_sub!(HELD_BYTES, Threads.atomic_xchg!(handles.bytes, 0))
    any(!iszero, handles.ids) || return nothing
    disable_sigint(() -> ccall(entry(:dopt_free_batch), Int32, (Ptr{UInt64}, Int64), handles.ids, length(handles.ids)))
    return nothing
end

open_ids(handles::Handles) = isopen(handles) ? handles.ids : throw(InputError(CLOSED))

Base.cconvert(::Type{Ptr{UInt64}}, handles::Handles) = handles
Base.unsafe_convert(::Type{Ptr{UInt64}}, handles::Handles) = pointer(open_ids(handles))

# A reduction never changes, so copies share it.
Base.deepcopy_internal(handle::Union{Handle,Handles}, ::IdDict) = handle

# Julia's collector cannot see the library's memory, and in a loop that allocates little it
# would let dropped reductions pile up. So their size is estimated, and added up here.
const HELD_BYTES = Threads.Atomic{Int}(0)
const LEAST_BUDGET = 256 * 2^20
const BUDGET = Threads.Atomic{Int}(LEAST_BUDGET)

"Collects garbage if the reductions have outgrown their budget, which then follows the survivors."
function collect_dropped()
    HELD_BYTES[] > BUDGET[] || return nothing
    GC.gc(false)
    HELD_BYTES[] > BUDGET[] ÷ 2 && GC.gc(true)
    BUDGET[] = max(LEAST_BUDGET, 2 * HELD_BYTES[])
    return nothing
end

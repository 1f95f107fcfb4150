const Activity = NamedTuple{(:pinned, :curved, :free, :weakly_active),NTuple{4,Int64}}

"""
    Report

What `red.report` says of a reduction.

- `kkt_residual`: of the point, relative and free of the data's scale.
- `pinned`, `curved`, `weakly_active`: counts of directions; `cones` has them, and `free`, per cone.
- `primal_unique`, `dual_unique`: whether x and y are; `nothing` while a lazy reduction is not factored.
- `method`, `backend`: the elimination and the BLAS in use.
- `newton_steps`: taken by polishing or re-solving; `resolved`: whether re-solving found the point.
- `warnings`: those of the point, named as in [`DerivativeWarning`](@ref).
- `solved`: whether the library's solver found the point, in `iterations`; `stopped`: whether a limit stopped it there.
"""
struct Report
    kkt_residual::Float64
    pinned::Int
    curved::Int
    weakly_active::Int
    cones::Vector{Activity}
    primal_unique::Union{Nothing,Bool}
    dual_unique::Union{Nothing,Bool}
    method::Symbol
    backend::String
    newton_steps::Int
    resolved::Bool
    warnings::Vector{Symbol}
    solved::Bool
    stopped::Bool
    iterations::Int
end

function Report(handle::Union{Handle,UInt64}, cone_count::Int)
    out, activity = blank(CReport), Vector{Activity}(undef, cone_count)
    call(:dopt_get_report) do f
        ccall(f, Int32, (UInt64, Ref{CReport}, Ptr{Activity}), handle, out, activity)
    end
    r = out[]
    known(flag) = flag < 0 ? nothing : flag > 0
    return Report(
        r.kkt_residual, r.pinned, r.curved, r.weakly_active, activity, known(r.primal_unique), known(r.dual_unique),
        METHODS[r.method+1], String(collect(UInt8, Iterators.takewhile(!iszero, r.backend))),
        r.newton_steps, r.resolved != 0, warning_names(r.warnings), r.solved != 0, r.stopped != 0, r.iterations,
    )
end

Base.print(io::IO, report::Report) = show(io, MIME"text/plain"(), report)

function Base.show(io::IO, ::MIME"text/plain", r::Report)
    line(name, text) = print(io, "\n  ", rpad(name, 15), text)
    answer(flag) = flag ? "yes" : "no"
    free = mapreduce(cone -> cone.free, +, r.cones; init = 0)
    print(io, "DOpt.Report")
    line("KKT residual", "$(round(r.kkt_residual; sigdigits = 2)) after $(r.newton_steps) Newton steps")
    r.solved && line(r.stopped ? "stopped" : "solved", "after $(r.iterations) iterations")
    line("re-solved", answer(r.resolved))
    line("directions", "$(r.pinned) pinned, $(r.curved) curved, $free free")
    line("weakly active", r.weakly_active)
    if r.primal_unique !== nothing
        line("x unique", answer(r.primal_unique))
        line("y unique", answer(r.dual_unique))
        line("method", r.method)
    end
    line("back end", r.backend)
    isempty(r.warnings) || line("warnings", join(r.warnings, ", "))
    return nothing
end

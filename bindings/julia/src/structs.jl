# The structs of dopt.h and capi/private.h, field for field. The tests hold their layouts against the headers.

const Doubles = Ptr{Float64}

struct CMatrix
    layout::Int32
    index_bytes::Int32
    index_base::Int32
    reserved::Int32
    values::Doubles
    colptr::Ptr{Cvoid}
    rowidx::Ptr{Cvoid}
end

struct CCone
    kind::Int32
    parameter_count::Int32
    dim::Int64
    parameters::Doubles
end

struct CProblem
    size::UInt32
    shared::UInt32
    m::Int64
    n::Int64
    A::Ptr{CMatrix}
    b::Doubles
    c::Doubles
    P::Ptr{CMatrix}
    cones::Ptr{CCone}
    cone_count::Int64
end

struct CNlp
    size::UInt32
    reserved::UInt32
    m::Int64
    n::Int64
    hessian::Ptr{CMatrix}
    jacobian::Ptr{CMatrix}
    constraints::Doubles
    gradient::Doubles
    cones::Ptr{CCone}
    cone_count::Int64
end

struct CScope
    size::UInt32
    reserved::UInt32
    dx::Doubles
    dy::Doubles
    ds::Doubles
    dA::Ptr{CMatrix}
    db::Doubles
    dc::Doubles
    dP::Ptr{CMatrix}
end

struct COptions
    size::UInt32
    method::Int32
    polish::Int32
    lazy::Int32
    borrow::Int32
    threads::Int32
    tolerance::Float64
    memory_limit::Int64
    cancel::Ptr{Int32}
    warm_start::Ptr{UInt64}
    scope::Ptr{CScope}
    data_precision::Float64
    smoothing::Float64
    time_limit::Float64
    max_iterations::Int32
    verbose::Int32
end

struct CPrivateOptions
    options::COptions
    precision::NTuple{4,Float64}
end

Base.@kwdef mutable struct CSearch
    asked::Int32
    available::UInt32 = 0
    tuned::Int32 = 0
    polish::Int32
    coarse::Int32
    position::Int32 = 0
    block::Int64 = 0
    solver::Int32 = 0
    balanced::Int32 = 0
    max_iterations::Int32 = 0
    reserved::Int32 = 0
    tolerance::Float64 = 0
end

Base.@kwdef mutable struct CStanding
    status::Int32
    warnings::UInt32 = 0
    stopped::Int32 = 0
    ruled_out::UInt32 = 0
    stage::Int32 = 0
    has_point::Int32 = 0
end

struct CSolveInfo
    size::UInt32
    warnings::UInt32
    residual::Float64
    inconsistent::Float64
    error::Float64
    status::Int32
    reserved::Int32
end

struct CReport
    size::UInt32
    warnings::UInt32
    kkt_residual::Float64
    pinned::Int64
    curved::Int64
    weakly_active::Int64
    primal_unique::Int32
    dual_unique::Int32
    method::Int32
    newton_steps::Int32
    resolved::Int32
    backend::NTuple{60,UInt8}
    solved::Int32
    stopped::Int32
    iterations::Int64
end

struct CBlas
    size::UInt32
    integer_bytes::Int32
    name::Ptr{UInt8}
    dgemm::Ptr{Cvoid}
    dsyrk::Ptr{Cvoid}
    dtrsm::Ptr{Cvoid}
    dgemv::Ptr{Cvoid}
    dtrsv::Ptr{Cvoid}
    dpotrf::Ptr{Cvoid}
    dsyevd::Ptr{Cvoid}
end

"A struct for the library to fill, zeroed and with its size set, as by DOPT_INIT."
function blank(::Type{S}) where {S<:Union{CSolveInfo,CReport}}
    words = zeros(UInt32, sizeof(S) ÷ 4)
    words[1] = sizeof(S)
    return Ref(GC.@preserve words unsafe_load(Ptr{S}(pointer(words))))
end

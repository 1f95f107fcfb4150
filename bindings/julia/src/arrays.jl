# The caller's arrays, in the forms that the library reads. Those that have one are not copied.

const Sparse = Union{SparseMatrixCSC{Float64,Int32},SparseMatrixCSC{Float64,Int64}}
const Stored = Union{Matrix{Float64},Sparse}

const LAYOUT_COL_MAJOR = 1
const LAYOUT_CSC = 2

function check_real(name::String, array::AbstractArray)
    if !(eltype(array) <: Real || all(entry -> entry isa Real, array))
        throw(InputError("$name has entries of type $(eltype(array)); give real numbers"))
    end
end

"`count` numbers as a `Vector{Float64}`; `nothing` stays."
as_vector(::String, ::Nothing, ::Int) = nothing

function as_vector(name::String, v, count::Int)
    if !(v isa AbstractVecOrMat && size(v, 1) == length(v) == count)
        throw(InputError("$name is a $(summary(v)); give a vector of length $count"))
    end
    check_real(name, v)
    return v isa Vector{Float64} ? v : copyto!(Vector{Float64}(undef, count), v)
end

"A matrix of this shape in a stored form; `nothing` stays."
as_matrix(::String, ::Nothing, ::Dims{2}) = nothing

function as_matrix(name::String, M, shape::Dims{2})
    if !(M isa AbstractMatrix && size(M) == shape)
        throw(InputError("$name is a $(summary(M)); give a $(shape[1])×$(shape[2]) matrix"))
    end
    check_real(name, M)
    matrix = stored(M)
    if matrix isa Sparse
        # Julia lets these vectors be resized, and the library would read past their ends.
        starts = matrix.colptr
        if length(starts) <= shape[2] || nnz(matrix) > min(length(rowvals(matrix)), length(nonzeros(matrix)))
            throw(InputError("$name has fewer stored entries than its colptr claims; rebuild it with sparse(I, J, V)"))
        end
    end
    return matrix
end

as_matrix(name::String, M::LinearAlgebra.UniformScaling, shape::Dims{2}) =
    as_matrix(name, sparse(M, shape), shape)

required(name::String, value) = value === nothing ? throw(InputError("$name is nothing; it is required")) : value

shape_of(name::String, M) =
    M isa AbstractMatrix ? size(M) : throw(InputError("$name is a $(summary(M)); give a matrix"))

# Each of these keeps stored zeros, which have gradients like any other entry.
stored(M::Stored) = M
stored(M::SparseMatrixCSC) = SparseMatrixCSC{Float64,Int64}(M)
stored(M::Union{Adjoint{<:Any,<:SparseMatrixCSC},Transpose{<:Any,<:SparseMatrixCSC}}) = stored(copy(M))
stored(M::Diagonal) = sparse(axes(M, 1), axes(M, 2), Vector{Float64}(M.diag), size(M)...)
stored(M::AbstractMatrix) = issparse(M) ? stored(sparse(M)) : copyto!(Matrix{Float64}(undef, size(M)), M)

function stored(M::Union{Symmetric{<:Any,<:SparseMatrixCSC},Hermitian{<:Any,<:SparseMatrixCSC}})
    i, j, v = findnz(parent(M))
    off = M.uplo == 'U' ? i .< j : i .> j
    kept = off .| (i .== j)
    return stored(sparse([i[kept]; j[off]], [j[kept]; i[off]], [v[kept]; v[off]], size(M)...))
end

"The relative rounding of an array's entries, or 0 if they are no less exact than Float64."
rounding(array) = array !== nothing && eltype(array) in (Float16, Float32) ? Float64(eps(eltype(array))) / 2 : 0.0

"Float32 if all the floating-point data are, and otherwise Float64."
function result_type(arrays...)
    types = [eltype(array) for array in arrays if array !== nothing && !(eltype(array) <: Integer)]
    return !isempty(types) && all(==(Float32), types) ? Float32 : Float64
end

stored_values(array::Array) = array
stored_values(M::SparseMatrixCSC) = view(nonzeros(M), 1:nnz(M))

address(::Nothing) = C_NULL
address(array::Array) = pointer(array)
address(matrix::Sparse) = pointer(nonzeros(matrix))

"The description of a matrix, boxed so that it has an address. It points into `M` and `values`."
describe(::Nothing, values = nothing) = nothing
describe(M::Matrix{Float64}, values = M) = [CMatrix(LAYOUT_COL_MAJOR, 0, 0, 0, address(values), C_NULL, C_NULL)]

function describe(M::SparseMatrixCSC{Float64,Index}, values = M) where {Index}
    return [CMatrix(LAYOUT_CSC, sizeof(Index), 1, 0, address(values), pointer(M.colptr), pointer(rowvals(M)))]
end

"Where a matrix stores its values, remembered for its gradients. A dense one has no indices."
struct Pattern
    shape::Dims{2}
    colptr::Union{Nothing,Vector{Int32},Vector{Int64}}
    rowval::Union{Nothing,Vector{Int32},Vector{Int64}}
end

Pattern(shape::Dims{2}) = Pattern(shape, nothing, nothing)
Pattern(M::Matrix{Float64}) = Pattern(size(M))
Pattern(M::Sparse) = Pattern(size(M), M.colptr[1:size(M, 2)+1], rowvals(M)[1:nnz(M)])

has_pattern(M::Matrix{Float64}, pattern::Pattern) = pattern.colptr === nothing
has_pattern(M::Sparse, pattern::Pattern) = M.colptr == pattern.colptr && view(rowvals(M), 1:nnz(M)) == pattern.rowval

entries(pattern::Pattern) = pattern.rowval === nothing ? prod(pattern.shape) : length(pattern.rowval)

"A matrix of zeros with this pattern."
function allocate(pattern::Pattern)
    pattern.colptr === nothing && return zeros(pattern.shape)
    return SparseMatrixCSC(pattern.shape..., copy(pattern.colptr), copy(pattern.rowval), zeros(entries(pattern)))
end

"A result in the precision of the data."
narrow(::Type, ::Nothing) = nothing
narrow(::Type{T}, array::Array) where {T} = convert(Array{T}, array)
narrow(::Type{T}, M::SparseMatrixCSC{Float64,Index}) where {T,Index} = convert(SparseMatrixCSC{T,Index}, M)

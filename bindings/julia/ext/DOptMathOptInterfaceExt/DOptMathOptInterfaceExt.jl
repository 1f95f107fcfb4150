# A model is read as "minimize sense * F₁(v) subject to T F(v) + E x + offset ∈ K". The vector v holds
# all of its variables, and F all of its functions. Parameters and fixed variables are data, and may
# stand anywhere in F. The library's variable x holds the other variables, and then the auxiliary ones.
module DOptMathOptInterfaceExt

import DOpt
import MathOptInterface
import PrecompileTools
using DOpt: Cone, InputError, Options, SolverError
using LinearAlgebra: Diagonal, Hermitian, I, Symmetric, cholesky, diag, dot, eigen, isdiag, issuccess, norm
using SparseArrays: SparseMatrixCSC, blockdiag, dropzeros, findnz, nnz, nonzeros, nzrange, rowvals, sparse, spzeros

const MOI = MathOptInterface
const Sparse = SparseMatrixCSC{Float64,Int}

include("sets.jl")
include("bridges.jl")
include("terms.jl")
include("functions.jl")
include("switches.jl")
include("program.jl")
include("names.jl")
include("oracle.jl")
include("maps.jl")
include("conic.jl")
include("kinks.jl")
include("reduction.jl")
include("solutions.jl")
include("lookup.jl")
include("certificates.jl")
include("conflict.jl")
include("derivatives.jl")
include("outside.jl")
include("optimizer.jl")
include("results.jl")
include("workload.jl")

end

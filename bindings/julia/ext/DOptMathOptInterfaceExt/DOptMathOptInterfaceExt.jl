# A model is read as "minimize sense * F₁(v) subject to T F(v) + E x + offset ∈ K". The vector v holds
# all of its variables, and F all of its functions. Parameters and fixed variables are data, and may
# stand anywhere in F. The library's variable x holds the other variables, and then the auxiliary ones.
module DOptMathOptInterfaceExt

import DOpt
import MathOptInterface
using DOpt: Cone, InputError, Options, SolverError
using LinearAlgebra: Diagonal, Hermitian, I, Symmetric, cholesky, diag, dot, eigen, isdiag, issuccess, norm
using SparseArrays: SparseMatrixCSC, blockdiag, dropzeros, findnz, nnz, nonzeros, rowvals, sparse, spzeros

const MOI = MathOptInterface
const Sparse = SparseMatrixCSC{Float64,Int}

include("sets.jl")
include("bridges.jl")
include("terms.jl")
include("functions.jl")
include("program.jl")
include("oracle.jl")
include("conic.jl")
include("reduction.jl")
include("solutions.jl")
include("lookup.jl")
include("derivatives.jl")
include("outside.jl")
include("optimizer.jl")
include("results.jl")

end

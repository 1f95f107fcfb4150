module DOptMathOptInterfaceExt

import DOpt
import MathOptInterface
using DOpt: Cone, InputError, SolverError
using LinearAlgebra: Diagonal, I, dot
using SparseArrays: SparseMatrixCSC, findnz, nnz, sparse

const MOI = MathOptInterface

include("sets.jl")
include("program.jl")
include("reduction.jl")
include("lookup.jl")
include("derivatives.jl")
include("optimizer.jl")

end

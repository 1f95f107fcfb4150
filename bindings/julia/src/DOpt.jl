"""
    DOpt

Derivatives of the solutions of convex conic programs,

    minimize ½x'Px + c'x   subject to   Ax + s = b,  s ∈ K,

which are optimal when `Px + A'y + c = 0`, `y ∈ K*` and `s'y = 0`.

Start from [`DOpt.reduce`](@ref), [`DOpt.solve`](@ref) or [`DOpt.ConicLayer`](@ref).
Nothing is exported, so no name clashes with Base, JuMP or a solver.
"""
module DOpt

import Libdl
using LinearAlgebra: LinearAlgebra, Adjoint, BLAS, Diagonal, Hermitian, Symmetric, Transpose
using SparseArrays: SparseMatrixCSC, findnz, issparse, nnz, nonzeros, rowvals, sparse

const PUBLIC = (
    :reduce, :reduce_nlp, :solve, :jvp, :vjp, :value_gradient, :reduced_qp,
    :Reduction, :Report, :ConicLayer, :Optimizer, :InputError, :SolverError, :DerivativeWarning,
    :Cone, :Zero, :Nonnegative, :SecondOrder, :RotatedSecondOrder, :PSDLower, :PSDUpper,
    :HermitianPSD, :Exponential, :DualExponential, :Power, :DualPower, :GeneralizedPower, :Box,
)

eval(Expr(:public, PUBLIC...))

include("errors.jl")
include("locate.jl")
include("structs.jl")
include("library.jl")
include("cones.jl")
include("arrays.jl")
include("options.jl")
include("handle.jl")
include("reduction.jl")
include("report.jl")
include("derivatives.jl")
include("batch.jl")
include("batch_derivatives.jl")
include("solve.jl")
include("balance.jl")
include("search.jl")
include("layer.jl")
include("extensions.jl")

end

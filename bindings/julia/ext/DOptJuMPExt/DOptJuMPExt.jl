# Lets JuMP's models, references and containers stand where the MathOptInterface extension takes its own.
module DOptJuMPExt

import DOpt
import JuMP
import PrecompileTools
using DOpt: InputError
using LinearAlgebra: I

const MOI = JuMP.MOI

function DOpt.reduce(model::JuMP.AbstractModel; options...)
    # Only JuMP knows whether the model changed after it was solved.
    if JuMP.termination_status(model) == MOI.OPTIMIZE_NOT_CALLED
        throw(InputError("model is not solved, or has changed since; call optimize! first"))
    end
    return DOpt.reduce(JuMP.backend(model); options...)
end

function DOpt.solve(model::JuMP.AbstractModel; solver = nothing, warm_start = nothing, options...)
    if JuMP.nonlinear_model(model) === nothing
        return DOpt.solve_model(() -> JuMP.optimize!(model), JuMP.backend(model); solver = solver, warm_start = warm_start, options...)
    end
    # The back end learns of @NLconstraint and @NLobjective only when it is optimised.
    solver === nothing || throw(InputError("solver is given, but the model uses the @NL macros; give it a nonlinear solver with set_optimizer"))
    JuMP.optimize!(model)
    return DOpt.reduce(model; options...)
end

function check_owner(model, reference)
    if JuMP.backend(JuMP.owner_model(reference)) !== model
        throw(InputError("$reference belongs to another model than the one that was reduced"))
    end
end

function DOpt.model_index(model, reference::Union{JuMP.AbstractVariableRef,JuMP.ConstraintRef})
    check_owner(model, reference)
    return JuMP.index(reference)
end

function DOpt.model_index(model, expression::JuMP.GenericAffExpr)
    foreach(x -> check_owner(model, x), keys(expression.terms))
    return JuMP.moi_function(expression)
end

function DOpt.model_index(model, expression::JuMP.GenericQuadExpr)
    foreach(x -> check_owner(model, x), keys(expression.aff.terms))
    foreach(pair -> (check_owner(model, pair.a); check_owner(model, pair.b)), keys(expression.terms))
    return JuMP.moi_function(expression)
end

function DOpt.labelled(container::JuMP.Containers.DenseAxisArray)
    return Dict(zip(Iterators.product(axes(container)...), container.data))
end

DOpt.labelled(container::JuMP.Containers.SparseAxisArray) = container.data

function DOpt.labelled(container::JuMP.Containers.DenseAxisArrayView)
    return Dict(labels => container[labels...] for labels in Iterators.product(axes(container)...))
end

function DOpt.labelled_outer(f::Function, rows, columns)
    elements = Dict((i..., j...) => f(row, column) for (i, row) in DOpt.by_label(rows) for (j, column) in DOpt.by_label(columns))
    if rows isa JuMP.Containers.SparseAxisArray || columns isa JuMP.Containers.SparseAxisArray
        return JuMP.Containers.SparseAxisArray(elements)
    end
    labels = (axes(rows)..., axes(columns)...)
    return JuMP.Containers.DenseAxisArray([elements[label] for label in Iterators.product(labels...)], labels...)
end

is_triangle(shape) = shape isa Union{JuMP.SymmetricMatrixShape,JuMP.HermitianMatrixShape}

"Whether `value` is an array of the size of a matrix constraint, rather than the vector of its entries."
function is_shaped(con::JuMP.ConstraintRef, value)
    value isa AbstractArray && ndims(value) > 1 || return false
    hasproperty(con.shape, :side_dimension) && return size(value) == (con.shape.side_dimension, con.shape.side_dimension)
    return hasproperty(con.shape, :dims) && size(value) == con.shape.dims
end

function DOpt.direction_entries(con::JuMP.ConstraintRef, value::AbstractArray)
    is_shaped(con, value) || return value
    if is_triangle(con.shape) && !(value ≈ value')
        throw(InputError("$con is a symmetric or Hermitian constraint, but its change is not; give a matrix that is"))
    end
    return JuMP.vectorize(Array(value), con.shape)
end

function DOpt.seed_entries(con::JuMP.ConstraintRef, value::AbstractArray)
    is_shaped(con, value) || return value
    is_triangle(con.shape) || return JuMP.vectorize(Array(value), con.shape)
    # An entry off the diagonal stands twice in the dual's matrix, unless JuMP halves it there.
    halved = typeof(JuMP.dual_shape(con.shape)) != typeof(con.shape)
    symmetric = Matrix(value + value') / 2
    return JuMP.vectorize(halved ? symmetric : symmetric .* (2 .- Matrix(I, size(value))), con.shape)
end

include("workload.jl")

end

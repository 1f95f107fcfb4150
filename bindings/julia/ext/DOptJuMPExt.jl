# Lets JuMP's models and references stand where the MathOptInterface extension takes its own.
module DOptJuMPExt

import DOpt
import JuMP
using DOpt: InputError

const MOI = JuMP.MOI

function DOpt.reduce(model::JuMP.AbstractModel; options...)
    # Only JuMP knows whether the model changed after it was solved.
    if JuMP.termination_status(model) == MOI.OPTIMIZE_NOT_CALLED
        throw(InputError("model is not solved, or has changed since; call optimize! first"))
    end
    return DOpt.reduce(JuMP.backend(model); options...)
end

function DOpt.solve(model::JuMP.AbstractModel; warm_start = nothing, options...)
    # The back end learns of @NLconstraint and @NLobjective only when it is optimised.
    nonlinear = isdefined(JuMP, :nonlinear_model) ? JuMP.nonlinear_model(model) : model.nlp_data
    start = nonlinear === nothing ? warm_start : nothing
    return DOpt.solve_model(() -> JuMP.optimize!(model), JuMP.backend(model); warm_start = start, options...)
end

function DOpt.model_index(model, reference::Union{JuMP.AbstractVariableRef,JuMP.ConstraintRef})
    if JuMP.backend(JuMP.owner_model(reference)) !== model
        throw(InputError("$reference belongs to another model than the one that was reduced"))
    end
    return JuMP.index(reference)
end

end

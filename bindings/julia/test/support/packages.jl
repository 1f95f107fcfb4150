const PACKAGE = dirname(@__DIR__) |> dirname
const CHECKOUT = normpath(PACKAGE, "..", "..")
const SKIPPED = String[]

"Returns `condition`, and notes the skip if it does not hold."
function runs(condition::Bool, what::String, reason::String)
    condition || push!(SKIPPED, "$what: $reason")
    return condition
end

"Loads these packages and the extensions that they trigger, or notes that `what` is skipped."
function available(what::String, packages)
    absent = filter(name -> Base.find_package(name) === nothing, packages)
    runs(isempty(absent), what, "needs " * join(absent, " and ")) || return false
    for name in packages
        @eval Main import $(Symbol(name))
    end
    return true
end

# Runs every file below, or those that are named as arguments.

using LinearAlgebra, Random, SparseArrays, Test
import DOpt

include("support/packages.jl")
include("support/npz.jl")
include("support/problems.jl")

# Each file, with the packages that it needs beyond the standard library.
const FILES = [
    "interface" => [],
    "library" => [],
    "fixtures" => [],
    "cases" => [],
    "inputs" => [],
    "solve" => [],
    "own_solver" => [],
    "batches" => [],
    "nonlinear" => [],
    "host" => [],
    "chainrules" => ["ChainRulesCore"],
    "zygote" => ["Zygote"],
    "flux" => ["Flux"],
    "optimizer" => ["MathOptInterface", "Hypatia"],
    "jump_cases" => ["JuMP", "Hypatia"],
    "jump_sets" => ["JuMP", "Hypatia"],
    "jump_models" => ["JuMP", "Hypatia"],
    "jump_optimizer" => ["JuMP"],
    "jump_parameters" => ["JuMP"],
    "jump_resolve" => ["JuMP"],
    "jump_kinks" => ["JuMP"],
    "jump_conflicts" => ["JuMP"],
    "jump_bridges" => ["JuMP"],
    "jump_containers" => ["JuMP"],
    "jump_nonlinear" => ["JuMP", "Ipopt"],
    "jump_applications" => ["JuMP"],
    "conformance" => ["MathOptInterface"],
    "manual" => [],
]

issubset(ARGS, first.(FILES)) || error("the tests are ", join(first.(FILES), ", "))

passed(set::Test.DefaultTestSet) = set.n_passed + mapreduce(passed, +, set.results; init = 0)
passed(::Test.Result) = 0

results = @testset "DOpt" begin
    for (file, packages) in FILES
        isempty(ARGS) || file in ARGS || continue
        @testset "$file" begin
            available(file, packages) && include("$file.jl")
        end
    end
end

foreach(reason -> println("skipped ", reason), SKIPPED)
println("julia: $(passed(results)) passed, 0 failed, $(length(SKIPPED)) skipped")

@testset "the public names are these, and none is exported" begin
    @test Set(DOpt.PUBLIC) == Set([
        :reduce, :reduce_nlp, :solve, :jvp, :vjp, :value_gradient, :reduced_qp,
        :Reduction, :Report, :ConicLayer, :Optimizer, :InputError, :SolverError, :DerivativeWarning,
        :Cone, :Zero, :Nonnegative, :SecondOrder, :RotatedSecondOrder, :PSDLower, :PSDUpper,
        :HermitianPSD, :Exponential, :DualExponential, :Power, :DualPower, :GeneralizedPower, :Box,
    ])
    @test filter(name -> Base.isexported(DOpt, name), names(DOpt)) ⊆ [:DOpt]
    @test DOpt.reduce !== Base.reduce
    manual = read(joinpath(CHECKOUT, "docs", "julia.md"), String)
    is_in_manual(name) = occursin(Regex("`(DOpt\\.)?$name\\b"), manual)
    for name in DOpt.PUBLIC
        @test haskey(Docs.meta(DOpt), Docs.Binding(DOpt, name))
        @test is_in_manual(name)
    end
end

@testset "results have these fields, in this order" begin
    red = reduced(fixture("qp_dense"); polish = false, lazy = false, method = :auto, tolerance = 0.05,
                  threads = 1, memory_limit = 2^30, strict = true)
    @test propertynames(red) == (:x, :y, :s, :value, :report)
    @test keys(DOpt.jvp(red)) == (:x, :y, :s, :info)
    @test keys(DOpt.vjp(red)) == (:A, :b, :c, :P, :info)
    @test keys(DOpt.vjp(red).info) == (:residual, :inconsistent, :warnings, :error)
    @test keys(DOpt.value_gradient(red)) == (:A, :b, :c, :P)
    @test keys(DOpt.reduced_qp(red)) == (:Q, :q, :E, :f, :C, :H)
    @test keys(red.report.cones[1]) == (:pinned, :curved, :free, :weakly_active)
    @test fieldnames(DOpt.Report) == (
        :kkt_residual, :pinned, :curved, :weakly_active, :cones, :primal_unique, :dual_unique,
        :method, :backend, :newton_steps, :resolved, :warnings, :solved, :stopped, :iterations,
    )
    @test fieldnames(DOpt.Cone) == (:kind, :dim, :parameters)
    @test fieldnames(DOpt.SolverError) == (:msg, :status, :certificate)
    @test fieldnames(DOpt.DerivativeWarning) == (:msg, :warnings)
end

@testset "structs and constants are those of the header" begin
    expected = Pair{String,Int}[]
    for (name, S) in [
        "matrix" => DOpt.CMatrix, "cone" => DOpt.CCone, "problem" => DOpt.CProblem, "nlp" => DOpt.CNlp,
        "scope" => DOpt.CScope,
        "options" => DOpt.COptions, "solve_info" => DOpt.CSolveInfo, "report" => DOpt.CReport, "blas" => DOpt.CBlas,
        "private_options" => DOpt.CPrivateOptions, "private_search" => DOpt.CSearch, "private_standing" => DOpt.CStanding,
    ]
        push!(expected, "sizeof(dopt_$name)" => sizeof(S))
        for (i, field) in enumerate(fieldnames(S))
            push!(expected, "offsetof(dopt_$name, $field)" => fieldoffset(S, i))
        end
    end
    shouted(name) = uppercase(replace(String(name), r"(?<=[a-z])(?=[A-Z])|(?<=D)(?=[LU])" => "_"))
    append!(expected, ["DOPT_CONE_$(shouted(kind))" => i - 1 for (i, kind) in enumerate(DOpt.CONE_KINDS)])
    append!(expected, ["DOPT_METHOD_$(shouted(method))" => i - 1 for (i, method) in enumerate(DOpt.METHODS)])
    append!(expected, ["DOPT_WARN_$(shouted(warning))" => 2^(i - 1) for (i, warning) in enumerate(DOpt.WARNINGS)])
    for name in ("INPUT", "NOT_SOLUTION", "HANDLE", "CANCELLED", "NOT_CONVERGED", "INFEASIBLE", "UNBOUNDED", "NO_CENTRAL_POINT")
        push!(expected, "DOPT_ERROR_$name" => getfield(DOpt, Symbol("STATUS_", name)))
    end
    push!(expected, "DOPT_COL_MAJOR" => DOpt.LAYOUT_COL_MAJOR, "DOPT_CSC" => DOpt.LAYOUT_CSC, "DOPT_PRIVATE_OPTIONS" => DOpt.PRIVATE_OPTIONS)
    append!(expected, ["DOPT_SOLVER_$name" => getfield(DOpt, Symbol("SOLVER_", name)) for name in ("OWN", "OTHER", "FUNCTION")])

    assertions = ["_Static_assert($expression == $value, \"$expression\");" for (expression, value) in expected]
    source = IOBuffer(join(["#include <stddef.h>"; "#include <private.h>"; assertions], "\n"))
    @test success(pipeline(`cc -fsyntax-only -I $CHECKOUT/include -I $CHECKOUT/capi -x c -`; stdin = source, stderr = stderr))
end

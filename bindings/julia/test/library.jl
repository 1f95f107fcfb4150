import Pkg

@testset "the library is built from the checkout, once" begin
    withenv("DOPT_LIBRARY" => nothing) do
        path = DOpt.locate_library()
        @test isfile(path)
        @test (@test_logs DOpt.locate_library()) == path
    end
end

@testset "a build's name follows its sources, and a failed one explains itself" begin
    mktempdir() do checkout
        foreach(folder -> mkdir(joinpath(checkout, folder)), DOpt.SOURCE_FOLDERS)
        write(joinpath(checkout, "go.mod"), "module broken\n")
        before = DOpt.built_library(checkout)
        write(joinpath(checkout, "core", "a_test.go"), "package core\n")
        @test DOpt.built_library(checkout) == before
        write(joinpath(checkout, "capi", "a.go"), "this is not Go\n")
        @test DOpt.built_library(checkout) != before

        target = joinpath(checkout, "out", "libdopt.so")
        failure = @test_logs (:info,) message(() -> DOpt.build_library(checkout, target), ErrorException)
        @test occursin("a.go", failure)
        @test isempty(readdir(dirname(target)))
    end
end

@testset "DOPT_LIBRARY comes first" begin
    @test withenv(DOpt.locate_library, "DOPT_LIBRARY" => "elsewhere/libdopt.so") == "elsewhere/libdopt.so"
end

@testset "the kernels are Julia's own" begin
    if runs(isempty(get(ENV, "DOPT_BLAS", "")), "Julia's BLAS", "DOPT_BLAS is set")
        # Large enough for every kernel to be called, with the 64-bit integers of Julia's BLAS.
        rng, n = MersenneTwister(1), 40
        V, D = random_symmetric(rng, n), random_symmetric(rng, n)
        pack(M) = [i == j ? M[i, j] : √2 * M[i, j] for j in 1:n for i in 1:j]
        x, m = pack(clipping_derivative(V, V)), n * (n + 1) ÷ 2 # the projection is homogeneous
        for method in (:condensed, :sparse)
            red = DOpt.reduce(sparse(-1.0I, m, m), zeros(m), -pack(V), [DOpt.PSDUpper(n)], x, x - pack(V); P = I, method = method)
            @test (red.report.backend, red.report.method) == ("julia", method)
            @test DOpt.jvp(red; dc = -pack(D)).x ≈ pack(clipping_derivative(V, D)) rtol = 1e-9
        end
    end
end

@testset "Pkg reads the project, and every optional package has bounds" begin
    project = Pkg.Types.read_project(joinpath(PACKAGE, "Project.toml"))
    @test keys(project.weakdeps) ⊆ intersect(keys(project.compat), keys(project.extras))
end

@testset "the library solves $name, and estimates its derivatives' errors" for name in FIXTURES[1:4]
    f = fixture(name)
    red = DOpt.solve(f.data.A, f.data.b, f.data.c, f.cones; P = f.data.P, strict = true)
    @test red.report.solved && !red.report.stopped
    @test agrees(red, f.point)
    change, gradient = forward(red, f.direction), backward(red, f.seed)
    @test agrees(change, f.jvp; tolerance = 1e-8) && agrees(gradient, f.vjp; tolerance = 1e-8)
    @test 0 < change.info.error < 1e-8 && 0 < gradient.info.error < 1e-8
end

@testset "a problem without a solution comes with its certificate" begin
    A, cones = [-1 0; 1 0; 0 -1], [DOpt.Nonnegative(3)]
    failure = thrown(() -> DOpt.solve(A, [-2, 1, 0], [1, 1], cones), DOpt.SolverError)
    y = failure.certificate.y
    @test failure.status == :infeasible && minimum(y) >= 0 && norm(A' * y) < 1e-8 * -dot([-2, 1, 0], y)
    failure = thrown(() -> DOpt.solve(A, [-1, 2, 0], [1, -1], cones), DOpt.SolverError)
    x = failure.certificate.x
    @test failure.status == :unbounded && maximum(A * x) < 1e-8 * -dot([1, -1], x)
end

@testset "another solver's claim is passed on only with a certificate" begin
    claiming(data...; P) = throw(DOpt.SolverError("it says so", :infeasible))
    outcome(b) = thrown(() -> DOpt.solve(reshape([-1, 1], 2, 1), b, [1], [DOpt.Nonnegative(2)]; solver = claiming), DOpt.SolverError)
    @test outcome([-2, 1]).status == :infeasible && outcome([-2, 1]).certificate !== nothing
    @test outcome([-1, 2]).status == :failed && occursin("solves the problem", outcome([-1, 2]).msg)
end

@testset "a limit stops the solver at a point that is marked rough" begin
    f = fixture("all_cones_sparse")
    for limit in [(max_iterations = 3,), (time_limit = 1e-9,)]
        red = @test_logs (:warn,) DOpt.solve(f.data.A, f.data.b, f.data.c, f.cones; P = f.data.P, limit...)
        @test red.report.stopped && red.report.iterations <= 3 && :rough in red.report.warnings
    end
    @test occursin("max_iterations is -1", message(() -> DOpt.solve(f.data.A, f.data.b, f.data.c, f.cones; max_iterations = -1)))
end

@testset "Float32 data that miss feasibility by their rounding are solved" begin
    # x₁ = 0.1, x₂ = 0.2 and x₁ + x₂ = 0.3
    A, b = Float32[1 0; 0 1; 1 1], Float32[0.1, 0.2, 0.3]
    @test DOpt.solve(A, b, zeros(Float32, 2), [DOpt.Zero(3)]; P = I, strict = true).x ≈ b[1:2]
    @test thrown(() -> DOpt.solve(A, Float32[0.1, 0.2, 0.301], zeros(Float32, 2), [DOpt.Zero(3)]; P = I), DOpt.SolverError).status == :infeasible
end

@testset "smoothing gives the central path, from any start" begin
    # The smoothed minimiser of tr(CX) over X ⪰ 0 is μC⁻¹.
    C, dC, μ = [2.0 1; 1 3], [0.5 -1; -1 0.2], 0.3
    pack(M) = [M[1, 1], √2 * M[1, 2], M[2, 2]]
    data = (-Matrix(I, 3, 3), zeros(3), pack(C), [DOpt.PSDUpper(2)])
    exact = DOpt.solve(data...)
    for red in (
        DOpt.solve(data...; smoothing = μ, strict = true),
        DOpt.solve(data...; smoothing = μ, strict = true, warm_start = exact),
        DOpt.reduce(data..., zeros(3), pack(C); smoothing = μ, strict = true),
    )
        @test red.x ≈ pack(μ * inv(C))
        @test red.value ≈ 2μ - μ * logdet(μ * inv(C))
        @test DOpt.jvp(red; dc = pack(dC)).x ≈ pack(-μ * (C \ dC / C))
    end
    flat() = DOpt.solve(-ones(1, 1), [0], [0], [DOpt.Nonnegative(1)]; smoothing = μ)
    @test thrown(flat, DOpt.SolverError).status == :no_central_point
end

@testset "a layer needs no solver, and takes options in a call" begin
    layer = DOpt.ConicLayer([DOpt.Nonnegative(1)]; warm_start = true)
    @test [layer(-ones(1, 1), [0], [2]; smoothing = μ).x[1] for μ in (1, 0.5)] ≈ [0.5, 0.25]
    @test layer(-ones(1, 1), [-3], [2]).x ≈ [3]
end

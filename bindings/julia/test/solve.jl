resolved(f::Fixture, data, start; options...) = DOpt.solve(data.A, data.b, data.c, f.cones; P = data.P, warm_start = start, options...)

@testset "polish makes a rough point exact, in $name" for name in FIXTURES[1:4]
    f, rng = fixture(name), MersenneTwister(4)
    rough = map(part -> part + 1e-4 * randn(rng, length(part)), f.point)
    red = DOpt.reduce(f.data.A, f.data.b, f.data.c, f.cones, rough...; P = f.data.P, polish = true, strict = true)
    @test red.report.newton_steps > 0 && !red.report.resolved
    @test agrees(red, f.point)
    @test agrees(backward(red, f.seed), f.vjp; tolerance = 1e-8)
end

@testset "a rough point gets a warning" begin
    f = fixture("qp_dense")
    red = @test_logs (:warn,) DOpt.reduce(f.data.A, f.data.b, f.data.c, f.cones, 1.01 * f.point.x, f.point.y; P = f.data.P)
    @test red.report.warnings == [:rough]
end

@testset "missing multipliers are recovered" begin
    f = fixture("all_cones_sparse")
    @test DOpt.reduce(f.data.A, f.data.b, f.data.c, f.cones, f.point.x; P = f.data.P).y ≈ f.point.y
end

@testset "differences of re-solves are the derivative, in $name" for name in FIXTURES[1:4]
    f = fixture(name)
    start = reduced(f)
    @test resolved(f, moved(f, 1e-4), start).report.resolved
    @test central(step -> resolved(f, moved(f, step), start).x, 1e-6) ≈ f.jvp.x rtol = 1e-5
end

@testset "the solver is called only when there is nothing to re-solve from" begin
    calls = Ref(0)
    function solver(A, b, c, cones; P)
        calls[] += 1
        answer = solve_clipping(A, b, c, cones; P = P)
        fill!(c, NaN) # as a solver that scales in place would spoil it
        return answer
    end
    clip(c; options...) = DOpt.solve(-Diagonal(ones(length(c))), 0 * c, c, [DOpt.Nonnegative(length(c))]; P = I, solver = solver, options...)
    first = clip([-1.0, 0.1])
    second = clip([-2.0, -0.1]; warm_start = first)
    @test second.x ≈ [2, 0.1] && second.report.resolved && calls[] == 1
    @test clip([-1.0, 2.0, -3.0]; warm_start = first).x ≈ [1, 0, 3] && calls[] == 2
    close(first)
    @test !clip([-1.0, 0.1]; warm_start = first).report.resolved && calls[] == 3
end

@testset "an infeasible problem goes from a warm start to the solver" begin
    between(l, u; options...) = DOpt.solve(reshape([-1, 1], 2, 1), [-l, u], [0], [DOpt.Nonnegative(2)]; P = 2I, options...)
    start = between(1, 2; solver = (data...; P) -> ([1], [2, 0]))
    @test occursin("infeasible", message(() -> between(2, 1; warm_start = start), DOpt.SolverError))
    @test_throws DomainError between(2, 1; warm_start = start, solver = (data...; P) -> sqrt(-1))
    @test occursin("solver is :scs", message(() -> between(1, 2; solver = :scs)))
    @test occursin("own solver only", message(() -> between(1, 2; solver = error, max_iterations = 5)))
    @test occursin("solver returned", message(() -> between(1, 2; solver = (data...; P) -> [1.0])))
    @test occursin("warm_start is", message(() -> between(1, 2; warm_start = true)))
    @test occursin("b has", message(() -> between(NaN, 2; solver = error)))
end

@testset "a layer that warm-starts needs its solver once" begin
    calls = Ref(0)
    solver(data...; P) = (calls[] += 1; solve_clipping(data...; P = P))
    layer = DOpt.ConicLayer([DOpt.Nonnegative(2)]; solver = solver, warm_start = true)
    for shift in 0:0.1:1
        c = [-1, shift - 0.55]
        @test layer(-Matrix(I, 2, 2), [0, 0], c, I).x ≈ max.(-c, 0)
    end
    @test calls[] == 1
end

@testset "a solver that fails on lopsided data gets the balanced problem" begin
    # The projection of (1, 3, 4) onto the second-order cone, in other units for each variable.
    units, asked = Diagonal([1e-7, 1.0, 1e8]), Float64[]
    problem = DOpt.Problem(-sparse(units), zeros(3), -units * [1, 3, 4], [DOpt.SecondOrder(3)], units^2)
    red = DOpt.reduce_answer(DOpt.SOLVER_OTHER, problem, UInt64(0), DOpt.Options(polish = true)) do posed
        push!(asked, cond(Matrix(posed.P)))
        asked[end] > 1e6 && throw(DOpt.SolverError("it looks infeasible", :infeasible))
        found = DOpt.solve(posed.A, posed.b, posed.c, posed.cones; P = posed.P)
        return found.x, found.y
    end
    @test length(asked) == 2 && units * red.x ≈ [3, 1.8, 2.4] && red.y ≈ [2, -1.2, -1.6]
end

@testset "where an outside solver finds no point, the library's own takes coarse data only" begin
    function attempt(T::Type, asked::Int)
        problem = DOpt.Problem(-ones(T, 1, 1), T[-2], T[1], [DOpt.Nonnegative(1)], nothing)
        return DOpt.reduce_answer(_ -> throw(DOpt.SolverError("it diverged")), asked, problem, UInt64(0), DOpt.Options(polish = true))
    end
    @test attempt(Float32, DOpt.SOLVER_OTHER).x ≈ [2]
    @test occursin("it diverged", message(() -> attempt(Float64, DOpt.SOLVER_OTHER), DOpt.SolverError))
    @test occursin("it diverged", message(() -> attempt(Float32, DOpt.SOLVER_FUNCTION), DOpt.SolverError))
end

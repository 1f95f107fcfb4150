@testset "$name gives the numbers of every other language" for name in FIXTURES
    f = fixture(name)
    red = reduced(f; strict = true)
    @test agrees(forward(red, f.direction), f.jvp)
    gradient = backward(red, f.seed)
    @test agrees(gradient, f.vjp)
    @test typeof(gradient.A) == typeof(f.data.A) && typeof(gradient.P) == typeof(f.data.P)
    if f.data.A isa SparseMatrixCSC
        @test (gradient.A.colptr, gradient.A.rowval) == (f.data.A.colptr, f.data.A.rowval)
    end
    @test gradient.info.residual < 1e-10 && isempty(gradient.info.warnings)
    @test red.report.primal_unique == red.report.dual_unique == (name != "singular_dense")
end

@testset "JVP and VJP are adjoint, in $name" for name in FIXTURES[1:4]
    f, rng = fixture(name), MersenneTwister(2)
    red = reduced(f; strict = true)
    for _ in 1:5
        direction = map(deepcopy, f.direction)
        foreach(part -> part === nothing || randn!(rng, issparse(part) ? nonzeros(part) : part), direction)
        seed = map(part -> randn(rng, length(part)), f.seed)
        @test pairing(seed, forward(red, direction)) ≈ pairing(direction, backward(red, seed)) rtol = 1e-9
    end
end

@testset "the value's gradient is that of the value's formula" begin
    f = fixture("qp_dense")
    red, x = reduced(f), f.point.x
    @test red.value ≈ dot(x, f.data.P * x) / 2 + dot(f.data.c, x)
    through_x = dot(f.data.P * x + f.data.c, f.jvp.x)
    explicit = dot(x, f.direction.P * x) / 2 + dot(f.direction.c, x)
    @test pairing(f.direction, DOpt.value_gradient(red)) ≈ through_x + explicit
end

@testset "only the gradients asked for are made" begin
    f = fixture("socp_sparse")
    gradient = DOpt.vjp(reduced(f); dx = f.seed.x, dy = f.seed.y, ds = f.seed.s, wrt = (:c, :P))
    @test gradient.A === gradient.b === nothing
    @test gradient.c ≈ f.vjp.c
    @test gradient.P ≈ (f.vjp.c * f.point.x' + f.point.x * f.vjp.c') / 2
end

@testset "the reduced QP has the same solution and derivative" begin
    f = fixture("sdp_dense")
    red = reduced(f)
    qp = DOpt.reduced_qp(red)
    @test qp.E ≈ qp.C * f.data.A
    @test qp.Q ≈ -f.data.A' * qp.H * f.data.A
    @test solve_equalities(qp.E, qp.f, qp.q, nothing; P = qp.Q)[1] ≈ f.point.x
    @test solve_equalities(qp.E, 0 * qp.f, f.direction.c, nothing; P = qp.Q)[1] ≈ DOpt.jvp(red; dc = f.direction.c).x
end

@testset "the report counts each cone's directions" begin
    red = reduced(fixture("socp_sparse"); lazy = true)
    @test red.report.primal_unique === nothing
    @test !occursin("x unique", sprint(show, MIME"text/plain"(), red.report))
    @test [Tuple(cone) for cone in red.report.cones] ==
          [(1, 0, 0, 0), (1, 0, 2, 0), (1, 2, 1, 0), (3, 0, 0, 0), (0, 0, 3, 0), (1, 3, 1, 0)]
    DOpt.jvp(red; dc = ones(9))
    text = string(red.report)
    @test occursin("7 pinned, 5 curved, 7 free", text) && occursin(r"x unique +yes", text)
end

@testset "Zygote's gradient through a layer agrees with differences" begin
    rng = MersenneTwister(5)
    data = (randn(rng, 2, 4), randn(rng, 2), randn(rng, 4), randn(rng, 4, 4))
    direction = map(part -> randn(rng, size(part)), data)
    function loss(A, b, c, L)
        out = DOpt.ConicLayer([DOpt.Zero(2)]; solver = solve_equalities)(A, b, c, L * L' + I)
        return sum(out.x) + out.y[1]^2 + 3 * out.value
    end
    expected = central(step -> loss((data .+ step .* direction)...))
    @test sum(dot.(Zygote.gradient(loss, data...), direction)) ≈ expected rtol = 1e-7
end

@testset "training through a warm-started layer reaches its target" begin
    layer = DOpt.ConicLayer([DOpt.Nonnegative(3)]; solver = solve_clipping, warm_start = true)
    A, P, target = sparse(-1.0I, 3, 3), Diagonal(ones(3)), [2.0, 0.5, 0.0]
    loss(v) = sum(abs2, layer(A, zeros(3), -v, P).x - target)
    v = [1.0, 1.0, -1.0]
    for _ in 1:40
        v -= 0.25 * Zygote.gradient(loss, v)[1]
    end
    @test v ≈ [2, 0.5, -1]
    @test layer.previous.report.resolved
end

@testset "what has no rule is refused, not given a zero gradient" begin
    solved(c) = DOpt.solve([1 1], [1], c, [DOpt.Zero(1)]; P = I, solver = solve_equalities).x[1]
    @test occursin("ConicLayer", message(() -> Zygote.gradient(solved, zeros(2))))
    @test occursin("DOpt.Power", message(() -> Zygote.gradient(a -> DOpt.Power(a).dim * a, 0.5)))
end

@testset "structured and sparse data get the gradients of their own entries" begin
    rng = MersenneTwister(10)
    layer = DOpt.ConicLayer([DOpt.Zero(2)]; solver = solve_equalities)
    At, M = sparse([1.0 0; 2 -1; 0 3]), [4.0 1 0; 7 3 1; 0 -5 2]
    dAt, dM = At .* randn(rng, 3, 2), randn(rng, 3, 3) .* (M .!= 0)
    for (form, at, along) in Any[(Symmetric, M, dM), (Symmetric, sparse(M), sparse(dM)), (Diagonal, diag(M), diag(dM))]
        loss(At, M) = layer(At', [1.0, 2.0], [1.0, 0.0, -1.0], form(M)).x[1]
        gAt, gM = Zygote.gradient(loss, At, at)
        @test dot(gAt, dAt) + dot(gM, along) ≈ central(step -> loss(At + step * dAt, at + step * along)) rtol = 1e-7
    end
end

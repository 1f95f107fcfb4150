using ChainRulesCore: @thunk, NoTangent, Tangent, ZeroTangent, frule, rrule, unthunk

"A layer whose solver knows the fixture's solution."
known(f::Fixture) = DOpt.ConicLayer(f.cones; solver = (data...; P) -> f.point, strict = true)

cotangent(out; parts...) = Tangent{typeof(out)}(; parts...)
gradients(pullback, seed) = NamedTuple{(:A, :b, :c, :P)}(map(unthunk, pullback(seed)[2:5]))

@testset "both rules give the numbers of $name" for name in FIXTURES
    f = fixture(name)
    out, pullback = rrule(known(f), f.data...)
    @test agrees(out, f.point)
    @test agrees(gradients(pullback, cotangent(out; f.seed...)), f.vjp)
    tangents = map(d -> something(d, NoTangent()), Tuple(f.direction))
    _, change = frule((NoTangent(), tangents...), known(f), f.data...)
    @test agrees(change, f.jvp)
    @test change.value ≈ pairing(f.direction, gradients(pullback, cotangent(out; value = 1.0)))
end

@testset "thunks and zero tangents" begin
    f = fixture("qp_dense")
    out, pullback = rrule(known(f), f.data...)
    expected = DOpt.vjp(reduced(f); dx = f.seed.x)
    for seed in (
        cotangent(out; x = f.seed.x),
        @thunk(cotangent(out; x = @thunk(f.seed.x), y = ZeroTangent(), s = NoTangent(), value = @thunk(ZeroTangent()))),
    )
        @test gradients(pullback, seed).A ≈ expected.A
    end
    @test all(iszero, pullback(ZeroTangent())) && all(iszero, pullback(cotangent(out; x = ZeroTangent())))
    tangents = (NoTangent(), ZeroTangent(), @thunk(f.direction.b), @thunk(ZeroTangent()), ZeroTangent())
    @test frule(tangents, known(f), f.data...)[2].x ≈ DOpt.jvp(reduced(f); db = f.direction.b).x
    @test iszero(frule(ntuple(_ -> ZeroTangent(), 5), known(f), f.data...)[2].x)
end

@testset "sparse gradients keep their pattern, and P may be left out" begin
    f = fixture("socp_sparse")
    out, pullback = rrule(known(f), f.data.A, f.data.b, f.data.c)
    found = pullback(cotangent(out; f.seed..., value = 2.0))
    @test length(found) == 4
    @test (found[2].colptr, found[2].rowval) == (f.data.A.colptr, f.data.A.rowval)
    @test found[2] ≈ f.vjp.A + 2 * DOpt.value_gradient(reduced(f)).A
end

@testset "a tangent is read as its matrix is" begin
    # A tangent with one entry looks like a triangle, though P is whole; and the reverse.
    A, b, c, P = [1.0 2.0 -1.0], [1.0], [1.0, 0.0, -1.0], [4.0 1 0; 1 3 1; 0 1 2]
    one_entry = sparse([1], [2], [1.0], 3, 3)
    layer = DOpt.ConicLayer([DOpt.Zero(1)]; solver = solve_equalities)
    triangular = DOpt.ConicLayer([DOpt.Zero(1)]; solver = (data...; P) -> solve_equalities(data...; P = Symmetric(P)))
    for (map, at, along, tangent) in Any[
        (layer, P, one_entry, one_entry),
        (layer, sparse(P), one_entry, one_entry),
        (triangular, sparse(triu(P)), one_entry, Matrix(one_entry)),
        (triangular, sparse(triu(P)), one_entry, Tangent{SparseMatrixCSC}(nzval = unit(5, 2))),
        (layer, Symmetric(P), Symmetric(one_entry), Tangent{Symmetric}(data = Matrix(one_entry))),
        (layer, Diagonal(P), Diagonal(unit(3, 2)), Tangent{Diagonal}(diag = unit(3, 2))),
        (layer, 2.0I, I, Tangent{UniformScaling}(λ = 1.0)),
    ]
        _, change = frule((NoTangent(), ZeroTangent(), ZeroTangent(), ZeroTangent(), tangent), map, A, b, c, at)
        @test change.x ≈ central(step -> map(A, b, c, at + step * along).x) rtol = 1e-7
        @test change.value ≈ central(step -> map(A, b, c, at + step * along).value) rtol = 1e-7
    end
end

@testset "gradients have their inputs' precision and structure" begin
    layer = DOpt.ConicLayer([DOpt.Zero(1)]; solver = solve_equalities)
    out, pullback = rrule(layer, Float32[1 1], Float32[1], Float32[0, 0], Diagonal(Float32[1, 1]))
    g = gradients(pullback, cotangent(out; x = [1.0, 0.0]))
    @test out.x isa Vector{Float32} && g.A isa Matrix{Float32} && g.P isa Diagonal{Float32}
    @test g.A ≈ [0 -0.5] && diag(g.P) ≈ [-0.25, 0.25]
end

@testset "both rules take batches, with the $form of A" for form in ("sharing", "stack", "list")
    rng, layer = MersenneTwister(11), DOpt.ConicLayer([DOpt.Zero(1), DOpt.SecondOrder(3)]; strict = true)
    matrices() = form == "sharing" ? randn(rng, 4, 5) : form == "stack" ? randn(rng, 4, 5, 3) : [sparse(randn(rng, 4, 5)) for _ in 1:3]
    draw() = (matrices(), randn(rng, 4), randn(rng, 5, 3), Diagonal(1 .+ rand(rng, 5)))
    data, direction = draw(), draw()
    outputs(at) = [at.x; at.y; at.value']
    expected = central(step -> outputs(layer((data .+ step .* direction)...)), 1e-6)
    @test outputs(frule((NoTangent(), direction...), layer, data...)[2]) ≈ expected rtol = 1e-6
    out, pullback = rrule(layer, data...)
    seed = (x = randn(rng, 5, 3), y = randn(rng, 4, 3), value = randn(rng, 3))
    @test sum(dot.(Tuple(gradients(pullback, cotangent(out; seed...))), direction)) ≈ dot(outputs(seed), expected) rtol = 1e-6
end

@testset "a straight-through layer has the exact solution and the smoothed derivative" begin
    # The smoothed minimiser of cx over x ≥ 0 is μ/c.
    layer = DOpt.ConicLayer([DOpt.Nonnegative(1)]; straight_through = true, smoothing = 0.1, strict = true)
    for (options, μ) in [NamedTuple() => 0.1, (smoothing = 0.4,) => 0.4]
        out, pullback = rrule(layer, -ones(1, 1), [0.0], [2.0]; options...)
        @test abs(out.x[1]) < 1e-12
        @test pullback(cotangent(out; x = [1.0]))[4] ≈ [-μ / 4]
    end
    @test occursin("no smoothing", message(() -> layer(-ones(1, 1), [0.0], [2.0]; smoothing = 0)))
end

@testset "a linear program that is trained in its costs alone names smoothing, once" begin
    function train(bounds; options...)
        layer = DOpt.ConicLayer([DOpt.Nonnegative(1)]; strict = true, options...)
        for (step, b) in enumerate(bounds)
            out, pullback = rrule(layer, -ones(1, 1), [b], [1.0 + step])
            foreach(_ -> pullback(cotangent(out; x = [1.0])), 1:2)
        end
    end
    @test_logs (:warn, r"smoothing", DOpt, :ZeroGradientWarning) train([1.0, 1.0, 1.0, 1.0])
    @test_logs train([1.0, 2.0, 2.0])
    @test_logs train([1.0, 1.0]; smoothing = 0.1)
    @test_logs train([1.0, 1.0]; smoothing = 0.1, straight_through = true)
end

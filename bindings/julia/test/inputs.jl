@testset "any kind of array gives the same derivatives, and is left as it was" begin
    f = fixture("qp_dense")
    A, b, c, P = f.data
    junk = triu(P) + tril(fill(7.0, size(P)), -1)
    skew = triu(ones(size(P)), 1) - tril(ones(size(P)), -1)
    forms_of_A = [sparse(A), SparseMatrixCSC{Float64,Int32}(A), permutedims(A)', sparse(A')', view([A A], :, 1:6), big.(A)]
    forms_of_P = [sparse(P), sparse(triu(P)), sparse(tril(P)), Symmetric(junk), Symmetric(sparse(junk)), P + skew]
    for (given_A, given_P) in zip(forms_of_A, forms_of_P)
        before = deepcopy((given_A, given_P))
        red = DOpt.reduce(given_A, reshape(b, :, 1), view([c c]', 1, :), Tuple(f.cones), f.point...; P = given_P)
        @test agrees(forward(red, f.direction), f.jvp)
        @test backward(red, f.seed).A ≈ f.vjp.A
        @test (given_A, given_P) == before
    end
end

@testset "a reduction does not follow later changes of its inputs or outputs" begin
    f = fixture("socp_sparse")
    red = reduced(f; lazy = true)
    fill!(nonzeros(f.data.A), 0)
    dropzeros!(f.data.A)
    fill!(red.x, 0)
    fill!(rowvals(backward(red, f.seed).A), 1)
    @test agrees(backward(red, f.seed), f.vjp)
end

@testset "bad input is refused by name" begin
    good = (A = [1.0 1.0], b = [1.0], c = [0.0, 0.0], cones = [DOpt.Zero(1)], x = [0.5, 0.5], y = [-0.5], s = [0.0])
    refusal(changes; options...) = message(() -> DOpt.reduce(merge(good, changes)...; P = I, options...))
    short = sparse(good.A)
    pop!(nonzeros(short))
    outside = sparse(good.A)
    rowvals(outside)[2] = 5
    for changes in Any[
        (A = [1.0, 1.0],), (A = nothing,), (A = [1.0im 1],), (A = [NaN 1],), (A = short,), (A = outside,),
        (b = [1.0, 2.0],), (b = nothing,), (b = ["1"],), (b = [NaN],), (c = [0.0 0.0],), (c = [Inf, 0],),
        (cones = Dict(:z => 1),), (cones = [DOpt.Zero(2)],), (x = [0.5],), (x = nothing,), (y = 1.0,), (s = [1, 2],),
    ]
        @test occursin(Regex("\\b$(first(keys(changes)))\\b"), refusal(changes))
    end
    @test occursin("P is a 1×1", refusal((;); P = ones(1, 1)))
    @test occursin("method is :fast", refusal((;); method = :fast))
    @test occursin("threads is -1", refusal((;); threads = -1))
    @test occursin("y", refusal((y = [0.5],)))
    @test occursin("cone", refusal((cones = [DOpt.Power(1.5)],)))
    @test occursin("upper has 1", message(() -> DOpt.Box([0, 0], [1])))

    red = DOpt.reduce(good...; P = I)
    @test occursin("dA is a 2×1", message(() -> DOpt.jvp(red; dA = ones(2, 1))))
    @test occursin("dx is a 3-element", message(() -> DOpt.vjp(red; dx = ones(3))))
    @test occursin("dc", message(() -> DOpt.jvp(red; dc = [NaN, 0])))
    @test occursin("wrt is (:Q,)", message(() -> DOpt.vjp(red; wrt = (:Q,))))
end

@testset "a problem that would not fit is refused with its size" begin
    @test occursin(r"\d", message(() -> reduced(fixture("sdp_dense"); memory_limit = 64), ErrorException))
end

@testset "messages count from 1" begin
    refusal(A, b, cones; options...) = message(() -> DOpt.solve(A, b, zeros(2), cones; options...))
    A, cones = [1.0 1; 1 0; 0 1], [DOpt.Zero(1), DOpt.Nonnegative(2)]
    @test occursin("b[3] is NaN", refusal(A, [1, 1, NaN], cones))
    for form in (Matrix, sparse)
        @test occursin("A[3, 1] is NaN", refusal(form([1.0 1; 1 0; NaN 1]), ones(3), cones))
    end
    @test occursin("P[2, 2] is -1", refusal(A, ones(3), [DOpt.Nonnegative(3)]; P = Diagonal([1, -1])))
    @test occursin(r"cones\[2\].*bounds 1 ", refusal(A, ones(3), [DOpt.Zero(1), DOpt.Box([2], [1])]))
    @test occursin("item 2: b[1] is NaN", refusal(A, [1 NaN; 1 1; 1 1], cones))
end

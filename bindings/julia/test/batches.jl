"Seeded data of three problems, in which the parts that `batched` names differ."
function batch_data(rng, batched, sparse_matrices::Bool)
    mask = [true true false true; false true true true; true false true false; true true true true]
    draws = (
        A = () -> sparse_matrices ? sparse(randn(rng, 4, 4) .* mask) : randn(rng, 4, 4),
        b = () -> randn(rng, 4), c = () -> randn(rng, 4),
        P = () -> sparse_matrices ? sparse(Diagonal(1 .+ rand(rng, 4))) : (L = randn(rng, 4, 4); L * L' + I),
    )
    items = map((draw, name) -> name in batched ? [draw() for _ in 1:3] : fill(draw(), 3), Tuple(draws), keys(draws))
    whole = map(items, keys(draws)) do parts, name
        name in batched || return parts[1]
        return issparse(parts[1]) ? parts : cat(parts...; dims = ndims(parts[1]) + 1)
    end
    return NamedTuple{keys(draws)}(whole), [NamedTuple{keys(draws)}(map(parts -> parts[i], items)) for i in 1:3]
end

@testset "a batch in $batched is its items side by side" for batched in [(:c,), (:A, :b), (:A, :b, :c, :P)], sparse_matrices in (false, true)
    rng, cones = MersenneTwister(12), [DOpt.Nonnegative(1), DOpt.SecondOrder(3)]
    solved(data; options...) = DOpt.solve(data.A, data.b, data.c, cones; P = data.P, strict = true, options...)
    (whole, items), (direction, directions) = batch_data(rng, batched, sparse_matrices), batch_data(rng, batched, sparse_matrices)
    batch, singles, seed = solved(whole), solved.(items), (x = randn(rng, 4, 3), y = randn(rng, 4, 3), s = nothing)
    @test batch.x ≈ hcat((red.x for red in singles)...) && batch.value ≈ [red.value for red in singles]
    @test forward(batch, direction).y ≈ hcat((forward(red, d).y for (red, d) in zip(singles, directions))...) atol = 1e-9

    along(gradient) = pairing(direction, gradient)
    each(gradient) = sum(pairing(directions[i], gradient(singles[i], i)) for i in 1:3)
    @test along(backward(batch, seed)) ≈ each((red, i) -> DOpt.vjp(red; dx = seed.x[:, i], dy = seed.y[:, i]))
    @test along(DOpt.value_gradient(batch)) ≈ each((red, i) -> DOpt.value_gradient(red))
    @test solved(whole; warm_start = batch).x ≈ batch.x
    @test solved(whole; solver = (A, b, c, its_cones; P) -> (solved((A = A, b = b, c = c, P = P)).x, nothing)).y ≈ batch.y atol = 1e-9
end

clip_batch(c; options...) = DOpt.solve(-Matrix(I, 2, 2), zeros(eltype(c), 2), c, [DOpt.Nonnegative(2)]; P = I, options...)

@testset "each item has its own report, and messages name it" begin
    batch = clip_batch([-1.0 0 0; 1 1 1])
    @test [report.weakly_active for report in batch.report] == [0, 1, 1]
    change = @test_logs (:warn,) DOpt.jvp(batch; dc = [1, 0])
    @test [info.warnings for info in change.info] == [[], [:kink], [:kink]]
    strict = clip_batch([-1.0 0 0; 1 1 1]; strict = true)
    @test occursin("item 2, the first of 2", message(() -> DOpt.vjp(strict; dx = ones(2, 3)), DOpt.DerivativeWarning))
    failure = thrown(() -> DOpt.solve(reshape([-1, 1], 2, 1), [0 0 -2; 1 1 1], [1], [DOpt.Nonnegative(2)]), DOpt.SolverError)
    @test startswith(failure.msg, "item 3: ") && failure.status == :infeasible && dot([-2, 1], failure.certificate.y) < 0
end

@testset "a batch may change its size, and keeps its precision" begin
    first = clip_batch(-ones(Float32, 2, 2))
    second = clip_batch(-2 * ones(Float32, 2, 3); warm_start = first)
    @test second.x == fill(2f0, 2, 3) && second.x isa Matrix{Float32}
    @test DOpt.vjp(second; dx = ones(2, 3)).c isa Matrix{Float32}
    close(first)
    @test !isopen(first) && occursin("closed", message(() -> DOpt.jvp(first)))
    @test clip_batch(-ones(2, 2); warm_start = first).x ≈ ones(2, 2)
end

@testset "a malformed batch is refused by name" begin
    cones = [DOpt.Nonnegative(2)]
    @test occursin("c holds 3 items, but b holds 2", message(() -> DOpt.solve(ones(2, 2), ones(2, 2), ones(2, 3), cones)))
    @test occursin("c holds no items", message(() -> clip_batch(ones(2, 0))))
    @test occursin("c is a 3-element", message(() -> clip_batch(ones(3, 2))))
    @test occursin("A[2] stores other", message(() -> DOpt.solve([sparse(ones(2, 2)), sparse(1.0I, 2, 2)], ones(2), ones(2), cones)))
    @test occursin("dx holds 3 items", message(() -> DOpt.vjp(clip_batch(ones(2, 2)); dx = ones(2, 3))))
    @test startswith(thrown(() -> DOpt.solve(ones(2, 2), ones(2, 2), ones(2), [DOpt.Zero(3)]), DOpt.InputError).msg, "cones add up")
end

# Problems with known answers, stated as matrices. jump_cases.jl has them as models.

inequalities(A, b, c, x, y; options...) = DOpt.reduce(A, b, c, [DOpt.Nonnegative(length(b))], x, y; options...)

@testset "exponential cone" begin
    # The variables are x and two logarithms.
    A, b = -[0 1 0; 0 0 0; 1 0 0; 0 0 1; 0 0 0; -1 0 0], [0, 1, 1, 0, 1, 1]
    x = √2 - 1
    red = DOpt.reduce(A, b, -ones(3), fill(DOpt.Exponential(), 2), [x, log(1 + x), log(1 - x)]; strict = true)
    @test DOpt.jvp(red; dc = [0, -1, -1]).x[1] ≈ -0.29289322 atol = 1e-8
end

@testset "power cone" begin
    a = 0.3
    cones = [DOpt.Nonnegative(1), DOpt.Power(a)]
    red = DOpt.reduce([1 1 0; -Matrix(I, 3, 3)], [1, 0, 0, 0], [0, 0, -1], cones, [a, 1 - a, a^a * (1 - a)^(1 - a)])
    @test DOpt.jvp(red; db = unit(4, 1)).x[1:2] ≈ [a, 1 - a]
end

@testset "both triangles give the derivative of eigenvalue clipping" begin
    rng = MersenneTwister(3)
    V, D = random_symmetric.(Ref(rng), [3, 5]), random_symmetric.(Ref(rng), [3, 5])
    for (cone, column) in [DOpt.PSDLower => (j, n) -> j:n, DOpt.PSDUpper => (j, n) -> 1:j]
        pack(blocks) = [(i == j ? 1 : √2) * M[i, j] for M in blocks for j in axes(M, 2) for i in column(j, size(M, 1))]
        x = pack(clipping_derivative.(V, V))
        red = DOpt.reduce(-Diagonal(ones(21)), zeros(21), -pack(V), cone.([3, 5]), x, x - pack(V); P = I)
        @test DOpt.jvp(red; dc = -pack(D)).x ≈ pack(clipping_derivative.(V, D))
    end
end

@testset "sign of the dual, and a tiny seed" begin
    red = DOpt.reduce([1 1], [1], [0, 0], [DOpt.Zero(1)], [0.5, 0.5], [-0.5]; P = I)
    @test DOpt.vjp(red; dx = [1, 0]).A ≈ [0 -0.5]
    @test DOpt.vjp(red; dx = [0, 1e-12]).A ≈ [-0.5e-12 0]
end

@testset "empty rows" begin
    red = DOpt.reduce(zeros(2, 1), [0, 0], [1], [DOpt.Nonnegative(1), DOpt.Zero(1)], [-1], [0, 0]; P = I, strict = true)
    @test DOpt.jvp(red; dc = [1]).x ≈ [-1]
    @test !red.report.dual_unique
end

@testset "unused variable" begin
    red = inequalities([1 1 0], [-1], [1, 1, 0], [-0.25, -0.75, 0], [0.75]; P = [4 1 0; 1 2 0; 0 0 0], strict = true)
    @test DOpt.jvp(red; db = [1]).x ≈ [0.25, 0.75, 0]
end

@testset "infinite bound" begin
    A, b = [-1 2; -2 -1; -1 0; 1 0; 0 -1; 0 1], [6, -2, 0, 20, 0, Inf]
    red = inequalities(A, b, [1.5, -2], [0.7625, 0.475], 4.275 * unit(6, 2); P = [8 2; 2 10], strict = true)
    @test jacobian_in_c(red) ≈ -[1 -2; -2 4] / 40
    @test all(part -> all(isfinite, part), Tuple(DOpt.vjp(red; dx = [1, 1]))[1:4])
end

@testset "no constraints, and the quadratic as a parameter" begin
    red = DOpt.reduce(zeros(0, 1), Float64[], [1], DOpt.Cone[], [-0.2]; P = fill(5, 1, 1))
    @test DOpt.jvp(red; dc = [1]).x ≈ [-0.2]
    Q, dQ, q, dq = [3 1; 1 2], [1 -2; -2 0.5], [1, -1], [0.3, 0.1]
    red = DOpt.reduce(spzeros(0, 2), [], q, [], -(Q \ q); P = Q)
    @test DOpt.jvp(red; dP = dQ, dc = dq).x ≈ -Q \ (dQ * red.x + dq)
end

@testset "duals as outputs" begin
    red = inequalities(-ones(1, 1), [-2], [0], [2], [2]; P = I)
    @test DOpt.jvp(red; db = [-1]).y ≈ [1]
    @test DOpt.vjp(red; dy = [1]).b ≈ [-1]
end

@testset "a stored zero gets its gradient" begin
    A = sparse([1, 1], [1, 2], [1.0, 0.0])
    for given in (A, sparse([1, 2], [1, 1], [1, 0])', SparseMatrixCSC{Float64,Int16}(A))
        red = DOpt.reduce(given, [1], [0, 0], [DOpt.Zero(1)], [1, 0], [-1]; P = I)
        @test nonzeros(DOpt.vjp(red; dx = [0, 1]).A) ≈ [0, 1]
    end
end

@testset "Float32 in, Float32 out" begin
    red = DOpt.reduce(sparse(Float32[1 1]), Float32[1], [0, 0], [DOpt.Zero(1)], [0.5, 0.5], [-0.5]; P = I)
    gradient = DOpt.vjp(red; dx = [1, 0])
    @test red.x isa Vector{Float32} && red.value === 0.25f0
    @test gradient.A isa SparseMatrixCSC{Float32} && gradient.A ≈ [0 -0.5]
    @test DOpt.jvp(red; db = [1]).x == Float32[0.5, 0.5]
end

@testset "a derivative that does not exist is logged, or thrown on request" begin
    kinked(; options...) = inequalities(-ones(1, 1), [0], [0], [0], [0]; P = I, options...)
    change = @test_logs (:warn,) DOpt.jvp(kinked(); dc = [1])
    @test change.info.warnings == [:kink] && all(isfinite, change.x)
    @test kinked().report.weakly_active == 1
    @test occursin("kink", message(() -> DOpt.jvp(kinked(strict = true); dc = [1]), DOpt.DerivativeWarning))

    twice = DOpt.reduce(ones(2, 1), [1, 1], [0], [DOpt.Zero(2)], [1], [-0.5, -0.5]; P = I)
    @test (@test_logs DOpt.jvp(twice; db = [1, 1])).x ≈ [1]
    @test :no_derivative in (@test_logs (:warn,) DOpt.jvp(twice; db = [1, 0])).info.warnings
end

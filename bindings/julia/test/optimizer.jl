@testset "an optimizer solves $name" for name in FIXTURES[1:3]
    f = fixture(name)
    red = DOpt.solve(f.data.A, f.data.b, f.data.c, f.cones; P = f.data.P, solver = Hypatia.Optimizer, strict = true)
    @test agrees(red, f.point)
    @test agrees(backward(red, f.seed), f.vjp; tolerance = 1e-8)
end

@testset "every cone that has a set is posed rightly" begin
    f = fixture("all_cones_sparse")
    posed = [cone.kind != :GeneralizedPower for cone in f.cones]
    kept = vcat(fill.(posed, DOpt.rows.(f.cones))...)
    # The multipliers of the other cones move to the objective, so the solution stays.
    c = f.data.c + f.data.A[.!kept, :]' * f.point.y[.!kept]
    A, b, cones = [f.data.A[kept, :]; ones(1, length(c))], [f.data.b[kept]; Inf], [f.cones[posed]; DOpt.Nonnegative(1)]
    solver = MathOptInterface.OptimizerWithAttributes(Hypatia.Optimizer, MathOptInterface.Silent() => true)
    red = DOpt.solve(A, b, c, cones; P = f.data.P, solver = solver)
    @test agrees(red, (x = f.point.x, y = [f.point.y[kept]; 0]))
    refusal = message(() -> DOpt.solve(-Matrix(I, 3, 3), zeros(3), ones(3), [DOpt.GeneralizedPower(3, [0.5, 0.5])]; solver = solver))
    @test occursin("GeneralizedPower", refusal)
end

@testset "a problem without a solution says why" begin
    function status(b, c)
        try
            DOpt.solve([-1 0; 1 0; 0 -1], b, c, [DOpt.Nonnegative(3)]; solver = Hypatia.Optimizer)
        catch failure
            return failure.status
        end
    end
    @test status([-2, 1, 0], [1, 1]) == :infeasible
    @test status([-1, 2, 0], [1, -1]) == :unbounded
end

@testset "a solver may be a function that makes an optimizer" begin
    made = Ref(0)
    layer = DOpt.ConicLayer([DOpt.Nonnegative(2)]; solver = () -> (made[] += 1; Hypatia.Optimizer(verbose = false)))
    @test layer(-Matrix(I, 2, 2), [0, 0], [-1, 1], I).x ≈ [1, 0]
    @test made[] == 1
    @test occursin("solver is", message(() -> DOpt.solve(-ones(1, 1), [0], [1], [DOpt.Nonnegative(1)]; solver = (a, b) -> a)))
end

@testset "an optimizer solves a problem whose variables have the units $unit" for unit in (1e-7, 1e7)
    units = Diagonal([unit, 1, 1 / unit])
    red = DOpt.solve(-sparse(units), zeros(3), -units * [1, 3, 4], [DOpt.SecondOrder(3)]; P = units^2, solver = Hypatia.Optimizer, strict = true)
    @test units * DOpt.jvp(red; dc = -units * [1, 0, 0]).x ≈ [0.5, 0.3, 0.4]
end
